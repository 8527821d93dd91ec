"""Many margins, signs, fixed cells and rounding, judged by recomputed sums and a linear program."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse as sp
import xarray as xr
from numpy.testing import assert_allclose
from scipy.optimize import linprog

import matscale
from matscale import ConvergenceWarning, InfeasibleError, Soft, fit, rake, scale

PEOPLE = {"age": ["young", "young", "old", "old"], "sex": [1, 2, 1, 2], "w": [1.0, 1, 2, 2]}
MARGINS = {"age": {"old": 60, "young": 40}, "sex": {2: 75, 1: 25}}
WEIGHTS = [10, 30, 15, 45]


def verify(certificate, frame, seeds, target, bounds=(0, np.inf)):
    need, values = 0, np.zeros(len(frame))
    for term in certificate.terms:
        need += term.coefficient * target(term)
        values += term.coefficient * (frame[list(term.margin)] == list(term.levels)).all(axis=1)
    values = np.asarray(values * seeds)
    assert need > values @ np.where(values > 0, bounds[1], bounds[0])


def test_census_zones_are_fitted_or_proved_infeasible(data):
    households = pd.read_csv(data / "census/households.csv")
    tables = {
        name: pd.read_csv(data / f"census/zone-{name}.csv", index_col=[0, 1]).households
        for name in ("size", "age", "income")
    }
    with pytest.warns(ConvergenceWarning, match="927 converged, 3 infeasible"):
        zones = rake(households, tables, "weight", by="zone")
    assert list(zones.certificates) == [195, 233, 369]
    for zone, certificate in zones.certificates.items():
        verify(
            certificate,
            households,
            households.weight,
            lambda term, z=zone: tables[term.margin[0]][z, term.levels[0]],
        )
        with pytest.raises(InfeasibleError):
            zones[zone]
    weights = pd.DataFrame(zones.weights, zones.zones).dropna()
    assert (weights.sum(axis=1) > 0).value_counts().to_dict() == {True: 778, False: 149}
    for name, table in tables.items():
        sums = weights.T.groupby(households[name]).sum().T.stack()
        assert_allclose(sums, table[sums.index], rtol=1e-9)
    alone = rake(households, {name: table[101] for name, table in tables.items()}, "weight")
    for found in (alone.weights, zones[101].weights):
        assert_allclose(found[:2], [0.0738284801, 0.0097835730], atol=1e-9, rtol=0)
        assert found @ households.persons == pytest.approx(873.208958, abs=2e-6)


def test_verdicts_are_those_of_a_linear_program():
    rng, feasible = np.random.default_rng(1), 0
    for case in range(300):
        count = rng.integers(8, 40)
        frame = pd.DataFrame(rng.integers(0, 3, (count, 3)), columns=list("abc"))
        seeds = rng.integers(1, 4, count) / 2
        bounds = [(0, np.inf), (0.3, 3), (0.2, np.inf), (0, 2)][case % 4]
        margins, rows = {}, []
        for key in [("a",), ("b",), ("c",)] if case % 3 else [("a", "b"), ("c",)]:
            levels = list(np.ndindex(*[3] * len(key)))
            targets = rng.multinomial(count, np.ones(len(levels)) / len(levels))
            margins[key] = pd.Series(targets, pd.MultiIndex.from_tuples(levels))
            rows += [(frame[list(key)] == list(level)).all(axis=1) for level in levels]
        targets = np.concatenate(list(margins.values()))
        program = linprog(0 * seeds, A_eq=rows, b_eq=targets, bounds=np.outer(seeds, bounds))
        try:
            weights = rake(frame, margins, seeds, bounds=bounds).weights
        except InfeasibleError as error:
            assert program.status == 2
            verify(
                error.certificate, frame, seeds, lambda t, m=margins: m[t.margin][t.levels], bounds
            )
        else:
            assert program.status == 0
            assert_allclose(np.array(rows) @ weights, targets, rtol=1e-9)
            feasible += 1
    assert 60 < feasible < 240


@pytest.mark.parametrize(
    "frame",
    [
        PEOPLE,
        {name: np.array(column) for name, column in PEOPLE.items()},
        pd.DataFrame(PEOPLE, index=list("dcba")),
        pd.DataFrame(PEOPLE).astype(
            {"age": pd.CategoricalDtype(["none", "old", "young"]), "sex": "Int8"}
        ),
        pl.DataFrame(PEOPLE),
        pl.DataFrame(PEOPLE).cast({"age": pl.Categorical}),
    ],
)
def test_records_may_be_of_any_kind(frame):
    weights = rake(frame, MARGINS, "w").weights
    assert_allclose(weights, WEIGHTS)
    assert not isinstance(frame, pd.DataFrame) or weights.index.equals(frame.index)


LONG = pd.DataFrame(
    {"sex": [2, 1, 2, 1], "age": ["old", "old", "young", "young"], "n": WEIGHTS[::-1]}
)
JOINT = LONG.set_index(["sex", "age"]).n


@pytest.mark.parametrize(
    "margins",
    [
        [LONG],
        [pl.DataFrame(LONG.to_dict("list"))],
        {("age", "sex"): JOINT},
        {("sex", "age"): JOINT.to_dict()},
        [JOINT.to_xarray()],
        {"age": pd.Series({"old": 0.6, "young": 0.4}), "sex": MARGINS["sex"]},
        {"age": Soft({"old": 9, "young": 4}, 2), "sex": MARGINS["sex"]},
    ],
)
def test_margins_may_be_of_any_kind(margins):
    if isinstance(margins, dict) and isinstance(margins.get("age"), Soft):
        odds = (9 / 4) ** (2 / 3) * 2 ** (1 / 3)
        expected = np.outer([1, odds], [25, 75]).ravel() / (1 + odds)
    else:
        expected = WEIGHTS
    assert_allclose(rake(PEOPLE, margins, "w").weights, expected)


@pytest.mark.parametrize("kind", [dict, pd.DataFrame, pl.DataFrame])
def test_missing_values_need_a_treatment(kind):
    frame, margin = kind({"age": ["old", None, "young", "old"]}), {"age": MARGINS["age"]}
    with pytest.raises(ValueError, match="record 1 has no value for age"):
        rake(frame, margin)
    assert_allclose(rake(frame, margin, missing="drop").weights, [30, 0, 40, 30])
    assert_allclose(rake(frame, margin, missing="keep").weights, [22.5, 25, 30, 22.5])


@pytest.mark.parametrize(
    ("margins", "keywords", "words"),
    [
        ({"sex": {"m": 5, "f": 5}}, {}, "record 'a' is in no category, as sex=1 has"),
        ({"region": {1: 5}}, {}, "no column 'region'"),
        ({"age": JOINT}, {}, "is labelled by"),
        ({"age": {"old": 1, "young": 2, "child": 3}}, {}, "age=child has a target of 3"),
        (MARGINS, {"weights": [1, 2]}, "found 2 values"),
        (MARGINS, {"bounds": (0.5, 2)}, "too tight"),
        (MARGINS, {"by": "zone"}, "no margin has the column"),
    ],
)
def test_faults_are_named(margins, keywords, words):
    with pytest.raises(ValueError, match=words):
        rake(pd.DataFrame(PEOPLE, index=list("abcd")), margins, **keywords)


def test_the_report_survives_a_pickle():
    result = pickle.loads(pickle.dumps(rake(PEOPLE, MARGINS, "w")))
    assert result.margins[0][:4] == (("age",), ("old",), 4, 60)
    assert_allclose([c.after for c in result.margins], [60, 40, 75, 25])
    assert_allclose(
        [*result.weight_range, result.design_effect, result.effective_size], [10, 45, 1.3, 4 / 1.3]
    )
    assert "design effect 1.3" in result.summary()
    assert [label.get_text() for label in result.plot().axes[0].get_yticklabels()][-1] == "sex=1"
    table = pd.DataFrame({"zone": [7, 7, 8, 8], "sex": [1, 2, 1, 2], "n": [2, 4, 1, -1]})
    with pytest.warns(ConvergenceWarning):
        zones = pickle.loads(pickle.dumps(rake(PEOPLE, [table], by="zone")))
    assert zones.statuses == {7: "converged", 8: "invalid"}
    assert_allclose(zones[7].weights, [1, 2, 1, 2])
    with pytest.raises(ValueError, match="sex=2 is -1"):
        zones[8]


def test_tables_are_matched_by_axis_name_and_label():
    rng = np.random.default_rng(2)
    seed = rng.random((4, 3, 2)).T
    truth = seed * rng.random((2, 1, 4)) * rng.random((3, 1))
    assert_allclose(fit(seed, {(2, 0): truth.sum(1).T, -2: truth.sum((0, 2))}).array(), truth)
    coords = {"x": ["a", "b"], "y": [5, 6, 7], "z": list("pqrs")}
    seed, truth = xr.DataArray(seed, coords), xr.DataArray(truth, coords)
    face, line = truth.sum("y").T[::-1], truth.sum(["x", "z"])[::-1]
    for margins in (
        [face, line],
        {("x", "z"): face, "y": line.to_series()},
        {("x", "z"): face.to_series(), "y": line.to_series().to_dict()},
        {("z", "x"): face.to_pandas(), 1: line.to_numpy()[::-1]},
        {("x", "z"): face.to_pandas(), "y": line.astype("float32")},
    ):
        xr.testing.assert_allclose(fit(seed, margins).array(), truth)
    with pytest.raises(ValueError, match="the targets lack the label 7 of 'y'"):
        fit(seed, [face, line[1:]])
    with pytest.warns(ConvergenceWarning, match="pass_limit"):
        fit(seed, [face, line], max_passes=2)


@pytest.mark.parametrize("kind", [np.array, np.asfortranarray, sp.csc_array, pd.DataFrame])
def test_gras_keeps_signs_and_fixed_cells_keep_values(kind):
    seed = np.array([[7, 3, -2], [2, 9, 1], [-1, 4, 6]])
    targets = [9, 13, 8], [7, 18, 5]

    def dense(matrix):
        return matrix.toarray() if sp.issparse(matrix) else np.asarray(matrix)

    result = pickle.loads(pickle.dumps(scale(kind(seed), *targets, signed=True)))
    assert_allclose(dense(result.matrix())[0], [6.7186447, 3.8966276, -1.6152723])
    whole = dense(result.rounded())
    assert (whole.sum(1).tolist(), whole.sum(0).tolist()) == targets
    assert abs(whole - dense(result.matrix())).max() < 1
    for table in (seed, abs(seed)):
        held = dense(scale(kind(table), *targets, signed=True, fixed=seed == 3).matrix())
        assert held[0, 1] == 3
        assert_allclose([held.sum(1), held.sum(0)], targets)
    with pytest.raises(ValueError, match="signed=True"):
        scale(kind(seed), *targets)
    with pytest.raises(InfeasibleError, match="row 1 must sum to -1, with no negative entry"):
        scale(kind(seed), [23, -1, 8], targets[1], signed=True)


def test_gras_updates_germany_from_1995_to_2009(data):
    old, new = (pd.read_csv(data / f"input-output/germany-{year}.csv") for year in (1995, 2009))
    cells = new.drop(columns="TOTAL").iloc[:6, 5:16].to_numpy()
    out = matscale.scale(old.iloc[:6, 5:16], cells.sum(1), cells.sum(0), signed=True).matrix()
    assert_allclose(
        [out.iloc[0, 0], out.iloc[1, 1], out.inventory_change[0]],
        [3.5107552359, 324.3269624384, -137.7871617547],
        rtol=1e-8,
    )


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_a_plain_scaling_rounds_to_its_targets(dtype):
    rng = np.random.default_rng(3)
    counts = rng.integers(0, 50, (40, 30))
    whole = scale(rng.random((40, 30), dtype), counts.sum(1), counts.sum(0)).rounded()
    assert (whole.sum(1) == counts.sum(1)).all() and (whole.sum(0) == counts.sum(0)).all()
