"""The keywords of the paper's methods, and Sinkhorn's own iterates."""

import numpy as np
import ot
import pytest

import matscale

TILTED = np.array([[1.0, 400.0, 2.0], [3.0, 900.0, 1.0], [1.0, 500.0, 7.0]])


def test_rounds_on_the_transpose_are_the_iterations_of_pot():
    rng = np.random.default_rng(0)
    cost, a, b = rng.random((6, 9)), np.full(6, 1 / 6), rng.dirichlet(np.ones(9))
    for rounds in (1, 2, 7):
        theirs = ot.sinkhorn(a, b, cost, 0.05, numItermax=rounds, stopThr=0, warn=False)
        ours = matscale.scale(np.exp(-cost / 0.05).T, b, a, rounds=rounds)
        assert (ours.method, ours.passes) == ("ras", rounds)
        np.testing.assert_allclose(ours.matrix().T, theirs, rtol=1e-11)


def test_a_diameter_that_is_too_small_is_kept():
    textbook = {"method": "scaling2", "schedule": "textbook", "max_passes": 50_000}
    assert matscale.scale(TILTED, diameter=8, **textbook).converged
    with pytest.warns(matscale.ConvergenceWarning):
        assert not matscale.scale(TILTED, diameter=1, **textbook).converged


def test_the_warm_ups_reach_one_answer_by_two_ways():
    first, second = (
        matscale.scale(TILTED, method="scaling3", warm_up=name) for name in ("scaling0", "scaling2")
    )
    assert first.passes != second.passes
    np.testing.assert_allclose(first.matrix(), second.matrix(), rtol=1e-7)


@pytest.mark.parametrize(
    ("keyword", "value", "word"),
    [("rounds", 0, "rounds"), ("diameter", -1, "diameter"), ("warm_up", "ras", "warm-up")],
)
def test_a_bad_value_is_named(keyword, value, word):
    with pytest.raises(ValueError, match=word):
        matscale.scale(TILTED, **{keyword: value})


@pytest.mark.parametrize("order", "CF")
def test_rounds_on_logits_give_a_new_matrix_each_time(order):
    logits = np.random.default_rng(1).standard_normal((50, 40), np.float32).copy(order)
    expected = np.exp(logits.astype(float))
    for _ in range(3):
        expected /= expected.sum(axis=1, keepdims=True)
        expected *= 50 / 40 / expected.sum(axis=0)
    result = matscale.scale(logits, log=True, rounds=3)
    first, second = result.matrix(), result.matrix()
    np.testing.assert_allclose(first, expected, rtol=3e-6)
    assert np.array_equal(first, second) and not np.shares_memory(first, second)
