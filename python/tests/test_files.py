"""Labels, points and files, which Python must read as the command line does."""

import numpy as np
import pandas as pd
import pytest

import matscale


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
