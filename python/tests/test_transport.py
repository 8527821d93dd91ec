"""`matscale.transport`: padding, pickles, products with a plan, grids and batches."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

import matscale

RNG = np.random.default_rng(3)
X, Y = RNG.uniform(5, 6, (14, 3)), RNG.uniform(5, 6, (11, 3))
COSTS = cdist(X, Y, "sqeuclidean")


@pytest.mark.parametrize("metric", ["sqeuclidean", "cosine"])
def test_padding_without_weight_changes_nothing(metric):
    terms = {"reg": 0.05, "relative": True, "metric": metric}
    expected = matscale.transport(source=X, target=Y, **terms)
    source, target = (np.pad(cloud, ((0, 3), (0, 0))) for cloud in (X, Y))
    rows, cols = (np.pad(np.full(len(cloud), 1 / len(cloud)), (0, 3)) for cloud in (X, Y))
    plan = matscale.transport(None, rows[:, None], cols, source=source, target=target, **terms)
    assert plan.cost == pytest.approx(expected.cost, rel=1e-9)
    assert_allclose(plan.matrix(), np.pad(expected.matrix(), (0, 3)), atol=1e-10)


def test_f32_weights_agree_with_f64_ones_to_their_rounding():
    plan = matscale.transport(COSTS[:10, :10], np.full(10, 0.1, np.float32), [0.1] * 10, reg=0.1)
    assert plan.converged
    assert_allclose(plan.matrix().sum(axis=0), 0.1, rtol=1e-7)


@pytest.mark.filterwarnings("ignore::matscale.ConvergenceWarning")
@pytest.mark.parametrize(
    "given",
    [
        {"source": X, "target": Y},
        {"source": X, "target": Y, "max_passes": 3},
        {"cost": pd.DataFrame(COSTS, index=list("abcdefghijklmn"))},
        {"cost": np.where(np.arange(11) == 2, 1e30, COSTS)},
    ],
)
def test_a_plan_survives_pickling(given):
    plan = copy = matscale.transport(**given, reg=0.05)
    for _ in range(2):
        copy = pickle.loads(pickle.dumps(copy))
        assert (repr(copy), copy.cost, copy.error) == (repr(plan), plan.cost, plan.error)
        assert_array_equal(copy.potentials[1], plan.potentials[1])
        assert type(copy.matrix()) is type(plan.matrix())
        assert_allclose(copy.matrix(), plan.matrix(), atol=1e-9)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_apply_and_map_are_products_with_the_plan(dtype):
    plan = matscale.transport(source=X.astype(dtype), target=Y.astype(dtype), reg=0.05)
    for values in (Y[:, 0], Y, RNG.uniform(size=(11, 2, 2))):
        product = plan.apply(values)
        assert product.dtype == dtype
        assert_allclose(product, np.tensordot(plan.matrix(), values, 1), rtol=1e-6)
    assert_allclose(plan.map(), plan.matrix() @ Y * 14, rtol=2e-5)
    with pytest.raises(ValueError, match="11 rows"):
        plan.apply(X)
    with pytest.raises(ValueError, match="given by points"):
        matscale.transport(COSTS, reg=0.1).map()


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("spacing", [None, (0.5, 2)])
def test_a_grid_has_the_plan_of_its_cells(dtype, spacing):
    a, b = RNG.dirichlet(np.ones(120), 2).astype(dtype)
    cells = np.indices((10, 12)).reshape(2, -1).T * (spacing or 1)
    plan = matscale.transport(None, a.reshape(10, 12), b, grid=(10, 12), spacing=spacing, reg=3)
    expected = matscale.transport(None, a, b, source=cells, target=cells, reg=3)
    assert plan.matrix().dtype == dtype
    assert plan.cost == pytest.approx(expected.cost, rel=1e-4)
    assert_allclose(plan.map(), expected.map(), atol=1e-3)
    assert_allclose(pickle.loads(pickle.dumps(plan)).matrix(), expected.matrix(), atol=1e-6)


@pytest.mark.parametrize(
    ("given", "error", "message"),
    [
        ({"grid": (2, 2), "cost": COSTS}, TypeError, "give either"),
        ({"cost": COSTS, "spacing": 1}, TypeError, "spacing is for a grid"),
        ({"grid": (2.5, 2)}, ValueError, "whole numbers"),
        ({"grid": (2, 2, 2, 2)}, ValueError, "1 to 3 axes"),
        ({"grid": (2, 3), "rows": np.ones((3, 2))}, ValueError, "6 numbers"),
        ({"grid": (2, 3), "metric": "cosine"}, ValueError, "metric on a grid"),
    ],
)
def test_a_bad_grid_is_refused(given, error, message):
    with pytest.raises(error, match=message):
        matscale.transport(**given, reg=1)


def test_batches_broadcast_and_agree_with_single_solves():
    clouds, cols = RNG.uniform(5, 6, (2, 3, 14, 3)), RNG.dirichlet(np.ones(11), 3)
    costs = ((clouds[..., None, :] - Y) ** 2).sum(axis=-1)
    for given in ({"costs": costs}, {"source": clouds, "target": Y}):
        batch = pickle.loads(pickle.dumps(matscale.transport_batch(**given, cols=cols, reg=0.05)))
        assert batch.converged and batch.status.shape == batch.error.max.shape == (2, 3)
        for index in np.ndindex(2, 3):
            alone = matscale.transport(costs[index], None, cols[index[1]], reg=0.05)
            assert_allclose(batch.matrix()[index], alone.matrix(), atol=1e-9)
            assert batch.cost[index] == batch[index].cost == pytest.approx(alone.cost)


def test_many_histograms_agree_on_a_grid_and_on_its_costs():
    cells = np.indices((9, 9)).reshape(2, -1).T
    images = RNG.dirichlet(np.ones(81), 20).reshape(20, 9, 9)
    on_grid = matscale.transport_batch(None, images[0], images, grid=(9, 9), reg=2)
    flat = images.reshape(20, 81)
    shared = matscale.transport_batch(cdist(cells, cells, "sqeuclidean"), flat[0], flat, reg=2)
    assert_allclose(shared.matrix().sum(axis=1), flat, rtol=1e-9)
    assert_allclose(on_grid.objective, shared.objective, rtol=1e-7)


def test_each_problem_of_a_batch_has_its_own_status():
    costs = np.ones((4, 3, 3))
    costs[1, 2, 0], costs[2, 0], costs[3, :2, 1:] = np.nan, np.inf, np.inf
    with pytest.warns(matscale.ConvergenceWarning, match="1 invalid, 2 infeasible"):
        batch = matscale.transport_batch(costs, reg=1)
    assert batch.status.tolist() == ["converged", "invalid", "infeasible", "infeasible"]
    assert_allclose(batch.cost, [1, np.inf, np.inf, np.inf])
    assert not batch.matrix()[1:].any()
    assert batch.reason(0) is None and "row 2" in batch.reason(1)
    assert list(batch.certificate(2).members) == [0] and batch.certificate(3)
    with pytest.raises(ValueError, match="reg must be"):
        matscale.transport_batch(costs, reg=-1)
    with pytest.raises(ValueError, match="do not agree"):
        matscale.transport_batch(costs, np.ones((3, 3)), reg=1)
    assert matscale.transport_batch(costs[:0], reg=1).matrix().shape == (0, 3, 3)
