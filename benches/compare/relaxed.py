"""Unbalanced transport and barycentres, beside each of POT's methods."""

from functools import partial
from typing import Any

import inputs
import matscale
import numpy as np
import ot
from inputs import Array, Setup
from race import Contender, race, timed
from shapes import images
from solves import ENDLESS
from table import Table

UNBALANCED = ["sinkhorn_translation_invariant", "sinkhorn", "sinkhorn_stabilized"]


def unbalanced(setup: Setup, table: Table) -> None:
    """Judged by the plan's optimality conditions, with a strength of 1 on both sides."""
    count, reg, tolerance = setup.size(1000), 1e-3, 1e-6
    name, costs = inputs.colour_costs(setup, count)
    weights = np.full(count, 1 / count)
    soft = matscale.Soft(weights, 1)

    def ours(tol: float) -> Any:
        return matscale.transport(costs, soft, soft, reg=reg, tol=tol).matrix()

    def pot(method: str, threshold: float) -> Any:
        limits = {"numItermax": ENDLESS, "stopThr": threshold}
        return ot.sinkhorn_unbalanced(weights, weights, costs, reg, 1, method, **limits)

    exact = ours(1e-12)
    rows, cols = (exact.sum(axis) / weights for axis in (1, 0))
    stationary = np.exp(-(costs + np.log(np.outer(rows, cols))) / reg) / count**2
    np.testing.assert_allclose(exact, stationary, rtol=1e-6, atol=1e-200)
    judge = partial(inputs.miss, rows=rows * weights, cols=cols * weights)
    settings = [10.0**-power for power in range(5, 11)]
    peers = [
        Contender(f"POT {method}", timed(partial(pot, method), judge), settings)
        for method in UNBALANCED
    ]
    results = race(
        Contender("matscale", timed(ours, judge), settings), peers, tolerance, 3
    )
    table.compare(f"{name}, {count:,} a side, unbalanced, reg 1e-3", results, 10)


def barycentre(setup: Setup, table: Table) -> None:
    """Judged by the distance in `l1` from POT's own answer at a far tighter threshold."""
    side, reg = setup.size(64), 4e-3
    stack = images(10, side)

    def ours(tol: float) -> Any:
        grid = {"grid": (side, side), "spacing": 1 / (side - 1)}
        return matscale.barycenter(stack, reg=reg, tol=tol, **grid)

    def pot(method: str, threshold: float) -> Any:
        limits = {"numItermax": ENDLESS, "stopThr": threshold, "stabThr": 0}
        return ot.bregman.convolutional_barycenter2d(
            stack, reg, method=method, **limits
        )

    exact = pot("sinkhorn", 1e-14)

    def judge(found: Array) -> float:
        return float(np.abs(found - exact).sum())

    settings = [10 ** (-power / 2) for power in range(8, 24)]
    peers = [
        Contender(f"POT {method}", timed(partial(pot, method), judge), settings)
        for method in ("sinkhorn", "sinkhorn_log")
    ]
    results = race(
        Contender("matscale", timed(ours, judge), settings), peers, 1e-6, setup.rounds
    )
    table.compare(f"The barycentre of 10 images of {side}×{side}, reg 4e-3", results, 5)


def relaxed(setup: Setup) -> Table:
    """Both, to 1e-6."""
    table = Table("Unbalanced transport and barycentres")
    unbalanced(setup, table)
    barycentre(setup, table)
    return table
