"""The conversions of the page on switching, against geomloss, OTT-JAX and POT."""

import jax.numpy as jnp
import numpy as np
import ot
import pytest
import torch
from geomloss import SamplesLoss
from numpy.testing import assert_allclose
from ott.geometry.pointcloud import PointCloud
from ott.solvers import linear
from scipy.special import kl_div, rel_entr
from torch.testing import assert_close

import matscale
import matscale.jax
from matscale import Soft
from matscale.torch import divergence, sinkhorn

RNG = np.random.default_rng(7)
X, Y = RNG.uniform(size=(7, 2)), RNG.uniform(size=(5, 2))
A, B = (RNG.dirichlet(np.full(n, 5)) for n in (7, 5))
COST = ot.dist(X, Y)


@pytest.mark.parametrize("reach", [None, 0.6])
@pytest.mark.parametrize("p", [1, 2])
def test_blur_and_reach_are_reg_and_a_strength(p, reach):
    x, y, a, b = (torch.tensor(each) for each in (X, Y, A, B if reach is None else 1.5 * B))
    blur, metric = 0.3, {1: "euclidean", 2: "sqeuclidean"}[p]
    sides = (a, b) if reach is None else (Soft(a, p * reach**p), Soft(b, p * reach**p))
    ours = divergence(x.requires_grad_(), y, *sides, reg=p * blur**p, metric=metric) / p
    theirs = SamplesLoss("sinkhorn", p, blur, reach, scaling=0.999)(a, x, b, y)
    assert_close(ours, theirs, rtol=1e-3, atol=0)
    # With a reach, geomloss's gradient falls short of that of its own value.
    share = 1 if reach is None else (reach**p + blur**p / 2) / (reach**p + blur**p)
    slopes = (torch.autograd.grad(each, x) for each in (share * ours, theirs))
    assert_close(*slopes, rtol=0, atol=3e-4)


def test_geomloss_without_debiasing_is_half_the_objective():
    theirs = SamplesLoss(blur=0.3, scaling=0.999, debias=False)(*map(torch.tensor, (A, X, B, Y)))
    assert matscale.transport(COST, A, B, reg=2 * 0.3**2).objective / 2 == pytest.approx(
        theirs.item(), 1e-3
    )


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        ({"epsilon": 0.05}, {"reg": 0.05}),
        ({"epsilon": 0.05, "scale_cost": "max_cost"}, {"reg": 0.05, "relative": True}),
        ({"epsilon": 0.2, "scale_cost": "mean"}, {"reg": 0.2 * COST.mean()}),
        ({}, {"reg": 0.05 * COST.std()}),
    ],
)
def test_epsilon_is_reg(theirs, ours):
    geometry = PointCloud(jnp.array(X), jnp.array(Y), **theirs)
    expected = linear.solve(geometry, jnp.array(A), jnp.array(B), threshold=1e-10).matrix
    assert_allclose(matscale.jax.transport(COST, A, B, **ours), expected, atol=1e-8)


def test_tau_is_a_strength_with_a_reference_of_ones():
    epsilon, taus, b = 0.05, (0.9, 0.7), 1.5 * B
    geometry = PointCloud(jnp.array(X), jnp.array(Y), epsilon=epsilon)
    terms = {"tau_a": taus[0], "tau_b": taus[1], "threshold": 1e-12}
    expected = linear.solve(geometry, jnp.array(A), jnp.array(b), **terms).matrix
    strengths = [epsilon * tau / (1 - tau) for tau in taus]
    found = matscale.ot.sinkhorn_unbalanced(
        A, b, jnp.array(COST), epsilon, strengths, reg_type="entropy"
    )
    assert_allclose(found, expected, atol=1e-8)
    sides = (Soft(side, tau / (1 - tau)) for side, tau in zip((A, b), taus, strict=True))
    assert_allclose(matscale.jax.sinkhorn(-COST / epsilon, *sides), expected, atol=1e-8)


def test_pots_default_barycentre_is_off_under_uneven_weights():
    histograms, costs = np.random.default_rng(1).dirichlet(np.ones(7), 2).T, ot.dist(X)
    given = {
        "A": histograms,
        "M": costs,
        "reg": 0.05,
        "weights": np.array([0.2, 0.8]),
        "stopThr": 1e-11,
    }
    ours = matscale.ot.barycenter(**given)
    assert_allclose(ours, ot.barycenter(**given, method="sinkhorn_log"), atol=1e-8)
    assert abs(ot.barycenter(**given) - ours).max() > 1e-3


def test_pots_total_cost_leaves_out_the_masses_and_so_is_zero():
    total = ot.sinkhorn_unbalanced2(A, B, COST, 0.1, 1.0, returnCost="total", stopThr=1e-13)
    ours = matscale.ot.sinkhorn_unbalanced2(A, B, COST, 0.1, 1.0, returnCost="total")
    assert abs(total) < 1e-9 and abs(ours) < 1e-8
    found = matscale.transport(COST, Soft(A, 1), Soft(B, 1), reg=0.1)
    plan = found.matrix()

    def objective(entropy):
        penalties = entropy(plan.sum(1), A).sum() + entropy(plan.sum(0), B).sum()
        return (plan * COST).sum() + 0.1 * entropy(plan, np.outer(A, B)).sum() + penalties

    assert abs(objective(rel_entr)) < 1e-8
    assert found.objective == pytest.approx(objective(kl_div)) and found.objective > 0.1


def test_a_loop_that_adds_eps_to_each_sum_is_another_function():
    def loop(logits, eps):
        matrix = logits.exp()
        for _ in range(20):
            matrix = matrix / (matrix.sum(-1, keepdim=True) + eps)
            matrix = matrix / (matrix.sum(-2, keepdim=True) + eps)
        return matrix

    logits = torch.tensor([[0.0, -300], [0, -300]], dtype=torch.float64)
    assert_close(sinkhorn(logits, rounds=20), loop(logits, 0))
    assert loop(logits, 0).sum(0).tolist() == [1, 1] and loop(logits, 1e-6).sum(0)[1] < 0.5
