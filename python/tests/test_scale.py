"""`scale` and `check`: the faults that users meet in other tools, and the options."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import matscale

A = np.random.default_rng(2).lognormal(0, 2, (8, 8))
BLOCKED = [[1, 0, 0], [1, 0, 0], [1, 1, 1]]


def test_zero_target_empties_its_line():
    result = matscale.scale(np.ones((3, 3)), [0, 2, 4], [3, 0, 3])
    assert_allclose(result.matrix(), [[0, 0, 0], [1, 0, 1], [2, 0, 2]])
    assert result.log_row[0] == result.log_col[1] == -np.inf


def test_unequal_totals_are_refused_unless_one_wins():
    problem = (np.ones((2, 3)), [40, 60], [50, 31, 20])
    with pytest.raises(ValueError, match=r"100.*101.*fit_totals"):
        matscale.scale(*problem)
    assert_allclose(matscale.scale(*problem, fit_totals="cols").matrix().sum(axis=0), problem[2])


@pytest.mark.parametrize("layout", [np.array, np.asfortranarray, sp.csr_array, sp.csc_array])
@pytest.mark.parametrize(
    ("a", "cols"), [(BLOCKED, 1), ([[0, 1, 1]] * 3, 1), (BLOCKED, [0, 1.5, 1.5])]
)
def test_a_certificate_holds_against_the_matrix(a, cols, layout):
    with pytest.raises(matscale.InfeasibleError) as caught:
        matscale.scale(layout(np.array(a, float)), 1, cols)
    proof = pickle.loads(pickle.dumps(caught.value)).certificate
    lines, own, other = np.array(a), np.ones(3), np.broadcast_to(cols, 3)
    if proof.side == "cols":
        lines, own, other = lines.T, other, own
    assert proof.partners == np.flatnonzero(lines[proof.members].any(axis=0)).tolist()
    assert own[proof.members].sum() == proof.need > proof.available == other[proof.partners].sum()
    assert isinstance(caught.value, ValueError) and str(caught.value) == str(proof)


def test_an_asymptotic_problem_converges():
    result = matscale.scale([[1, 1], [0, 1]])
    assert (result.scalability, result.vanishing_entries) == ("asymptotic", 1)
    assert_allclose(result.matrix(), np.eye(2), atol=1e-9)


def test_wide_values_do_not_overflow():
    assert_allclose(matscale.scale([[1e-300, 1], [1, 1e300]]).matrix(), 0.5)


@pytest.mark.parametrize(
    ("keywords", "status"),
    [
        ({"tol": 1e-30}, "stalled"),
        ({"max_passes": 3}, "pass_limit"),
        ({"time_limit": 0}, "time_limit"),
    ],
)
def test_stopping_short_warns_and_reports_the_true_miss(keywords, status):
    with pytest.warns(matscale.ConvergenceWarning, match=status) as caught:
        result = matscale.scale(A, **keywords)
    assert caught[0].filename == __file__
    assert (result.status, result.converged) == (status, False)
    sums = np.concatenate([result.matrix().sum(axis=axis) for axis in (0, 1)])
    assert_allclose(result.error.max, np.abs(sums - 1).max(), atol=1e-14)


@pytest.mark.parametrize(
    "method", ["ras", "anderson", "newton", *(f"scaling{k}" for k in range(4))]
)
def test_every_method_meets_the_tolerance(method):
    result = matscale.scale(A, None, None, method, 1e-6)
    assert (result.method, result.shape, result.nonzeros) == (method, (8, 8), 64)
    assert_allclose(result.matrix().sum(axis=0), 1, rtol=1e-6)


def test_logarithms_give_the_same_matrix():
    expected = matscale.scale(A).matrix()
    assert_allclose(matscale.scale(np.log(A) + 5000, log=True).matrix(), expected, rtol=1e-7)


def test_symmetric_mode_drops_empty_lines():
    a = A + A.T
    a[3] = a[:, 3] = 0
    result = matscale.scale(sp.csr_array(a), symmetric=True, drop_empty=True)
    assert_array_equal(result.log_row, result.log_col)
    assert_allclose(result.matrix().sum(axis=0), np.arange(8) != 3)


def test_a_warm_start_saves_passes():
    cold = matscale.scale(A)
    assert matscale.scale(A, warm_start=cold).passes <= 2 < cold.passes


def test_a_result_outlives_later_solves():
    first = matscale.scale(A)
    matscale.scale(A[:3], 5)
    assert_allclose(first.matrix().sum(axis=1), 1)


def test_check_gives_each_verdict_without_raising():
    assert matscale.check(A).scalability == "exact"
    triangle = matscale.check([[1, 1], [0, 1]])
    assert (triangle.scalability, triangle.vanishing_entries) == ("asymptotic", 1)
    assert triangle.row_blocks[0] != triangle.col_blocks[1]
    assert matscale.check(BLOCKED).certificate.need == 2
    assert matscale.check([[0, 1], [0, 1]], drop_empty=True).scalability == "exact"
