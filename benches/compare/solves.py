"""Whole solves of one matrix. Every contender returns the scaled matrix, or cooler's weights."""

import multiprocessing.pool
import os
import statistics
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import baselines
import cooler
import inputs
import matscale
import matscale.hic
import native
import numpy as np
import ot
import scipy.sparse as sp
from aequilibrae.distribution.cython.ipf_core import ipf_core
from iced.normalization import ICE_normalization
from inputs import Array, Setup
from race import PATIENCE, Contender, race, timed
from table import Table, figure, verdict

CORES = os.cpu_count() or 1
# Stands for no limit on a peer's iterations.
ENDLESS = 10**9


def scale(matrix: Any, rows: Any = None, cols: Any = None, **options: Any) -> Contender:
    """Our default method."""

    def solve(tolerance: float) -> Any:
        return matscale.scale(matrix, rows, cols, tol=tolerance, **options).matrix()

    targets = [] if rows is None else [rows, cols]
    work = timed(solve, lambda scaled: inputs.miss(scaled, *targets))
    return Contender("matscale", work, [inputs.tolerance(matrix.dtype)])


def _ipf(seed: Array, rows: Array, cols: Array) -> list[Contender]:
    """AequilibraE works in place. Its copy of the seed is not timed."""

    def work(cores: int, tolerance: float) -> tuple[float, float]:
        table = seed.copy()
        start = time.perf_counter()
        ipf_core(table, rows, cols, ENDLESS, tolerance, cores)
        return time.perf_counter() - start, inputs.miss(table, rows, cols)

    settings = [inputs.tolerance(seed.dtype) * 10 ** (k / 2) for k in range(8, -4, -1)]
    return [
        Contender("AequilibraE", partial(work, CORES), settings),
        Contender("AequilibraE on one core", partial(work, 1), settings),
    ]


def easy(setup: Setup) -> Table:
    """A positive matrix. POT and wass are given its negative logarithm as costs."""
    table, side = Table("An easy dense matrix"), setup.size(4000)
    for dtype, name in ((np.float64, "f64"), (np.float32, "f32")):
        matrix = inputs.positive(side, dtype)
        costs, ones = -np.log(matrix), np.ones(side)
        peers = _ipf(matrix, ones, ones)

        def pot(rounds: float, costs: Array = costs) -> Any:
            weights = np.ones(side, costs.dtype)
            return ot.sinkhorn(
                weights, weights, costs, 1, numItermax=int(rounds), stopThr=0
            )

        def wass(rounds: float, costs: Array = costs) -> tuple[float, float]:
            seconds, plan = native.wass(setup, costs, int(rounds))
            return seconds, inputs.miss(plan)

        peers.append(Contender("POT", timed(pot, inputs.miss), range(1, 9)))
        if dtype == np.float32:
            peers.append(Contender("wass", wass, range(1, 9)))
        results = race(
            scale(matrix), peers, inputs.tolerance(dtype), setup.rounds, every=True
        )
        table.compare(f"{side:,}², {name}", results, 3)
    return table


def trips(setup: Setup) -> Table:
    """Trip tables."""
    table = Table("Trip tables")
    for name, *problem in inputs.trip_tables(setup):
        table.compare(
            name, race(scale(*problem), _ipf(*problem), 1e-9, setup.rounds), 3
        )
    return table


def sparse_peers(matrix: Any) -> list[Contender]:
    """The two baselines."""
    methods = {"Knight-Ruiz": baselines.knight_ruiz, "RAS": baselines.ras}
    return [
        Contender(name, timed(partial(method, matrix), inputs.miss), [0.99e-9])
        for name, method in methods.items()
    ]


def sparse(setup: Setup) -> Table:
    """Hard sparse matrices."""
    table = Table("Hard sparse matrices")
    ratios = [
        table.compare(
            name, race(scale(matrix), sparse_peers(matrix), 1e-9, setup.rounds), None
        )
        for name, matrix in inputs.hard_matrices(setup)
    ]
    if finished := [ratio for ratio in ratios if ratio]:
        mean = statistics.geometric_mean(finished)
        case = f"Geometric mean of the {len(finished)} that a peer finished"
        table.add(case, "", "", "", f"{figure(mean)}×", verdict("15×", mean >= 15))
    if len(finished) < len(ratios):
        least = statistics.geometric_mean(ratio or PATIENCE for ratio in ratios)
        table.add(
            f"The same of all {len(ratios)}", "", "", "", f"over {figure(least)}×", ""
        )
    return table


def _race_coolers(setup: Setup, path: str, filtered: Any) -> Any:
    """From the file to the weights, under cooler's default filters."""

    def judge(weights: Array) -> float:
        known = np.nan_to_num(weights)
        return inputs.sums_miss((known * (filtered @ known))[np.isfinite(weights)], 1.0)

    def balance(function: Any, variance: float, **options: Any) -> Any:
        return function(cooler.Cooler(path), tol=variance, max_iters=10_000, **options)[
            0
        ]

    def on_threads(variance: float) -> Any:
        with multiprocessing.pool.ThreadPool(CORES) as pool:
            return shared(variance, pool)

    def on_processes(variance: float) -> Any:
        with multiprocessing.get_context("fork").Pool(CORES) as pool:
            return shared(variance, pool)

    def shared(variance: float, pool: multiprocessing.pool.Pool) -> Any:
        chunk = cooler.Cooler(path).info["nnz"] // CORES + 1
        return balance(cooler.balance_cooler, variance, map=pool.map, chunksize=chunk)

    solves: dict[str, Callable[[float], Any]] = {
        "matscale": partial(balance, matscale.hic.balance_cooler),
        "cooler": partial(balance, cooler.balance_cooler),
        "cooler on processes": on_processes,
        "cooler on threads": on_threads,
    }
    variances = [10.0**-k for k in range(10, 24)]
    ours, *peers = (
        Contender(name, timed(run, judge), variances) for name, run in solves.items()
    )
    return race(ours, peers, 1e-9, 3)


def hic(setup: Setup) -> Table:
    """A contact map."""
    table = Table("Hi-C")
    name, path = inputs.contact_map(setup)
    counts = sp.csr_array(
        cooler.Cooler(str(path)).matrix(balance=False, sparse=True)[:], dtype=float
    )
    filtered = sp.triu(counts, 2) + sp.tril(counts, -2)
    table.compare(
        f"{name}, from the file", _race_coolers(setup, str(path), filtered), 10
    )

    live = np.flatnonzero(counts.sum(axis=0))
    counts = counts[live][:, live]
    dense, upper = counts.toarray(), sp.coo_matrix(sp.triu(counts))

    def iced(matrix: Any, change: float) -> Any:
        return ICE_normalization(matrix, eps=change, max_iter=100_000)

    def judge(scaled: Any) -> float:
        whole = scaled + sp.triu(scaled, 1).T if sp.issparse(scaled) else scaled
        return inputs.miss(whole / (whole.sum() / len(live)))

    changes = [10 ** (-k / 2) for k in range(10, 24)]
    peers = [
        Contender("iced, dense", timed(partial(iced, dense), judge), changes),
        Contender("iced, sparse", timed(partial(iced, upper), judge), changes),
    ]
    ours = scale(dense, symmetric=True)
    table.compare(f"{name}, in memory", race(ours, peers, 1e-9, setup.rounds), 5)
    return table
