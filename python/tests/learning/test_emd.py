"""Exact transport on tensors has POT's gradients."""

import jax
import numpy as np
import ot as pot
import pytest
import torch
from numpy.testing import assert_allclose

from matscale import ot

RNG = np.random.default_rng(0)
GIVEN = RNG.dirichlet(np.ones(5)), RNG.dirichlet(np.ones(4)), RNG.random((5, 4))


def gradients(loss):
    tensors = [torch.tensor(each, requires_grad=True) for each in GIVEN]
    value = loss(*tensors)
    return [value.detach(), *torch.autograd.grad(value, tensors)]


@pytest.mark.parametrize("loss", [ot.emd2, lambda a, b, M: ot.solve(M, a, b).value])
def test_the_exact_cost_has_pot_s_gradients(loss):
    expected = gradients(pot.emd2)
    for found, theirs in zip(gradients(loss), expected, strict=True):
        assert_allclose(found, theirs, atol=1e-12)
    slopes = jax.grad(loss, (0, 1, 2))(*map(jax.numpy.asarray, GIVEN))
    for found, theirs in zip(slopes, expected[1:], strict=True):
        assert_allclose(found, theirs, atol=1e-6)


def test_the_plan_comes_back_as_a_tensor_of_the_same_type():
    plan = ot.emd(*(torch.tensor(each, dtype=torch.float32) for each in GIVEN))
    assert plan.dtype == torch.float32
    assert_allclose(plan, pot.emd(*GIVEN), atol=1e-6)
