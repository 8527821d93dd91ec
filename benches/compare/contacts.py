"""Large contact maps, from the file to the weights, under cooler's defaults.

Each run has a fresh process. cooler takes minutes on the larger map, so it runs once.
"""

import multiprocessing
import os
import re
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import contact_maps
import cooler
import numpy as np
from inputs import Array, Setup
from table import Table, figure

CORES = os.cpu_count() or 1
MAX_MEMORY = 256 * 10**6
# How far two sets of weights may lie apart. cooler's default stops at about a tenth of this.
AGREEMENT = 1e-3


class Run(NamedTuple):
    """One balancing. `peak` is the bytes that it added to its process."""

    seconds: float
    cpu_seconds: float
    peak: int
    weights: Array


def _bytes(field: str) -> int:
    found = re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())
    return 1024 * int(found[0])


def _measured(balance: Callable[[], tuple[Array, dict[str, Any]]]) -> Run:
    before, used, start = _bytes("VmRSS"), sum(os.times()[:4]), time.perf_counter()
    weights, stats = balance()
    seconds, cpu_seconds = time.perf_counter() - start, sum(os.times()[:4]) - used
    if not stats["converged"]:
        raise RuntimeError("a balancing has not converged")
    return Run(seconds, cpu_seconds, _bytes("VmHWM") - before, weights)


def ours(path: Path, max_memory: int | None = None) -> Run:
    """matscale, on all threads."""
    from matscale import hic

    return _measured(partial(hic.balance_cooler, path, max_memory=max_memory))


def on_dask(path: Path) -> Run:
    """matscale, on a worker process for each core. Starting those is not timed."""
    from distributed import Client, LocalCluster
    from matscale import hic

    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=CORES, **local) as cluster, Client(cluster) as client:
        return _measured(partial(hic.balance_cooler, path, client=client))


def theirs(path: Path) -> Run:
    """cooler, on a process for each core, with chunks that keep all of them busy."""
    clr = cooler.Cooler(str(path))
    rounds = -(-clr.info["nnz"] // (CORES * 10**7))
    chunk = clr.info["nnz"] // (CORES * rounds) + 1

    def balance() -> Any:
        with multiprocessing.get_context("fork").Pool(CORES) as pool:
            options = {"map": pool.imap_unordered, "chunksize": chunk}
            return cooler.balance_cooler(clr, max_iters=10_000, **options)

    return _measured(balance)


def afresh(run: Callable[..., Run], *arguments: Any, turns: int = 1) -> Run:
    """The median time and the highest peak of some turns, each in a new process."""
    runs = []
    for _ in range(turns):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            runs.append(process.submit(run, *arguments).result())
    median = sorted(runs, key=lambda each: each.seconds)[turns // 2]
    return median._replace(peak=max(each.peak for each in runs))


def distance(weights: Array, others: Array) -> float:
    """The largest relative difference. Raises unless the two agree, and mask the same bins."""
    np.testing.assert_allclose(weights, others, rtol=AGREEMENT)
    return float(np.nanmax(abs(weights / others - 1)))


def contacts(setup: Setup) -> Table:
    """Two generated genomes, and a map of very many bins."""
    columns = (
        "Pixels",
        "How",
        "Seconds",
        "Against cooler",
        "Peak, MB",
        "Off cooler's weights",
    )
    table, tenth = Table("Large contact maps", columns), 10 if setup.quick else 1
    for wanted in (10**7 // tenth, 10**8 // tenth):
        path = contact_maps.genome(setup.out / f"genome-{wanted}.cool", wanted)
        pixels, peer = f"{cooler.Cooler(str(path)).info['nnz']:,}", afresh(theirs, path)
        table.add(pixels, "cooler", figure(peer.seconds), "", "", "")
        for how, run in {
            "In memory": afresh(ours, path, turns=3),
            "`max_memory` of 256 MB": afresh(ours, path, MAX_MEMORY, turns=3),
            "On Dask": afresh(on_dask, path),
        }.items():
            ratio, off = peer.seconds / run.seconds, distance(run.weights, peer.weights)
            peak = "" if how == "On Dask" else figure(run.peak / 1e6)
            table.add(
                pixels,
                how,
                figure(run.seconds),
                f"{figure(ratio)}×",
                peak,
                f"{off:.0e}",
            )
    bins = 10**7 // tenth
    path = contact_maps.capture(setup.out / f"capture-{bins}.cool", bins)
    run, pixels = afresh(ours, path), f"{cooler.Cooler(str(path)).info['nnz']:,}"
    how = f"{bins:,} bins, nearly all masked"
    table.add(pixels, how, figure(run.seconds), "", figure(run.peak / 1e6), "")
    return table
