"""Labelled tables keep their labels, long ones are read as such, and OMX agrees with openmatrix."""

import pickle

import dask
import dask.dataframe as dd
import h5py
import numpy as np
import openmatrix
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import matscale
from matscale import ReadingWarning, omx

pytestmark = pytest.mark.filterwarnings("error::matscale.ReadingWarning")

ZONES = ["North", "South", "East"]
A = np.array([[120.0, 31, 40], [35, 210, 18], [22, 64, 95]])
ROWS = pd.Series([200.0, 270, 190], ZONES)
COLS = pd.Series([180.0, 310, 170], ZONES)
FRAME = pd.DataFrame(A, ZONES, ZONES)
ARRAY = xr.DataArray(A, {"origin": ZONES, "destination": ZONES})
LONG = FRAME.stack().rename_axis(["origin", "destination"]).reset_index(name="trips")
KEYS = {"row_key": "origin", "col_key": "destination", "value": "trips"}


def ras(a):
    a = a.copy()
    for _ in range(500):
        a *= (ROWS.to_numpy() / a.sum(axis=1))[:, None]
        a *= COLS.to_numpy() / a.sum(axis=0)
    return a


EXPECTED = ras(A)
TARGETS = {
    "series": lambda s: s,
    "mapping": dict,
    "one row": lambda s: s.to_frame().T,
    "respelled": lambda s: s.rename(str.upper),
    "xarray": lambda s: xr.DataArray(s.to_numpy(), {"zone": list(s.index)}),
    "polars": lambda s: pl.DataFrame({"zone": list(s.index), "trips": s.to_numpy()}),
    "dask": lambda s: dd.from_pandas(s, 2, sort=False),
}
TABLES = {
    "pandas": (FRAME, np.asarray),
    "xarray": (ARRAY, lambda m: m.sel(origin=ZONES, destination=ZONES).to_numpy()),
    "polars": (pl.from_pandas(FRAME.reset_index()), lambda m: m.drop("index").to_numpy()),
    "dask frame": (dd.from_pandas(FRAME, 2, sort=False), lambda m: m.loc[ZONES].to_numpy()),
    "dask blocks": (
        [dask.delayed(FRAME[:2]), dask.delayed(FRAME[2:])],
        lambda m: pd.concat(dask.compute(*m)).to_numpy(),
    ),
}


@pytest.mark.parametrize("form", TARGETS)
@pytest.mark.parametrize("kind", TABLES)
def test_targets_in_another_order_are_matched_by_label(kind, form):
    (table, values), target = TABLES[kind], TARGETS[form]
    result = matscale.scale(table, target(ROWS.iloc[[2, 0, 1]]), target(COLS.iloc[::-1]))
    assert_allclose(values(result.matrix()), EXPECTED, rtol=1e-7)
    with pytest.raises(ValueError, match="lack the label 'East'"):
        matscale.scale(table, target(ROWS.rename({"East": "West"})))


@pytest.mark.parametrize("kind", ["xarray", "polars"])
def test_a_result_keeps_its_labels_and_starts_another_solve(kind):
    table, _ = TABLES[kind]
    first = matscale.scale(table, ROWS, COLS)
    assert type(first.matrix()) is type(first.log_row) is type(table)
    assert list(first.log_row["origin" if kind == "xarray" else "index"]) == ZONES
    assert matscale.scale(table[::-1], ROWS, COLS, warm_start=first).passes < first.passes
    with pytest.raises(ValueError, match="row 'South' is -1"):
        matscale.scale(table, ROWS.replace(270, -1))


def test_a_target_along_the_other_dimension_is_refused():
    bare = xr.DataArray(A, dims=["origin", "destination"])
    with pytest.raises(ValueError, match="along 'destination'"):
        matscale.scale(bare, rows=bare.sum("origin"))


def test_swapped_levels_are_matched_by_name():
    index = pd.MultiIndex.from_tuples([(1, 2), (2, 1), (1, 1)], names=["zone", "mode"])
    rows = ROWS.set_axis(index).swaplevel()
    assert_allclose(matscale.scale(FRAME.set_axis(index), rows, COLS).matrix(), EXPECTED, rtol=1e-7)
    with pytest.raises(ValueError, match="levels"):
        matscale.scale(FRAME.set_axis(index), rows.rename_axis(["purpose", "zone"]))


def test_blocks_and_batches_whose_labels_disagree_are_refused():
    with pytest.raises(ValueError, match="block 1 has the columns 'East'"):
        matscale.scale([dask.delayed(FRAME[:2]), dask.delayed(FRAME.iloc[2:, ::-1])])
    stack = ARRAY.expand_dims(period=["AM", "PM"])
    assert matscale.scale_batch(stack, ROWS, COLS).converged
    for rows in (ROWS[::-1], stack.sum("destination")[::-1]):
        with pytest.raises(ValueError, match="not in the batch's order"):
            matscale.scale_batch(stack, rows)


def test_points_and_their_weights_are_matched_by_label():
    source = pd.DataFrame({"x": [0.0, 1, 2], "y": [5.0, 3, 9]}, ZONES)
    target = source**2 / 4
    bare = {"source": source.to_numpy(), "target": target.to_numpy(), "reg": 5}
    expected = matscale.transport(None, ROWS.to_numpy(), COLS.to_numpy(), **bare).cost
    turned = {"source": source, "target": target[["y", "x"]], "reg": 5}
    assert matscale.transport(None, ROWS[::-1], COLS[::-1], **turned).cost == pytest.approx(
        expected
    )


@pytest.mark.parametrize("kind", [lambda frame: frame, pl.from_pandas], ids=["pandas", "polars"])
class TestLongFrames:
    def test_the_answer_is_the_same_lines(self, kind):
        order = np.random.default_rng(1).permutation(9)
        frame = LONG.iloc[order].copy()
        frame.loc[4, "origin"] = "SOUTH"
        scaled = matscale.scale(kind(frame), ROWS, COLS, **KEYS).matrix()
        assert list(scaled["origin"]) == list(frame["origin"])
        assert_allclose(scaled["trips"].to_numpy(), EXPECTED.ravel()[order], rtol=1e-7)

    def test_periods_are_chosen_or_added_up_aloud(self, kind):
        frame = kind(pd.concat([LONG.assign(period="AM"), LONG.assign(period="PM", trips=1.0)]))
        morning = matscale.scale(frame, ROWS, COLS, where={"period": "AM"}, **KEYS).matrix()
        assert_allclose(morning["trips"].to_numpy(), EXPECTED.ravel(), rtol=1e-7)
        with pytest.warns(ReadingWarning, match="'period'") as caught:
            matscale.scale(frame, ROWS, COLS, **KEYS)
        assert caught[0].filename == __file__
        both = matscale.scale(frame, ROWS, COLS, skip="period", **KEYS).matrix()
        assert_allclose(both["trips"].to_numpy().reshape(2, 3, 3).sum(0), ras(A + 1), rtol=1e-7)

    def test_marks_and_skipped_zones(self, kind):
        frame = LONG.astype({"trips": str})
        frame.loc[1, "trips"], frame.loc[9] = "<5", ["Abroad", "North", "7"]
        frame = kind(frame)
        with pytest.raises(TypeError, match="missing='zero'"):
            matscale.scale(frame, **KEYS)
        rows = {**ROWS, "Abroad": 9}
        scaled = matscale.scale(frame, rows, COLS, skip="Abroad", missing="zero", **KEYS).matrix()
        assert_allclose(scaled["trips"].to_numpy(), ras(A * (A != 31)).ravel(), rtol=1e-7)

    @pytest.mark.parametrize("headings", [["origin", "destination", "trips"], ["a", "b", "n"]])
    def test_one_that_is_read_as_a_matrix_warns(self, kind, headings):
        numbers = {"North": 1, "South": 2, "East": 3}
        frame = kind(LONG.replace(numbers).astype(float).set_axis(headings, axis=1))
        with pytest.warns(ReadingWarning, match="row_key=, col_key= and value=") as caught:
            matscale.scale(frame)
        assert caught[0].filename == __file__
        assert matscale.scale(frame, layout="wide").matrix().shape == (9, 3)
        keys = dict(zip(KEYS, headings, strict=True))
        assert len(matscale.check(frame, **keys).row_blocks) == 3


def test_the_margins_of_a_pivot_table_are_named():
    table = LONG.pivot_table("trips", "origin", "destination", "sum", margins=True)
    with pytest.warns(ReadingWarning, match="skip='All'"):
        matscale.scale(table)
    scaled = matscale.scale(table, ROWS, COLS, skip="All").matrix()
    assert_allclose(scaled.loc[ZONES, ZONES], EXPECTED, rtol=1e-7)


@pytest.mark.parametrize(
    ("table", "keywords", "message"),
    [
        (A, {"skip": "North"}, "bare matrix"),
        (FRAME, {"skip": "West"}, "labelled 'West'"),
        (LONG, {"value": "trips"}, "row_key=, col_key= and value="),
        (LONG, {**KEYS, "value": "n"}, "no single column 'n'"),
        (LONG, {**KEYS, "where": {"origin": "West"}}, "no line has 'West'"),
        (LONG.assign(origin=None), KEYS, "'origin' is empty"),
        (ARRAY, {"row_key": "origin"}, "sel"),
    ],
)
def test_keywords_that_cannot_apply_are_refused(table, keywords, message):
    with pytest.raises((TypeError, ValueError), match=message):
        matscale.scale(table, **keywords)


def test_a_free_side_has_no_target():
    by_rows = matscale.scale(FRAME, ROWS, matscale.Free()).matrix()
    assert_allclose(by_rows, A * (ROWS.to_numpy() / A.sum(axis=1))[:, None])
    by_cols = matscale.scale(A, pickle.loads(pickle.dumps(matscale.Free())), COLS).matrix()
    assert_allclose(by_cols, A * COLS.to_numpy() / A.sum(axis=0))
    assert matscale.check([[1, 0], [1, 0]], [1, 2], matscale.Free()).scalability == "exact"


def test_omx_reads_what_openmatrix_writes(tmp_path):
    path = str(tmp_path / "trips.omx")
    with openmatrix.open_file(path, "w") as file:
        file["car"], file["bus"] = A, A.T.astype(np.float32)
        file["bus"].attrs["NA"] = 31
        file.create_mapping("taz", [30, 10, 20])
    car = omx.read(path, "car")
    assert_array_equal(car, A)
    assert list(car.index) == list(car.columns) == [30, 10, 20]
    assert omx.read(path, "bus").isna().to_numpy().tolist() == (A.T == 31).tolist()
    with pytest.raises(ValueError, match="name= one of 'bus', 'car'"):
        omx.read(path)
    with pytest.raises(ValueError, match="max_entries"):
        omx.read(path, "car", max_entries=8)


def test_openmatrix_reads_what_omx_writes(tmp_path):
    path, frame = str(tmp_path / "trips.omx"), pd.DataFrame(A, [30, 10, 20], [30, 10, 20])
    omx.write(path, {"car": frame, "bus": 2 * frame.iloc[::-1]}, lookup="taz")
    with openmatrix.open_file(path) as file:
        assert (sorted(file.list_matrices()), tuple(file.shape())) == (["bus", "car"], (3, 3))
        assert file.mapping("taz") == {30: 0, 10: 1, 20: 2}
        assert_array_equal(file["bus"][:], 2 * A)


def test_omx_keeps_names_and_different_sides(tmp_path):
    path, frame = tmp_path / "trips.omx", FRAME.rename({"East": "Zürich"})
    omx.write(path, {"car": frame})
    pd.testing.assert_frame_equal(omx.read(path), frame, check_names=False)
    with pytest.raises(ValueError, match="one shape"):
        omx.write(path, {"car": A, "bus": A[:2]})
    assert list(tmp_path.iterdir()) == [path]
    assert_array_equal(omx.read(path), A)


def test_omx_refuses_a_matrix_that_is_only_declared(tmp_path):
    with h5py.File(tmp_path / "vast.omx", "w") as file:
        file.create_dataset("data/car", (40_000, 40_000), "f8", chunks=True)
    with pytest.raises(ValueError, match="1600000000 entries"):
        omx.read(tmp_path / "vast.omx")
