"""`matscale.transport`: padding, pickles, and products with a plan."""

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
