"""Assignment, exact transport and matching-based scaling, beside the exact solvers.

Every cost must be right to 1e-9 of the dual bound, which is recomputed here from our potentials.
"""

import resource
import statistics
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import fastlap
import heat
import inputs
import lap
import matscale
import numpy as np
import ot
from inputs import Array, Setup
from race import Contender, Result, Runner, race, timed
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import min_weight_full_bipartite_matching
from table import Table, figure, verdict

ENDLESS = 10**10
PATIENCE = 40
# Each takes square costs, and returns the column of each row.
ASSIGNERS: dict[str, Callable[[Array], Any]] = {
    "POT": lambda costs: ot.emd([], [], costs, numItermax=ENDLESS).argmax(1),
    "lap": lambda costs: lap.lapjv(costs)[1],
    "SciPy": lambda costs: linear_sum_assignment(costs)[1],
    "fastlap": lambda costs: fastlap.solve_lap(costs)[1],
}


def gaussians(count: int, dims: int) -> dict[str, Array]:
    """Two clouds that overlap."""
    source, target = np.random.default_rng(1).normal(size=(2, count, dims))
    return {"source": source, "target": 0.8 * target + 0.5}


def costs_of(given: dict[str, Array]) -> Array:
    """The costs as they are given, or else by a matrix product."""
    return (
        given["cost"] if "cost" in given else ot.dist(given["source"], given["target"])
    )


def contest(given: dict[str, Array], weighted: bool, turns: int) -> list[Result]:
    """From the costs or the points to the total cost."""
    costs = costs_of(given)
    a = b = np.ones(len(costs))
    if weighted:
        a, b = (
            side / side.sum()
            for side in np.random.default_rng(2).uniform(1, 3, (2, len(a)))
        )
    ours = (
        partial(matscale.transport, rows=a, cols=b, reg=0)
        if weighted
        else matscale.assign
    )
    potentials = ours(**given).potentials[1]
    bound = (costs - potentials).min(1) @ a + potentials @ b

    def judge(cost: float) -> float:
        return float(abs(cost - bound) / max(abs(bound), 1e-300))

    def assigned(solve: Callable[[Array], Any], _: float) -> float:
        own = costs_of(given)
        return float(own[np.arange(len(own)), solve(own)].sum())

    solves = {name: partial(assigned, solve) for name, solve in ASSIGNERS.items()}
    if weighted:
        solves = {
            "POT": partial(lambda _: ot.emd2(a, b, costs_of(given), numItermax=ENDLESS))
        }
    peers = [Contender(name, timed(solve, judge)) for name, solve in solves.items()]
    first = Contender("matscale", timed(lambda _: ours(**given).cost, judge))
    return race(first, peers, 1e-9, turns, patience=PATIENCE)


def traps(count: int) -> dict[str, Array]:
    """Costs that are full of ties, or nearly so."""
    rng = np.random.default_rng(1)
    places = rng.normal(size=(2, 20, 2))
    copies = [side[rng.integers(20, size=count)] for side in places]
    clusters = places[0][rng.integers(10, size=(2, count))] + 1e-3 * rng.normal(
        size=(2, count, 2)
    )
    return {
        "copies of 20 points": ot.dist(*copies),
        "points in 10 tight clusters": ot.dist(*clusters),
        "rows of whole costs below 10": rng.integers(10, size=(count, count)).astype(
            float
        ),
        "points on a 30² grid, by city blocks": ot.dist(
            *rng.integers(30, size=(2, count, 2)), "cityblock"
        ),
    }


def batch(setup: Setup, table: Table) -> None:
    """Beside a loop over each peer."""
    stack = np.random.default_rng(1).random((setup.size(10_000), 32, 32))
    potentials = matscale.assign(stack).potentials[1]
    bounds = (stack - potentials[:, None]).min(2).sum(1) + potentials.sum(1)

    def judge(cols: Any) -> float:
        paid = np.take_along_axis(stack, np.asarray(cols)[..., None], 2).sum((1, 2))
        return inputs.sums_miss(paid, bounds)

    def loop(solve: Callable[[Array], Any], _: float) -> list[Any]:
        return [solve(costs) for costs in stack]

    peers = [
        Contender(f"A loop over {name}", timed(partial(loop, solve), judge))
        for name, solve in reversed(ASSIGNERS.items())
    ]
    ours = Contender("matscale", timed(lambda _: matscale.assign(stack).cols, judge))
    table.compare(f"{len(stack):,} assignments of 32×32", race(ours, peers, 1e-9, 3), 2)


def large(setup: Setup, table: Table) -> None:
    """No peer has room for these costs. The proof is checked on 500 rows."""
    given = gaussians(setup.size(50_000), 3)

    def solve(_: float) -> tuple[float, float]:
        held, start = (
            resource.getrusage(resource.RUSAGE_SELF).ru_maxrss,
            time.perf_counter(),
        )
        found = matscale.assign(**given)
        seconds = time.perf_counter() - start
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - held
        reduced = ot.dist(given["source"][:500], given["target"]) - found.potentials[1]
        own = reduced[np.arange(500), found.cols[:500]]
        assert found.converged and np.all(own <= reduced.min(1) + 1e-9)
        return seconds, peak / 1000

    runner = Runner(solve)
    seconds, megabytes = runner.call(0)
    runner.close()
    case = f"Assignment, {len(given['source']):,} points of 3 dimensions, in {figure(megabytes)} MB"
    table.add(
        case, figure(1e3 * seconds), "", "", "", verdict("1 GB", megabytes < 1000)
    )


def scaling(setup: Setup, table: Table) -> None:
    """SciPy finds the matching alone. Each is judged by the product that our factors prove."""
    ratios, count = [], 0
    for _, matrix in inputs.hard_matrices(setup):
        first, count = matscale.equilibrate(matrix, matching=True), count + 1
        assert first.matrix().max() <= 1 + 1e-9
        bound = -np.log([first.row_factors, first.col_factors]).sum()

        def judge(cols: Any, matrix: Any = matrix, bound: float = bound) -> float:
            return float(
                abs(np.log(matrix[np.arange(len(cols)), cols]).sum() - bound)
                / len(cols)
            )

        def ours(_: float, matrix: Any = matrix) -> Any:
            return matscale.equilibrate(matrix, matching=True).matching

        def theirs(_: float, matrix: Any = matrix) -> Any:
            costs = matrix.copy()
            costs.data = np.log(costs.data.max() / costs.data) + 1
            return min_weight_full_bipartite_matching(costs)[1]

        results = race(
            Contender("matscale", timed(ours, judge)),
            [Contender("SciPy", timed(theirs, judge))],
            1e-9,
            3,
        )
        ratios += [results[1].median / results[0].median] if results[1].seconds else []
    mean = statistics.geometric_mean(ratios)
    case = f"Matching-based scaling: the geometric mean of the {len(ratios)} of {count} hard sparse matrices that it finished"
    span = f"{figure(mean)}× ({figure(min(ratios))} to {figure(max(ratios))})"
    table.add(case, "", "SciPy's matching", "", span, verdict("1×", mean >= 1))


def exact(setup: Setup) -> Table:
    """Also writes `exact-sweep.svg`. From 2,000 points, each time is of one run."""
    table = Table("Exact transport and assignment")
    counts, widths = [128, 256] + ([] if setup.quick else [2000, 4000]), [2, 3, 32, 784]
    panels = {}
    for name, weighted in [("Assignment", False), ("Weighted transport", True)]:
        cells: list[list[heat.Cell]] = [[] for _ in counts]
        for row, count in zip(cells, counts, strict=True):
            for dims in widths:
                results = contest(gaussians(count, dims), weighted, 3 * (count < 2000))
                row.append(heat.Cell.of(results, PATIENCE))
                if dims in (2, 784) and count < 2000 and not weighted:
                    table.compare(
                        f"{name}, {count} points of {dims} dimensions", results, 1
                    )
                elif dims < 784 and count >= 2000:
                    table.compare(
                        f"{name}, {count:,} points of {dims} dimensions",
                        results,
                        3 if weighted else 5,
                    )
        panels[name] = cells
    heat.draw(
        setup.out / "exact-sweep.svg",
        [panels],
        ("Points a side", counts),
        ("Dimensions", widths),
    )
    count = setup.size(2000)
    for name, costs in traps(count).items():
        table.compare(
            f"Assignment, {count:,} {name}", contest({"cost": costs}, False, 1), 1
        )
    batch(setup, table)
    large(setup, table)
    scaling(setup, table)
    return table
