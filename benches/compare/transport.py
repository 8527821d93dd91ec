"""Entropic transport from a cost matrix to the dense plan, under uniform weights."""

from functools import partial
from typing import Any

import inputs
import matscale
import numpy as np
import ot
import regot
from inputs import Array, Setup
from race import Contender, race, timed
from solves import ENDLESS
from table import Table, figure, milliseconds, verdict

POT_METHODS = [
    "sinkhorn",
    "sinkhorn_stabilized",
    "sinkhorn_log",
    "sinkhorn_epsilon_scaling",
]
REGOT_METHODS = [
    "splr",
    "ssns",
    "lbfgs_dual",
    "newton",
    "sparse_newton",
    "bcd",
    "apdagd",
]


def contenders(costs: Array, reg: float) -> dict[str, Contender]:
    """Ours, then the peers. The setting of each is about the relative miss that it aims at."""
    weights, by_columns = np.full(len(costs), 1 / len(costs)), np.asfortranarray(costs)

    def ours(tolerance: float) -> Any:
        return matscale.transport(cost=costs, reg=reg, tol=tolerance).matrix()

    def pot(method: str, share: float) -> Any:
        limits = {"numItermax": ENDLESS, "stopThr": share * weights[0]}
        return ot.sinkhorn(weights, weights, costs, reg, method=method, **limits)

    def by_regot(method: str, share: float) -> Any:
        solve = getattr(regot, f"sinkhorn_{method}")
        return solve(
            by_columns, weights, weights, reg, tol=share * weights[0], max_iter=10**5
        ).plan

    judge = partial(inputs.miss, rows=weights, cols=weights)
    solves = {f"POT {method}": partial(pot, method) for method in POT_METHODS}
    solves |= {f"RegOT {method}": partial(by_regot, method) for method in REGOT_METHODS}
    # The peers stop on a norm of all the misses, so a looser threshold may do.
    shares = [2e-8, 1e-8, 3e-9, 1e-9]
    peers = {
        name: Contender(name, timed(solve, judge), shares)
        for name, solve in solves.items()
    }
    return {"matscale": Contender("matscale", timed(ours, judge), [1e-9])} | peers


def transport(setup: Setup) -> Table:
    """Against the peers, and at smaller regularisations against ourselves."""
    table, count = Table("Transport"), setup.size(2000)
    name, costs = inputs.colour_costs(setup, count)
    for power, target in ((2, 5), (3, 15)):
        ours, *peers = contenders(costs, 10.0**-power).values()
        results = race(ours, peers, 1e-9, min(setup.rounds, 5))
        table.compare(f"{name}, {count:,} a side, reg 1e-{power}", results, target)
    ours, *sharper = (
        contenders(costs, 10.0**-power)["matscale"] for power in (3, 4, 5)
    )
    base, *results = race(ours, sharper, 1e-9, setup.rounds, every=True)
    for power, result in zip((4, 5), results, strict=True):
        ratio = result.median / base.median
        table.add(
            f"The same, reg 1e-{power}",
            result.failure or milliseconds(result),
            "Ours at 1e-3",
            milliseconds(base),
            f"{figure(ratio)}× as long",
            verdict("10× as long", ratio <= 10),
        )
    return table
