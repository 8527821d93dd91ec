"""Relaxed margins, divergences and barycentres, against POT and a convex solver."""

import inspect
import pickle

import cvxpy as cp
import numpy as np
import ot
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import matscale
from matscale import Between, Free, InfeasibleError, Soft, scale, transport

RNG = np.random.default_rng(17)
X, Y = RNG.uniform(size=(12, 2)), RNG.uniform(size=(9, 2))
M, A, B = ot.dist(X, Y), RNG.dirichlet(np.ones(12)), 1.5 * RNG.dirichlet(np.ones(9))
TIGHT = {"numItermax": 100_000, "stopThr": 1e-13}


@pytest.fixture(scope="module")
def colours(data):
    names = ("ocean-day.csv", "ocean-sunset.csv")
    costs = ot.dist(
        *(np.loadtxt(data / "colours" / n, delimiter=",", skiprows=1)[:1000] for n in names)
    )
    return costs / costs.max()


@pytest.mark.parametrize(
    ("reg", "strength", "mass", "cost"),
    [
        (1e-2, 1, 0.9207419602, 0.1398666274),
        (1e-2, 10, 0.9915469897, 0.1582240453),
        (1e-3, 1, 0.9264789818, 0.1352428617),
        (1e-3, 0.1, 0.5357796160, 0.0536659427),
        (1e-4, 1, 0.9277821817, 0.1347080639),
    ],
)
def test_unbalanced_colours(colours, reg, strength, mass, cost):
    plan = transport(colours, Soft(1e-3, strength), Soft(1e-3, strength), reg=reg)
    assert_allclose([plan.mass, plan.cost], [mass, cost], atol=2e-9)
    assert plan.passes < 300


def test_partial_colours_and_strong_margins(colours):
    plan = transport(colours, reg=1e-2, mass=0.7)
    assert abs(plan.cost - 0.0723798901) < 1e-9 and plan.passes < 300
    weak, strong = (transport(colours, Soft(1e-3, s), Soft(1e-3, s), reg=1e-3) for s in (1, 1e9))
    assert abs(strong.cost - 0.1547363207) < 1e-8 and strong.passes < 1.5 * weak.passes


@pytest.mark.parametrize("seed", range(12))
def test_mixed_rules_are_a_convex_solvers(seed):
    rng = np.random.default_rng(seed)
    a = rng.uniform(0.1, 2, (6, 5))
    planted, plan = rng.uniform(0.1, 2, a.shape), cp.Variable(a.shape, nonneg=True)
    objective, bounds, sides = cp.sum(cp.kl_div(plan, a)), [], []
    for axis in (1, 0):
        sums, kinds = planted.sum(axis), rng.integers(4, size=a.shape[1 - axis])
        low = sums * np.array([1, 1.4, 0.9, 0])[kinds]
        high = sums * np.array([1, 1.4, 1.1, np.inf])[kinds]
        strength = np.where(kinds == 1, rng.uniform(0.2, 5, len(sums)), np.inf)
        sides.append(Between(low, high, strength))
        for line, found in enumerate(cp.sum(plan, axis)):
            if kinds[line] == 1:
                objective += strength[line] * cp.kl_div(found, low[line])
            elif kinds[line] != 3:
                bounds += [found >= low[line], found <= high[line]]
    cp.Problem(cp.Minimize(objective), bounds).solve(solver="CLARABEL")
    assert_allclose(scale(a, *sides).matrix(), plan.value, atol=1e-3)
    assert_allclose(scale(a.astype("f4"), *sides).matrix(), plan.value, atol=1e-3)


def test_labels_reports_pickles_and_refusals():
    frame = pd.DataFrame([[1, 3], [2, 2]], ["north", "south"], ["a", "b"])
    result = pickle.loads(
        pickle.dumps(scale(frame, Between(high={"south": 9, "north": 2}), [3, 4]))
    )
    assert_allclose(result.matrix().sum(axis=1), [2, 5])
    assert [line[:3] for line in result.gave_way] == [("rows", 1, 9)]
    with pytest.raises(InfeasibleError, match="must sum to 12"):
        scale(frame, Between(high=[2, 9]), Between(low=6))
    assert matscale.check(frame, Between(high=[2, 9]), Between(low=6)).scalability == "infeasible"
    with pytest.raises(ValueError, match="row 'south' has -1, but a strength"):
        scale(frame, Soft(1, [1, -1]))
    with pytest.raises(ValueError, match="the mass is 2"):
        transport(M, reg=0.1, mass=2)
    with pytest.raises(ValueError, match="no range"):
        scale(frame, Between(1, 2), signed=True)
    plan = transport(M, Soft(A, 1), Free(), reg=0.1)
    assert_allclose(pickle.loads(pickle.dumps(plan)).matrix(), plan.matrix())


def test_batches_and_grids_are_single_solves():
    stack, targets = RNG.uniform(size=(3, 4, 5)), RNG.uniform(1, 2, (3, 4))
    batch = matscale.scale_batch(stack, Soft(targets, 2), Between(0.5, 1))
    plans = matscale.transport_batch(stack, Soft(targets, 2), Free(), reg=0.1)
    partial = matscale.transport_batch(stack, reg=0.1, mass=0.5)
    for k in range(3):
        one = scale(stack[k], Soft(targets[k], 2), Between(0.5, 1))
        assert_allclose(batch.matrix()[k], one.matrix())
        assert pickle.loads(pickle.dumps(batch)).gave_way(k) == one.gave_way
        assert_allclose(
            plans.cost[k], transport(stack[k], Soft(targets[k], 2), Free(), reg=0.1).cost
        )
    assert_allclose(partial.mass, 0.5)
    images, cells = RNG.uniform(size=(2, 12, 12)), np.argwhere(np.ones((12, 12))).astype(float)
    on_grid = matscale.divergence(None, None, *(Soft(x, 5) for x in images), grid=(12, 12), reg=2)
    assert_allclose(
        on_grid, matscale.divergence(cells, cells, *(Soft(x.ravel(), 5) for x in images), reg=2)
    )


def test_the_divergence_is_pots():
    expected = ot.solve_sample(X, Y, A, B / 1.5, reg=0.05, debias=True, max_iter=100_000, tol=1e-13)
    assert_allclose(matscale.divergence(X, Y, A, B / 1.5, reg=0.05), expected.value, rtol=1e-8)
    assert abs(matscale.divergence(X, X[::-1], reg=0.05)) < 1e-14


def test_barycentres_are_pots():
    places = np.stack(np.meshgrid(np.linspace(0, 1, 14), np.linspace(0, 1, 10)), -1)
    centres = RNG.uniform(0.3, 0.7, (3, 1, 1, 2))
    images = np.exp(-((places - centres) ** 2).sum(-1) / 0.1)
    images /= images.sum((1, 2), keepdims=True)
    terms = {"grid": (10, 14), "spacing": (1 / 9, 1 / 13), "reg": 0.005, "weights": [0.2, 0.3, 0.5]}
    for debiased, peer in (
        (False, ot.bregman.convolutional_barycenter2d),
        (True, ot.bregman.convolutional_barycenter2d_debiased),
    ):
        limits = {"numItermax": 20_000, "stopThr": 1e-11, "stabThr": 0}
        expected = peer(images, 0.005, np.array(terms["weights"]), **limits)
        assert_allclose(
            matscale.barycenter(images, debiased=debiased, tol=1e-8, **terms), expected, atol=2e-6
        )
    histograms, costs = images[:, 0].T / images[:, 0].sum(1), ot.dist(RNG.uniform(size=(14, 2)))
    found, expected = (
        m.barycenter(histograms, costs, 0.05, stopThr=1e-10) for m in (matscale.ot, ot)
    )
    assert_allclose(found, expected, atol=1e-8)


@pytest.mark.filterwarnings("ignore:If reg_type", "ignore:Reg_type")
@pytest.mark.parametrize("reg_m", [1, (0.3, np.inf), (0, 2)])
@pytest.mark.parametrize("terms", [{}, {"reg_type": "entropy"}, {"c": RNG.uniform(size=M.shape)}])
def test_unbalanced_plans_and_logs_are_pots(reg_m, terms):
    arguments, keywords = (A, B, M, 0.1, reg_m), {"log": True, **terms, **TIGHT}
    (plan, log), (expected, theirs) = (
        m.sinkhorn_unbalanced(*arguments, **keywords) for m in (matscale.ot, ot)
    )
    assert_allclose(plan, expected, rtol=1e-8)
    assert log.keys() == theirs.keys()
    for key in log.keys() - {"err"}:
        assert_allclose(log[key], theirs[key], atol=1e-8)
    again = matscale.ot.sinkhorn_unbalanced(
        *arguments, warmstart=(log["logu"], log["logv"]), numItermax=4, **terms
    )
    assert_allclose(again, plan, rtol=1e-8)
    several = np.stack([B, B[::-1]], 1)
    assert_allclose(
        *(m.sinkhorn_unbalanced2(A, several, M, 0.1, reg_m, **TIGHT) for m in (matscale.ot, ot))
    )


@pytest.mark.parametrize("mass", [0.4, None])
def test_partial_plans_are_pots(mass):
    plans = (
        m.partial.entropic_partial_wasserstein(A, B, M, 0.1, mass, numItermax=5000)
        for m in (matscale.ot, ot)
    )
    assert_allclose(*plans, atol=1e-9)


@pytest.mark.parametrize(
    "terms", [{}, {"reg_type": "entropy"}, {"unbalanced": 0.5}, {"metric": "cityblock"}]
)
def test_solve_is_pots(terms):
    b, limits = B if "unbalanced" in terms else B / 1.5, {"max_iter": 100_000, "tol": 1e-12}
    ours, theirs = (
        m.solve_sample(X, Y, A, b, reg=0.1, **terms, **limits) for m in (matscale.ot, ot)
    )
    results = [ours] if "metric" in terms else [ours, matscale.ot.solve(M, A, b, 0.1, **terms)]
    for result in results:
        for name in ("value", "value_linear", "plan", "marginal_a", "marginal_b"):
            assert_allclose(getattr(result, name), getattr(theirs, name), atol=1e-8)
    with pytest.raises(NotImplementedError, match="positive reg"):
        matscale.ot.solve(M, unbalanced=1)


def test_helpers_and_arguments_are_pots():
    for metric in (
        "sqeuclidean",
        "euclidean",
        "cityblock",
        "minkowski",
        "cosine",
        "correlation",
        "chebyshev",
    ):
        assert_allclose(*(m.dist(X, Y, metric, p=3) for m in (matscale.ot, ot)), atol=1e-12)
    assert not matscale.ot.dist(X).diagonal().any()
    assert matscale.ot.unif(3, type_as=np.ones(1, "f4")).dtype == "f4"
    for name in ("sinkhorn_unbalanced", "sinkhorn_unbalanced2", "barycenter", "solve"):
        ours, theirs = (inspect.signature(getattr(m, name)).parameters for m in (matscale.ot, ot))
        assert list(ours) == list(theirs)
