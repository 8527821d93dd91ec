"""Exceptions hold their rows and columns, and their messages name those by label."""

import pickle

import dask.array
import numpy as np
import pandas as pd
import pytest

import matscale
from matscale import InfeasibleError, InputError, scale

# Labels that look like a citation, or like a field of a template, stay as they are.
LABELS = ["row 1", "{cols[0]}", "c"]


def frame(values):
    return pd.DataFrame(values, LABELS, LABELS, float)


def ones(row, col, value):
    values = np.ones((3, 3))
    values[row, col] = value
    return frame(values)


@pytest.mark.parametrize(
    ("call", "rows", "cols", "words"),
    [
        (lambda: scale(ones(1, 2, np.inf)), [1], [2], "row '{cols[0]}', column 'c' is inf"),
        (lambda: scale(ones(0, 2, -1)), [0], [2], "row 'row 1', column 'c' is -1;"),
        (lambda: scale(ones(0, 0, 1), cols=[1, 1, -1]), [], [2], "target of column 'c'"),
        (lambda: scale(ones(0, 0, 1), 1, 2), [], [], "add up to 3 but"),
        (lambda: matscale.check(ones(2, 0, -1)), [2], [0], "row 'c', column 'row 1'"),
        (lambda: matscale.balance(ones(2, 0, np.inf)), [2], [0], "row 'c', column 'row 1'"),
        (lambda: matscale.transport(ones(2, 0, -np.inf), reg=1), [2], [0], "row 'c', column"),
        (lambda: scale([[1, 1], [-1, 1]]), [1], [0], "row 1, column 0 is -1;"),
    ],
)
def test_a_refusal_holds_its_place(call, rows, cols, words):
    with pytest.raises(InputError) as caught:
        call()
    for error in (caught.value, pickle.loads(pickle.dumps(caught.value))):
        assert (error.rows, error.cols) == (rows, cols) and words in str(error)


@pytest.mark.parametrize("keywords", [{}, {"signed": True}])
def test_an_infeasible_problem_holds_the_lines_of_its_certificate(keywords):
    with pytest.raises(InfeasibleError) as caught:
        scale(frame([[1, 0, 0], [1, 0, 0], [1, 1, 1]]), 1, 1, **keywords)
    error = caught.value
    assert (error.rows, error.cols) in [([0, 1], [0]), ([2], [1, 2])]
    assert all(repr(LABELS[line]) in str(error) for line in error.rows + error.cols)


def test_rows_in_dask_blocks_count_from_the_top():
    values = np.ones((6, 2))
    values[4, 1] = -1
    with pytest.raises(InputError, match="row 4, column 1") as caught:
        scale(dask.array.from_array(values, (2, 2)))
    assert (caught.value.rows, caught.value.cols) == ([4], [1])


@pytest.mark.parametrize("terms", [{}, {"unbalanced": 50.0}])
def test_the_status_of_pots_solve_is_that_of_its_plan(terms):
    x, y = np.random.default_rng(0).random((2, 20, 2))
    for solve in (
        lambda **more: matscale.ot.solve(matscale.ot.dist(x, y), reg=0.01, **terms, **more),
        lambda **more: matscale.ot.solve_sample(x, y, reg=0.01, **terms, **more),
        lambda **more: matscale.ot.solve_sample(x, y, reg=0.01, debias=True, **terms, **more),
    ):
        with pytest.warns(matscale.ConvergenceWarning):
            short = solve(max_iter=4)
        whole = solve()
        assert (short.status, whole.status) == ("pass_limit", "Converged")
        assert abs(short.plan - whole.plan).max() > 1e-4
