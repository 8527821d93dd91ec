"""Labels, points and files, which Python must read as the command line does."""

import h5py
import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse

import matscale
from matscale import omx


def test_a_code_matches_with_or_without_its_leading_zeros():
    seed = pd.DataFrame(np.ones((2, 2)), ["007", "012"], [1, 2])
    fitted = matscale.scale(seed, {12: 6, 7: 2}, {"02": 2, "1.0": 6}).matrix()
    np.testing.assert_allclose(fitted, [[1.5, 0.5], [4.5, 1.5]])


def test_a_label_that_two_could_stand_for_matches_neither():
    seed = pd.DataFrame(np.ones((2, 2)), ["7", "8"])
    with pytest.raises(ValueError, match="lack the label '7'"):
        matscale.scale(seed, {"07": 1, "007": 1, "8": 1})


@pytest.mark.parametrize("word", ["Total", "Grand total", "Summe", "Insgesamt", "Totaal", "All"])
def test_the_words_for_a_total_are_those_of_the_command_line(word):
    seed = pd.DataFrame([[1, 2, 3], [3, 1, 2], [4, 3, 5]], ["a", "b", word], ["p", "q", "r"])
    with pytest.warns(matscale.ReadingWarning, match=f"{word}' is the sum"):
        matscale.scale(seed)
    fitted = matscale.scale(seed[:2], {"b": 1, "a": 2, word: 3}).matrix()
    np.testing.assert_allclose(fitted.sum(axis=1), [2, 1])


def test_coordinates_are_paired_by_name():
    source = pd.DataFrame({"x": [0, 10], "y": [10, 0]})
    target = pd.DataFrame({"Y": [10, 0], "X": [0, 10]})
    plan = matscale.transport(source=source, target=target, reg=1)
    assert plan.cost == pytest.approx(0, abs=1e-9)
    np.testing.assert_allclose(plan.matrix(), np.eye(2) / 2, atol=1e-9)


def test_an_empty_coordinate_and_an_absent_cost_are_refused():
    gap = pd.DataFrame({"x": [0, 10], "y": [10, None]})
    with pytest.raises(ValueError, match="(?i)nan"):
        matscale.transport(source=gap, target=gap.fillna(0), reg=1)
    with pytest.raises(ValueError, match="(?i)nan"):
        matscale.transport(gap, reg=1)


def test_long_codes_beside_small_values_get_a_warning_under_any_heading():
    towns = {"town": ["Albi", "Brest", "Caen", "Dax"], "INSEE": [81004, 29019, 14118, 40088]}
    towns |= {"bus": [12, 30, 22, 3], "car": [40, 75, 61, 18]}
    for frame in (pd.DataFrame(towns).set_index("town"), pl.DataFrame(towns)):
        with pytest.warns(matscale.ReadingWarning, match="skip='INSEE'"):
            matscale.scale(frame)
        assert matscale.scale(frame, skip="INSEE").converged


@pytest.mark.parametrize("cells", [np.float32, np.float64])
@pytest.mark.parametrize("mark", [np.float32, np.float64])
def test_the_missing_value_of_an_omx_file_is_found_in_either_precision(tmp_path, cells, mark):
    omx.write(tmp_path / "a.omx", {"time": np.array([[1, -1e20], [-1e19, 4]], cells)})
    with h5py.File(tmp_path / "a.omx", "r+") as file:
        file["data/time"].attrs["NA"] = mark(-1e20)
    assert omx.read(tmp_path / "a.omx").isna().to_numpy().tolist() == [
        [False, True],
        [False, False],
    ]


def test_a_sparse_omx_file_is_read_but_one_that_only_declares_its_size_is_not(tmp_path):
    trips = scipy.sparse.coo_array(([2.5, 7], ([0, 4999], [17, 3])), (5000, 5000))
    omx.write(tmp_path / "a.omx", {"car": trips})
    read = omx.read(tmp_path / "a.omx")
    assert (read.loc[1, 18], read.loc[5000, 4], read.to_numpy().sum()) == (2.5, 7, 9.5)
    with h5py.File(tmp_path / "a.omx", "r+") as file:
        file.create_dataset("data/hollow", (5000, 5000), float, compression="gzip")
    with pytest.raises(ValueError, match="max_entries"):
        omx.read(tmp_path / "a.omx", "hollow")


def test_blanks_do_not_join_a_category_named_na():
    records = pd.DataFrame({"country": ["NA", None, "ZA"]})
    result = matscale.rake(records, {"country": {"NA": 10, "ZA": 30}}, missing="drop")
    np.testing.assert_allclose(result.weights, [10, 0, 30])
