"""Gravity models, known cells, and soft targets with signs."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import matscale
from matscale import Free, Soft

COSTS, ENDS = [[2, 8, 15], [8, 3, 6], [15, 6, 2]], ([100, 200, 300], [250, 150, 200])


def test_a_gravity_model_has_the_mean_cost():
    plan = matscale.transport(COSTS, *ENDS, mean_cost=6.5)
    assert plan.converged and plan.reg == pytest.approx(15.4954004432, rel=1e-7)
    assert_allclose(plan.row(0), [64.7022492, 19.4319601, 15.8657907], rtol=1e-7)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("cols", ["exact", "free", "soft"])
def test_calibration_finds_the_reg_that_made_the_trips(cols, dtype):
    rng = np.random.default_rng(0)
    places, ends = rng.random((40, 2)), rng.lognormal(3, 1, (2, 40))
    costs = (30 * np.linalg.norm(places[:, None] - places, axis=2)).astype(dtype)
    np.fill_diagonal(costs, np.inf)
    rows, weights = ends[0], ends[1] * ends[0].sum() / ends[1].sum()
    cols = {"exact": weights, "free": Free(), "soft": Soft(weights, 20)}[cols]
    for reg in (0.3, 4.0, 100.0):
        known = matscale.transport(costs, rows, cols, reg=reg)
        plan = matscale.transport(costs, rows, cols, mean_cost=known.cost / known.mass)
        assert plan.reg == pytest.approx(reg, rel=1e-2 if dtype == "f4" else 1e-6)


@pytest.mark.parametrize("mean", [1, 4.2, 8, 1000])
def test_a_mean_cost_out_of_reach_gets_the_range(mean):
    # The least costs 2,550 for 600 trips, and trips that ignore the costs 4,525.
    assert np.array(ENDS[0]) @ COSTS @ ENDS[1] == 4525 * 600
    with pytest.raises(ValueError, match=r"allow from 4\.25 to 7\.54166"):
        matscale.transport(COSTS, *ENDS, mean_cost=mean)


def test_known_cells_take_their_values_and_the_rest_is_scaled():
    seed = pd.DataFrame(np.arange(1.0, 10).reshape(3, 3), list("abc"), list("xyz"))
    known = pd.DataFrame(np.nan, list("cba"), list("xyz"))
    known.loc["a", "y"], known.loc["c", "x"] = 4, 0
    found = matscale.scale(seed, [10, 20, 30], [15, 20, 25], known=known).matrix().to_numpy()
    rest = seed.to_numpy() * [[1, 0, 1], [1, 1, 1], [0, 1, 1]]
    expected = matscale.scale(rest, [6, 20, 30], [15, 16, 25]).matrix()
    expected[0, 1] = 4
    assert_allclose(found, expected, rtol=1e-8)
    assert (found[0, 1], found[2, 0]) == (4, 0)
    with pytest.raises(matscale.InfeasibleError):
        matscale.scale(seed, [3, 27, 30], [15, 20, 25], known=known)
    with pytest.raises(ValueError, match="row 0, column 1.*stores no"):
        matscale.scale(sp.eye_array(2), known=[[np.nan, 0.5], [0, np.nan]])


def test_soft_targets_with_signs_meet_their_conditions_and_tend_to_exact_ones():
    table = np.array([[7.0, 3, -2], [2, 9, 1], [-6, 1, 2]])
    rows, cols = np.array([9.0, 13, -2]), np.array([4.0, 15, 3])
    result = matscale.scale(table, rows, Soft(cols, 2.0), signed=True)
    found, x, y = result.matrix(), result.log_row, result.log_col
    assert_allclose(found, table * np.exp(np.sign(table) * (x[:, None] + y)))
    assert_allclose(found.sum(1), rows)
    assert_allclose(found.sum(0), cols * np.exp(-y / 2))
    assert [line.sum for line in result.gave_way] == pytest.approx(found.sum(0))
    result = matscale.scale(table, Soft(rows, 0.5), Soft(cols, 2.0), signed=True)
    assert_allclose(result.matrix().sum(1), rows * np.exp(-np.sign(rows) * result.log_row / 0.5))
    cols[2] = 1
    stiff = matscale.scale(table, rows, Soft(cols, 1e7), signed=True).matrix()
    assert_allclose(stiff, matscale.scale(table, rows, cols, signed=True).matrix(), rtol=1e-5)
    plain = matscale.scale(abs(table), abs(rows), Soft(cols, 2.0)).matrix()
    same = matscale.scale(abs(table), abs(rows), Soft(cols, 2.0), signed=True).matrix()
    assert_allclose(same, plain, rtol=1e-7)
    with pytest.raises(ValueError, match="no range"):
        matscale.scale(table, rows, matscale.Between(0, 9), signed=True)


def test_exact_lines_beside_soft_ones_can_still_be_proved_infeasible():
    table = [[1.0, 0, 0], [2, 0, 0], [0, -1, 3]]
    with pytest.raises(matscale.InfeasibleError, match="rows 0 and 1 must sum to 9"):
        matscale.scale(table, [4, 5, 1], Soft([6, -1, 2], [np.inf, 1, 1]), signed=True)


def test_balancing_sums_with_a_negative_cell_names_the_magnitudes():
    for kind in (np.array, sp.csr_array):
        with pytest.warns(UserWarning, match="magnitudes"):
            matscale.balance(kind([[0, -4.0], [1, 0]]), p=1)
