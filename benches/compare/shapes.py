"""Transport from points, on grids and for many histograms, and a sweep over clouds beside POT."""

import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import heat
import inputs
import matscale
import numpy as np
import ot
from inputs import Array, Setup
from race import Contender, race, timed
from scipy.spatial.distance import cdist
from solves import ENDLESS
from table import Table, figure, milliseconds, verdict

# The largest relative miss of the clouds' plans.
LOOSE = 1e-4
# POT stops on a norm of all the misses, so a looser threshold than ours may do.
POT_SHARES = [30 * LOOSE, 10 * LOOSE, 3 * LOOSE, LOOSE]


def embeddings(count: int, dims: int, dtype: Any) -> list[Array]:
    """Two clouds around ten centres each."""
    rng = np.random.default_rng(1)
    centres = (rng.normal(size=(10, dims))[rng.integers(10, size=count)] for _ in "xy")
    return [rng.normal(centre).astype(dtype) for centre in centres]


def largest_cost(source: Array, target: Array) -> float:
    """The largest squared distance, from at most 2,000 of the sources."""
    return float(ot.dist(source[:2000], target).max())


def plan_miss(plan: Any, source: Array, target: Array, reg: float) -> float:
    """The miss of the sums that the potentials give, on costs computed here in f64.

    Of a large plan, 1,000 rows and 1,000 columns are summed, each over all its pairs."""
    (f, g), misses, large = plan.potentials, [], len(source) * target.size > 5e7
    squares = ot.dist if large else partial(cdist, metric="sqeuclidean")
    for own, other, mine, theirs in (f, g, source, target), (g, f, target, source):
        lines, wide = (
            np.arange(0, len(mine), max(1, len(mine) // 1000)),
            theirs.astype(float),
        )
        for part in np.array_split(lines, 1 + len(lines) // 200):
            costs = squares(mine[part].astype(float), wide)
            sums = np.exp((own[part, None] + other - costs) / reg).sum(axis=1)
            misses.append(inputs.sums_miss(sums, 1 / len(mine)))
    if large:
        # The threads of BLAS spin for a while, which would slow the next timed solve.
        time.sleep(0.3)
    return float(np.max(misses))


def from_points(clouds: list[Array], share: float) -> list[Contender]:
    """Ours and POT, each from the points to the cost, at a share of the largest cost."""
    source, target = clouds
    reg = share * largest_cost(source, target)
    weights = np.full(len(source), 1 / len(source), source.dtype)

    def ours(tolerance: float) -> Any:
        return matscale.transport(source=source, target=target, reg=reg, tol=tolerance)

    def pot(method: str, setting: float) -> Any:
        limits = {"numItermax": ENDLESS, "stopThr": setting * float(weights[0])}
        costs = ot.dist(source, target)
        log = ot.sinkhorn2(weights, weights, costs, reg, method, log=True, **limits)[1]
        return costs, log

    def pot_miss(answer: Any) -> float:
        costs, log = answer
        u, v = (log[f"log_{k}"] if "log_u" in log else np.log(log[k]) for k in "uv")
        costs /= -reg
        costs += u[:, None]
        costs += v
        return inputs.miss(np.exp(costs, out=costs), weights, weights)

    def judge(plan: Any) -> float:
        """Both sides round their costs to the points' type. POT is judged on its own costs, and
        ours on exact ones, so ours is allowed that rounding wherever its own sums are right."""
        miss = plan_miss(plan, source, target, reg)
        if LOOSE < miss <= 4 * np.finfo(source.dtype).eps / share:
            return inputs.miss(plan.matrix(), 1 / len(source), 1 / len(target))
        return miss

    # Where the plain kernel underflows, POT's advice is its logarithmic method.
    underflows = 1 / share > -math.log(np.finfo(source.dtype).tiny)
    methods = ["sinkhorn", "sinkhorn_log"] if underflows else ["sinkhorn"]
    return [Contender("matscale", timed(ours, judge), [LOOSE, LOOSE / 2])] + [
        Contender(f"POT {name}", timed(partial(pot, name), pot_miss), POT_SHARES)
        for name in methods
    ]


def points(setup: Setup) -> Table:
    """Embeddings beside POT, and padding beside no padding."""
    table, rounds = Table("Transport from points"), min(setup.rounds, 3)
    cases = [(1000, 768, 2), (4000, 384, 2), (256, 64, 2), (9000, 30, 3), (12000, 3, 5)]
    for full, dims, target in cases:
        count = setup.size(full)
        ours, *peers = from_points(embeddings(count, dims, np.float32), 0.05)
        results = race(ours, peers, LOOSE, rounds)
        table.compare(f"{count:,} points of {dims} dimensions", results, target)

    words = embeddings(setup.size(4000), 300, np.float32)[0]
    rng = np.random.default_rng(1)
    used = [np.sort(rng.choice(len(words), 200, replace=False)) for _ in "xy"]
    rows, cols = (np.bincount(k, minlength=len(words)) / 200 for k in used)
    source, target_points = words[used[0]], words[used[1]]
    reg = 0.05 * largest_cost(source, target_points)
    solve = partial(matscale.transport, reg=reg, tol=LOOSE)
    cost = solve(source=source, target=target_points, tol=1e-9).cost
    calls = {
        "matscale": partial(solve, None, rows, cols, source=words, target=words),
        "Ours on those 200": partial(solve, source=source, target=target_points),
    }
    ours, alone = (
        Contender(name, timed(lambda _, f=call: f(), lambda p: abs(p.cost / cost - 1)))  # type: ignore[misc]
        for name, call in calls.items()
    )
    case = f"{len(words):,} words of 300 dimensions, 200 a side with a weight"
    table.compare(case, race(ours, [alone], LOOSE, setup.rounds), 0.5)
    return table


def images(count: int, side: int) -> Array:
    """Histograms of a few blobs each, over a faint background."""
    rng, axis = np.random.default_rng(1), np.linspace(0, 1, side)
    centres, widths = (
        rng.uniform(0.15, 0.85, (2, count, 5, 1)),
        rng.uniform(0.04, 0.15, (count, 5, 1)),
    )
    down, across = np.exp(-(((axis - centres) / widths) ** 2) / 2)
    stack = np.einsum("kbi,kbj->kij", down, across) + 0.01
    return np.asarray(stack / stack.sum(axis=(1, 2), keepdims=True))


def many_histograms(setup: Setup, table: Table) -> None:
    """POT's `sinkhorn2` with a 2-D `b`, on both sides. The costs are judged by single solves."""
    first, *others = images(1 + setup.size(500), 28).reshape(-1, 784)
    cells = np.indices((28, 28)).reshape(2, -1).T
    costs, many = cdist(cells, cells, "sqeuclidean") / (2 * 27**2), np.transpose(others)
    single = partial(matscale.transport, costs, first, reg=0.01, tol=1e-11)
    expected = np.array([single(cols=other).cost for other in others[::10]])

    def contender(name: str, module: Any) -> Contender:
        def solve(threshold: float) -> Any:
            return module.sinkhorn2(
                first, many, costs, 0.01, numItermax=ENDLESS, stopThr=threshold
            )

        work = timed(solve, lambda found: inputs.sums_miss(found[::10], expected))
        return Contender(name, work, [1e-6, 1e-7, 1e-8, 1e-9, 1e-10])

    ours, pot = contender("matscale", matscale.ot), contender("POT sinkhorn2", ot)
    results = race(ours, [pot], 1e-6, min(setup.rounds, 2))
    table.compare(f"{len(others)} histograms on one 28×28 cost, reg 1e-2", results, 10)


def image_solves(side: int) -> tuple[Callable[[Any], Any], ...]:
    """Ours on a grid, Sinkhorn's iteration by two matrix products a side, and their judge."""
    (a, b), steps = images(2, side), np.arange(side)
    reg = 1e-3 * 2 * (side - 1) ** 2
    kernel = np.exp(-((steps[:, None] - steps) ** 2) / reg)

    def ours(tolerance: float) -> Any:
        plan = matscale.transport(
            None, a, b, grid=a.shape, reg=reg, tol=tolerance, norm="l1"
        )
        return [np.exp(logs).reshape(a.shape) for logs in (plan.log_row, plan.log_col)]

    def separable(tolerance: float) -> Any:
        v = np.ones_like(b)
        while True:
            u = a / (kernel @ v @ kernel)
            reached = kernel @ u @ kernel
            if not np.abs(v * reached - b).sum() > tolerance:
                return u, v
            v = b / reached

    def miss(factors: Any) -> float:
        u, v = factors
        rows, cols = u * (kernel @ v @ kernel), v * (kernel @ u @ kernel)
        return float(np.abs(rows - a).sum() + np.abs(cols - b).sum())

    return ours, separable, miss


def two_images(setup: Setup, table: Table) -> None:
    """Two histograms on a large grid."""
    side = setup.size(512)
    ours, separable, miss = image_solves(side)
    solves = {"matscale": ours, "Separable Sinkhorn in NumPy": separable}
    first, peer = (Contender(n, timed(f, miss), [0.99e-6]) for n, f in solves.items())
    results = race(first, [peer], 1e-6, 1)
    table.compare(f"Two {side}×{side} images, reg 1e-3, to 1e-6 in l1", results, 5)


def histograms(setup: Setup) -> Table:
    """Many histograms on one cost, and two on a large grid."""
    table = Table("Histograms")
    many_histograms(setup, table)
    two_images(setup, table)
    return table


def clouds(setup: Setup) -> Table:
    """Large clouds at a small reg, beside one pass over all their pairs."""
    table, count, reg = Table("Large clouds"), setup.size(100_000), 1e-4
    source, target = np.random.default_rng(1).random((2, count, 3))

    miss = partial(plan_miss, source=source, target=target, reg=reg)

    def one_pass(_: float) -> tuple[float, float]:
        """A tenth of the rows, times ten: the time between stopping after 2 passes and after 6."""
        given = {"source": source[::10], "target": target, "reg": 0.03, "method": "ras"}
        seconds = []
        for passes in (2, 6):
            start = time.perf_counter()
            matscale.transport(**given, tol=1e-15, max_passes=passes)
            seconds.append(time.perf_counter() - start)
        return 10 * (seconds[1] - seconds[0]) / 4, 0

    solve = partial(matscale.transport, source=source, target=target, reg=reg)
    ours = Contender("matscale", timed(lambda tol: solve(tol=tol), miss), [LOOSE])
    whole, sweep = race(ours, [Contender("One pass", one_pass)], LOOSE, 1)
    ratio = whole.median / sweep.median
    table.add(
        f"{count:,} points a side in the unit cube, reg 1e-4",
        milliseconds(whole),
        "One pass of ours over all pairs",
        milliseconds(sweep),
        f"{figure(ratio)}× as long",
        verdict("10× as long", ratio <= 10),
    )
    return table


def sweep_cell(count: int, dims: int, share: float, dtype: Any) -> heat.Cell:
    """Large cases run once, and a slow peer is not waited for."""
    ours, *peers = from_points(embeddings(count, dims, dtype), share)
    turns, patience = {5000: (0, 5), 20000: (0, 1.5)}.get(count, (3, 30))
    results = race(ours, peers, LOOSE, turns, patience=patience)
    cell, seconds = heat.Cell.of(results, patience), results[0].median
    print(dtype.__name__, share, count, dims, f"{seconds:.3g} s", cell.text, flush=True)
    return cell


def sweep(setup: Setup) -> None:
    """Writes `transport-sweep.svg`: POT's time over ours, from the points to the cost."""
    counts = [100, 1000] if setup.quick else [100, 1000, 5000, 20000]
    widths = [2, 32, 1024]
    panels = [
        {
            f"{dtype.__name__}, reg {share:g}": [
                [sweep_cell(count, dims, share, dtype) for dims in widths]
                for count in counts
            ]
            for share in (1e-1, 1e-2, 1e-3)
        }
        for dtype in (np.float32, np.float64)
    ]
    path = setup.out / "transport-sweep.svg"
    heat.draw(path, panels, ("Points a side", counts), ("Dimensions", widths))
