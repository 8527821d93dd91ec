"""`matscale.jax` under `jit`, `grad` and `vmap`, against finite differences and OTT-JAX."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.test_util import check_grads
from numpy.testing import assert_allclose
from ott.geometry import geometry, pointcloud
from ott.problems.linear.linear_problem import LinearProblem
from ott.solvers import linear
from ott.solvers.linear import lineax_implicit
from ott.solvers.linear.sinkhorn import Sinkhorn
from ott.tools.sinkhorn_divergence import sinkhorn_divergence

import matscale
from matscale import Soft
from matscale.jax import divergence, sinkhorn, transport

RNG = np.random.default_rng(3)
X, Y, G = (jnp.array(RNG.uniform(size=shape)) for shape in [(6, 2), (5, 2), (6, 5)])
A, B = (jnp.array(RNG.dirichlet(np.full(n, 5))) for n in (6, 5))
COST = ((X[:, None] - Y) ** 2).sum(-1)
COST /= COST.max()
BLOCKS = (np.arange(6)[:, None] < 3) == (np.arange(5) < 2)
KINDS = {
    "plain": (COST, A, B),
    "a zero weight": (COST, A.at[1].add(A[0]).at[0].set(0), B),
    "masks": (COST.at[0, 0].set(1e9).at[2, 3].set(1e9), A, B),
    "blocks": (
        jnp.where(BLOCKS, COST, 1e9),
        jnp.full(6, 1 / 6),
        jnp.array([0.3, 0.2, 0.1, 0.2, 0.2]),
    ),
    "a near-permutation": (COST[:5], jnp.full(5, 0.2), jnp.full(5, 0.2)),
}


def least_squares(system, rhs, *_, **__):
    """In place of OTT's linear solver, for which the hard kinds are singular."""
    return jnp.linalg.lstsq(jax.jacfwd(system)(rhs), rhs, rcond=1e-12)[0]


@pytest.mark.parametrize("reg", [1e-1, 1e-2, 1e-4])
@pytest.mark.parametrize("kind", KINDS)
def test_the_gradient_of_a_plan_is_otts(kind, reg, monkeypatch):
    """OTT starts from our potentials, since it would not converge by itself at the smallest reg."""
    monkeypatch.setattr(lineax_implicit, "solve_lineax", least_squares)
    cost, a, b = KINDS[kind]
    # A row of zero weight turns all of OTT's gradient to NaN, so it gets the problem without it.
    kept = np.flatnonzero(a)
    masked = np.where(cost < 1e9, cost, np.inf)
    start = matscale.transport(masked, np.array(a), np.array(b), reg=reg, tol=1e-13).potentials

    def theirs(cost):
        problem = LinearProblem(geometry.Geometry(cost[kept], epsilon=reg), a[kept], b)
        init = jnp.array(start[0][kept]), jnp.array(start[1])
        return (Sinkhorn(threshold=1e-11)(problem, init=init).matrix * G[kept]).sum()

    def ours(cost):
        return (transport(cost, a, b, reg=reg, tol=1e-12) * G[: len(a)]).sum()

    found, expected = (jax.jit(jax.value_and_grad(each))(cost) for each in (ours, theirs))
    assert_allclose(found[0], expected[0], atol=1e-8)
    assert_allclose(found[1], expected[1], atol=1e-6 / reg)


def test_the_gradient_of_a_divergence_is_otts():
    def theirs(x, y):
        terms = {"a": A, "b": B, "epsilon": 0.05, "solve_kwargs": {"threshold": 1e-12}}
        return sinkhorn_divergence(pointcloud.PointCloud, x, y, **terms)[0]

    pair = (lambda x, y: divergence(x, y, A, B, reg=0.05)), theirs
    found, expected = (jax.jit(jax.value_and_grad(each, (0, 1)))(X, Y) for each in pair)
    assert_allclose(found[0], expected[0], atol=1e-9)
    assert_allclose(np.vstack(found[1]), np.vstack(expected[1]), atol=1e-7)


def test_the_gradient_of_an_unbalanced_plan_is_otts():
    def theirs(cost):
        kept = {"tau_a": 1 / 1.1, "tau_b": 1 / 1.1, "threshold": 1e-12}
        prior = 0.1 * jnp.log(A[:, None] * B)
        return (
            linear.solve(geometry.Geometry(cost - prior, epsilon=0.1), A, B, **kept).matrix * G
        ).sum()

    def ours(cost):
        return (transport(cost, Soft(A, 1), Soft(B, 1), reg=0.1) * G).sum()

    assert_allclose(*(jax.grad(each)(COST) for each in (ours, theirs)), atol=1e-6)


@pytest.mark.parametrize("rounds", [None, 3])
def test_vmap_jit_and_differences(rounds):
    def layer(logits, rows):
        return sinkhorn(logits, rows, rounds=rounds, tol=1e-12)

    stack = jnp.stack([COST, G, -G])
    assert_allclose(jax.jit(jax.vmap(layer, (0, None)))(stack, A), layer(stack, A))
    check_grads(jax.vmap(layer, (0, None)), (stack, A), 1, ["rev"])
    by_one = jax.vmap(jax.grad(lambda x: divergence(x, Y, reg=0.1)))(jnp.stack([X, 2 * X]))
    assert_allclose(by_one[1], jax.grad(lambda x: divergence(x, Y, reg=0.1))(2 * X))
    assert jax.jacrev(layer)(COST, A).shape == (6, 5, 6, 5)
    assert sinkhorn(COST.astype(jnp.bfloat16), rounds=rounds).dtype == jnp.bfloat16


def test_a_second_derivative_is_refused_and_pots_calls_are_traced():
    for loss in (lambda x: sinkhorn(x)[0, 0]), (lambda x: divergence(x, Y, reg=1)):
        with pytest.raises(NotImplementedError, match="first derivatives only"):
            jax.grad(lambda x, loss=loss: (jax.grad(loss)(x) ** 2).sum())(X)
    cost = jax.jit(jax.grad(lambda x: matscale.ot.sinkhorn2(A, B, matscale.ot.dist(x, Y), 0.1)))

    def direct(x):
        costs = ((x[:, None] - Y) ** 2).sum(-1)
        return (transport(costs, A, B, reg=0.1) * costs).sum()

    expected = jax.grad(direct)
    assert_allclose(cost(X), expected(X), atol=1e-8)
