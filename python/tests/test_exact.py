"""Assignment, exact transport and matching-based scaling, beside SciPy, POT and their own proofs."""

import pickle

import numpy as np
import ot as pot
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import min_weight_full_bipartite_matching, structural_rank
from scipy.spatial.distance import cdist

import matscale
from matscale import ot


def clusters(rng, shape, spread):
    centres = rng.normal(size=(5, 2))
    clouds = (centres[rng.integers(5, size=n)] + spread * rng.normal(size=(n, 2)) for n in shape)
    return cdist(*clouds, "sqeuclidean")


KINDS = {
    "points": lambda rng, s: cdist(rng.normal(size=(s[0], 2)), 1 + rng.normal(size=(s[1], 2))) ** 2,
    "signed": lambda rng, s: rng.normal(size=s),
    "ties": lambda rng, s: rng.integers(4, size=s).astype(float),
    "equal": lambda rng, s: np.full(s, 0.1),
    "duplicates": lambda rng, s: clusters(rng, s, 0),
    "clusters": lambda rng, s: clusters(rng, s, 1e-4),
    "decades": lambda rng, s: 10 ** rng.uniform(-15, 15, s),
    "masked": lambda rng, s: np.where(rng.random(s) < 0.3, 1e30, rng.random(s)),
}
SHAPES = [(1, 1), (12, 12), (30, 70), (70, 61), (260, 260), (230, 250)]


def assert_feasible(costs, f, g):
    assert np.all(f[:, None] + g - costs <= 1e-14 * (abs(f)[:, None] + abs(g) + abs(costs)))


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("kind", KINDS)
def test_an_assignment_costs_what_scipy_s_does_and_is_proved(kind, dtype):
    for seed, shape in enumerate(SHAPES):
        given = KINDS[kind](np.random.default_rng(seed), shape).astype(dtype, "CF"[seed % 2])
        costs, sign = given.astype(float), -1 if seed % 3 == 2 else 1
        found = matscale.assign(given, maximize=sign < 0)
        rows, cols = linear_sum_assignment(costs, maximize=sign < 0)
        assert found.converged and len(set(found.cols)) == len(found.rows) == min(shape)
        assert np.all(np.diff(found.rows) > 0)
        assert_allclose(
            [found.cost, costs[tuple(found)].sum()], costs[rows, cols].sum(), rtol=1e-11
        )
        f, g = (sign * side for side in found.potentials)
        assert_feasible(sign * costs, f, g)
        assert_allclose(f.sum() + g.sum(), sign * found.cost, rtol=1e-9)
        assert shape[0] == shape[1] or max(f, g, key=len).max() <= 0


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("kind", KINDS)
def test_an_exact_plan_is_a_proved_vertex_that_costs_no_more_than_pot_s(kind, dtype):
    for seed, shape in enumerate([*SHAPES[:4], (3, 300), (150, 120)]):
        rng = np.random.default_rng(seed)
        given = KINDS[kind](rng, shape).astype(dtype, "CF"[seed % 2])
        a, b = (rng.integers(0 if n > 3 else 1, 5, n) for n in shape)
        a, b, costs = a * b.sum() / 64, b * a.sum() / 64, given.astype(float)
        plan = matscale.transport(given, a.astype(dtype), b.astype(dtype), reg=0)
        entries = plan.matrix().astype(float)
        assert plan.converged and np.count_nonzero(entries) < sum(shape)
        assert_array_equal(entries.sum(1), a)
        assert_array_equal(entries.sum(0), b)
        assert_allclose(plan.cost, (entries * costs).sum(), rtol=1e-12)
        f, g = plan.potentials[0][a > 0], plan.potentials[1][b > 0]
        assert_feasible(costs[a > 0][:, b > 0], f, g)
        assert_allclose(f @ a[a > 0] + g @ b[b > 0], plan.cost, rtol=1e-9)
        theirs = pot.emd2(a, b, np.ascontiguousarray(costs))
        # POT's own tolerance goes by the largest cost.
        assert plan.cost <= theirs + 1e-9 * abs(theirs)
        if kind not in ("decades", "masked"):
            assert_allclose(plan.cost, theirs, rtol=1e-9)


def test_light_lines_get_their_own_weight():
    cells = np.arange(300.0)
    a, b = (np.exp(-(((cells - mean) / width) ** 2) / 2) for mean, width in [(60, 9), (200, 14)])
    a, b = a / a.sum(), b / b.sum()
    plan = matscale.transport(None, a, b, grid=300, reg=0)
    assert_allclose(plan.matrix().sum(1), a, rtol=1e-12)
    assert_allclose(plan.matrix().sum(0), b, rtol=1e-12)
    assert_allclose(plan.cost, pot.wasserstein_1d(cells, cells, a, b, p=2), rtol=1e-11)


@pytest.mark.parametrize("metric", ["sqeuclidean", "euclidean", "chebyshev", "cosine"])
def test_points_give_the_answer_of_their_costs(metric):
    for dims in (2, 20):
        x, y = (np.random.default_rng(n).normal(size=(n, dims)) for n in (70, 55))
        costs = cdist(x, y, metric)
        found = matscale.assign(source=x, target=y, metric=metric)
        assert_allclose(found.cost, costs[linear_sum_assignment(costs)].sum())
        plan = matscale.transport(source=x, target=y, metric=metric, reg=0)
        assert_allclose([plan.cost, plan.objective], pot.emd2([], [], costs))
        assert_allclose(plan.map(), 70 * plan.matrix() @ y)
        assert_array_equal(plan.sparse(0).toarray(), plan.matrix())
        assert_array_equal(pickle.loads(pickle.dumps(plan)).matrix(), plan.matrix())


def test_a_sparse_assignment_uses_stored_pairs_alone_and_zeros_among_them():
    rng = np.random.default_rng(0)
    costs = sp.csr_array(
        sp.random_array((200, 230), density=0.03, rng=rng) + sp.eye_array(200, 230)
    )
    expected = costs[min_weight_full_bipartite_matching(costs)].sum()
    for given in (costs, costs.T, costs.tocoo()):
        assert_allclose(matscale.assign(given).cost, expected)
    found = matscale.assign(sp.csr_array(([0.0, 5.0, 0.0], [1, 0, 0], [0, 2, 3])))
    assert (found.cols.tolist(), found.cost) == ([1, 0], 0)


def test_forbidden_pairs_that_leave_no_answer_give_a_certificate():
    inf = np.inf
    costs = pd.DataFrame([[1, inf, inf], [2, inf, inf], [3, 4, 5]], list("abc"), list("xyz"))
    for job in (matscale.assign, lambda c: matscale.transport(c, [2, 2, 1], [3, 1, 1], reg=0)):
        with pytest.raises(matscale.InfeasibleError, match="'y' and 'z'.*'c'") as raised:
            job(costs)
        proof = raised.value.certificate
        assert (proof.members, proof.partners, proof.need - proof.available) == ([1, 2], [2], 1)
    assert matscale.transport(costs, [1, 1, 3], [3, 1, 1], reg=0).cost == 15
    with pytest.raises(matscale.InfeasibleError):
        matscale.assign(-costs, maximize=True)


def test_bad_input_is_named():
    for costs, maximize in [(np.nan, False), (-np.inf, False), (np.inf, True)]:
        with pytest.raises(matscale.InputError, match="row 2, column 1"):
            matscale.assign([[1, 2], [3, 4], [5, costs]], maximize=maximize)
    with pytest.raises(matscale.InputError, match="row 0, column 6 is NaN"):
        matscale.transport([[1, 2, 3, 4, 5, 6, np.nan]], reg=0)
    with pytest.raises(ValueError, match="2 dimensions"):
        matscale.assign([1, 2])
    with pytest.raises(ValueError, match="value 1 of the target coordinates"):
        matscale.assign(source=[0, 1], target=[0, np.nan])
    with pytest.raises(ValueError, match="reg must be positive for"):
        matscale.transport([[1.0]], reg=0, mass=0.5)
    with pytest.raises(ValueError, match="reg must be positive"):
        matscale.divergence([0], [1], reg=0)
    with pytest.warns(UserWarning, match="method has no effect"):
        matscale.assign([[1]], method="newton")
    assert matscale.assign(np.zeros((0, 3))).rows.shape == (0,)


def test_each_problem_of_a_batch_has_its_own_outcome():
    costs = np.random.default_rng(0).random((3, 40, 6, 8))
    costs[0, 1, 2, 3], costs[2, 5, 0] = np.nan, np.inf
    with pytest.warns(matscale.ConvergenceWarning, match="1 invalid, 1 infeasible"):
        batch = matscale.assign(costs)
    assert "row 2, column 3" in batch.reason((0, 1)) and batch.cost[2, 5] == np.inf
    for index in zip(*np.nonzero(batch.status == "converged"), strict=True):
        assert_array_equal(batch.cols[index], linear_sum_assignment(costs[index])[1])
    assert batch.statuses["converged"] == 118
    x, y = costs[1], costs[1, 0, :4]
    expected = [matscale.assign(source=each, target=y).cost for each in x]
    assert_allclose(matscale.assign(source=x, target=y).cost, expected)
    plans = matscale.transport_batch(costs[1], reg=0)
    assert_allclose(plans.cost, [pot.emd2([], [], each) for each in costs[1]])


def random_sparse(seed, shape, density):
    rng = np.random.default_rng(seed)
    a = sp.random_array(shape, density=density, rng=rng).toarray()
    return np.sign(a) * rng.normal(size=shape) * 10 ** rng.uniform(-8, 8, shape)


@pytest.mark.filterwarnings("ignore:the matrix is structurally singular")
@pytest.mark.parametrize("symmetric", [False, True])
def test_matching_based_scaling_puts_ones_on_a_largest_matching_of_greatest_product(symmetric):
    statuses = set()
    for seed in range(60):
        shape = (20, 20) if symmetric or seed % 3 == 0 else [(14, 20), (20, 14)][seed % 2]
        a = random_sparse(seed, shape, [0.05, 0.1, 0.4][seed // 20])
        a = a + a.T if symmetric else a
        result = matscale.equilibrate(sp.csc_array(a), matching=True, symmetric=symmetric)
        scaled, rows = abs(result.matrix().toarray()), np.flatnonzero(result.matching >= 0)
        pairs, rank = (rows, result.matching[rows]), structural_rank(sp.csr_array(a))
        assert len(set(pairs[1])) == len(rows) == rank and scaled.max() <= 1 + 1e-12
        assert_allclose(scaled[pairs], 1, rtol=1e-12)
        assert not symmetric or np.array_equal(result.row_factors, result.col_factors)
        statuses.add(result.status)
        assert result.status == ("converged" if rank == min(shape) else "infeasible")
        if result.converged:
            logs = np.log(abs(a), out=np.full(shape, -np.inf), where=a != 0)
            assert_allclose(logs[pairs].sum(), logs[linear_sum_assignment(logs, True)].sum())
    assert statuses == {"converged", "infeasible"}


def test_a_singular_matrix_says_so_and_powers_of_two_stay_near():
    with pytest.warns(matscale.ConvergenceWarning, match="singular: a largest matching has 1"):
        result = matscale.equilibrate([[2.0, 0], [8, 0]], matching=True)
    assert result.certificate.members == [0, 1]
    a = random_sparse(0, (9, 9), 1).astype("f4")
    result = matscale.equilibrate(a, matching=True, pow2=True)
    assert result.converged and abs(result.matrix()).max() <= 2
    assert_array_equal(np.frexp(result.row_factors)[0], 0.5)
    assert_array_equal(pickle.loads(pickle.dumps(result)).matching, result.matching)
    assert matscale.equilibrate(a).matching is None


def test_emd_and_solve_give_pot_s_plan_cost_and_duals():
    rng = np.random.default_rng(0)
    x, y, a = rng.random((9, 2)), rng.random((7, 2)), rng.dirichlet(np.ones(9))
    costs, several = pot.dist(x, y), rng.dirichlet(np.ones(7), 3).T
    (plan, log), (theirs, expected) = (m.emd(a, several[:, 0], costs, log=True) for m in (ot, pot))
    assert_allclose(plan, theirs, atol=1e-15)
    assert log.keys() == expected.keys() and (log["warning"], log["result_code"]) == (None, 1)
    for key in ("cost", "u", "v"):
        assert_allclose(log[key], expected[key], atol=1e-12)
    assert_allclose(ot.lp.emd2(a, several, costs), pot.emd2(a, several, costs))
    for found in (ot.solve(costs, a), ot.solve_sample(x, y, a)):
        assert found.status == "Converged"
        assert_allclose(found.plan, pot.solve(costs, a).plan, atol=1e-15)
        assert_allclose([found.value, found.value_linear], pot.solve(costs, a).value)
    a[:2], several[0] = 0, 0
    _, log = ot.emd2(a, several[:, 0], costs, log=True, check_marginals=False)
    assert_feasible(costs + 1e-15, log["u"], log["v"])
    with pytest.raises(ValueError, match="add up to"):
        ot.emd(a, several[:, 0], costs)
    band = sp.coo_array(np.triu(np.tril(costs[:7], 1), -1))
    assert_allclose(ot.emd([], [], band).toarray(), pot.emd([], [], band).toarray())


@pytest.mark.filterwarnings("ignore")
def test_pot_s_module_paths_give_its_answers():
    x, y = np.random.default_rng(0).random((2, 6, 2))
    costs, weights = pot.dist(x, y), pot.unif(6)
    calls = {name: (weights, weights, costs, 0.5) for name in ot.bregman.__all__}
    calls |= {name: (x, y, 0.5) for name in calls if name.startswith("empirical")}
    calls |= {name: (x / x.sum(0), costs, 0.5) for name in calls if name.startswith("barycenter")}
    for name, given in calls.items():
        ours, theirs = (getattr(m.bregman, name)(*given, stopThr=1e-10) for m in (ot, pot))
        assert_allclose(ours, theirs, atol=1e-5, err_msg=name)
    f, g = ot.bregman.empirical_sinkhorn(x, y, 0.5, isLazy=True)
    assert_allclose(np.exp(f[:, None] + g - costs / 0.5), pot.sinkhorn([], [], costs, 0.5), 1e-7)
    for name in ot.unbalanced.__all__:
        ours, theirs = (
            getattr(m.unbalanced, name)(weights, weights, costs, 0.5, 1.0) for m in (ot, pot)
        )
        assert_allclose(ours, theirs, rtol=1e-5, err_msg=name)
