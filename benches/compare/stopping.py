"""How late each job returns after its time limit, and after Ctrl-C, at sizes with long passes."""

import multiprocessing
import os
import signal
import time
import warnings
from collections.abc import Callable
from functools import partial
from multiprocessing.connection import Connection
from typing import Any

import matscale
import numpy as np
import pandas as pd
import scipy.sparse
from inputs import Setup
from table import Table, figure, verdict

# The time limit, and the moment of Ctrl-C, in seconds.
LIMIT = 1.0
# What the library promises: this many seconds, plus a tenth of a time limit.
SLACK = 0.25
# A job that is this many seconds late is not waited for.
PATIENCE = 10.0

# Takes the keyword `time_limit`.
Job = Callable[..., Any]


def _clouds(*shape: int) -> dict[str, Any]:
    source, target = np.random.default_rng(1).standard_normal((2, *shape))
    return {"source": source, "target": target + 0.5}


def _band(side: int) -> Any:
    """A long band with entries over many decades, on which every method is slow."""
    offsets = range(-4, 5)
    values = np.exp(3 * np.random.default_rng(1).standard_normal((len(offsets), side)))
    return scipy.sparse.dia_array((values, offsets), (side, side)).tocsr()


def _points(setup: Setup) -> Job:
    return partial(matscale.transport, **_clouds(setup.size(33_000), 30), reg=0.5)


def _grid(setup: Setup) -> Job:
    cells = setup.size(50_000)
    rows, cols = np.random.default_rng(1).dirichlet(np.ones(cells), 2)
    return partial(matscale.transport, None, rows, cols, grid=cells, reg=10.0)


def _divergence(setup: Setup) -> Job:
    return partial(matscale.divergence, **_clouds(setup.size(20_000), 10), reg=0.1)


def _transport_batch(setup: Setup) -> Job:
    clouds = _clouds(8, setup.size(12_000), 10)
    return partial(matscale.transport_batch, **clouds, reg=0.1)


def _rounds(setup: Setup) -> Job:
    logits = -40 * np.tri(setup.size(2000), k=-1, dtype="f4")
    return partial(matscale.scale, logits, log=True, rounds=200_000)


def _sparse(setup: Setup) -> Job:
    return partial(matscale.scale, _band(setup.size(2_000_000)))


def _check(setup: Setup) -> Job:
    band = _band(setup.size(2_000_000))
    targets = np.random.default_rng(2).uniform(1, 2, band.shape[0])
    return partial(matscale.check, band, targets, np.sort(targets))


def _batch(setup: Setup) -> Job:
    shape = (setup.size(100_000), 16, 16)
    logits = 20 * np.random.default_rng(1).standard_normal(shape)
    return partial(matscale.scale_batch, logits, log=True)


def _zones(setup: Setup) -> Job:
    rng, zones, levels = np.random.default_rng(1), setup.size(2000), 10
    records = {name: rng.integers(levels, size=setup.size(200_000)) for name in "abcde"}
    margins = [
        pd.Series(
            1000 * rng.dirichlet(np.full(levels, 5), zones).ravel(),
            pd.MultiIndex.from_product(
                [range(zones), range(levels)], names=["zone", name]
            ),
        )
        for name in records
    ]
    return partial(matscale.rake, records, margins, by="zone")


def _signed(setup: Setup) -> Job:
    band = _band(setup.size(1_000_000))
    band.data[::7] *= -1
    signs = band.sign()
    return partial(matscale.scale, band, signs.sum(1), signs.sum(0), signed=True)


def _equilibrate(setup: Setup) -> Job:
    return partial(matscale.equilibrate, _band(setup.size(2_000_000)), 2)


def _balance(setup: Setup) -> Job:
    return partial(matscale.balance, _band(setup.size(2_000_000)))


def _barycenter(setup: Setup) -> Job:
    side = setup.size(1000)
    images = np.random.default_rng(1).dirichlet(np.ones(side * side), 4)
    terms: dict[str, Any] = {"grid": (side, side), "reg": 20.0, "tol": 1e-12}
    return partial(matscale.barycenter, images, **terms)


def _assign(setup: Setup) -> Job:
    return partial(matscale.assign, **_clouds(setup.size(30_000), 3))


def _exact(setup: Setup) -> Job:
    clouds = _clouds(setup.size(8000), 2)
    weights = np.linspace(1, 2, len(clouds["source"]))
    return partial(matscale.transport, None, weights, **clouds, reg=0)


def _plan(setup: Setup) -> Any:
    """A plan whose solve is quick, and whose entries are very many."""
    side = setup.size(300)
    return matscale.transport(grid=(side, side), reg=1e4, max_passes=2)


def _plan_sparse(setup: Setup) -> Job:
    return partial(_plan(setup).sparse, 1.0)


def _plan_apply(setup: Setup) -> Job:
    side = setup.size(12_000)
    plan = matscale.transport(**_clouds(side, 3), reg=100.0, max_passes=2)
    return partial(plan.apply, np.ones((side, 2000)))


CASES: dict[str, Callable[[Setup], Job]] = {
    "Transport, 33,000 points of 30 dimensions": _points,
    "Transport, a grid of 50,000": _grid,
    "Divergence, 20,000 points": _divergence,
    "`transport_batch`, 8 of 12,000 points": _transport_batch,
    "200,000 rounds on 2,000²": _rounds,
    "A band of 2 million rows": _sparse,
    "`check` of that band": _check,
    "A batch of 100,000 of 16²": _batch,
    "Raking 200,000 records to 2,000 zones": _zones,
    "Signed, a band of a million rows": _signed,
    "Equilibration, a band of 2 million rows": _equilibrate,
    "Balancing that band": _balance,
    "Barycentre of 4 images of 1,000²": _barycenter,
    "Assignment, 30,000 points": _assign,
    "Exact transport, 8,000 points": _exact,
    "`plan.sparse`, a grid of 300²": _plan_sparse,
    "`plan.apply`, 12,000 points by 2,000 values": _plan_apply,
}


def _serve(make: Callable[[], Job], pipe: Connection) -> None:
    """Runs the job under the limit and then without, and tells when each run starts and ends."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    warnings.simplefilter("ignore")
    job = make()
    for limit in (LIMIT, None):
        pipe.send(time.monotonic())
        try:
            # Freeing the answer is no part of the call.
            _answer = job(time_limit=limit)
        except (TimeoutError, KeyboardInterrupt):
            pass
        pipe.send(time.monotonic())
        _answer = None


def lateness(make: Callable[[], Job]) -> list[float]:
    """The seconds past the time limit and past Ctrl-C: negative if the job had ended by then."""
    ours, theirs = multiprocessing.Pipe(duplex=False)
    child = multiprocessing.get_context("fork").Process(
        target=_serve, args=(make, theirs)
    )
    child.start()
    theirs.close()
    late = [float("inf")] * 2
    try:
        for run, interrupts in enumerate((False, True)):
            due = ours.recv() + LIMIT
            if interrupts and not ours.poll(max(due - time.monotonic(), 0)):
                assert child.pid is not None
                due = time.monotonic()
                os.kill(child.pid, signal.SIGINT)
            if not ours.poll(LIMIT + PATIENCE):
                break
            late[run] = ours.recv() - due
    finally:
        child.kill()
        child.join()
    return late


def stopping(setup: Setup) -> Table:
    """Each job in a process of its own, from Python. Quick mode has a quarter of each side."""
    promises = (SLACK + LIMIT / 10, SLACK)
    columns = ("Job", f"After a limit of {LIMIT:g} s, ms", "After Ctrl-C, ms", "Target")
    table = Table("How late a job stops", columns)

    def text(late: float) -> str:
        if late > PATIENCE:
            return f"over {figure(1e3 * PATIENCE)}"
        return f"{figure(-1e3 * late)} early" if late < 0 else figure(1e3 * late)

    for case, make in CASES.items():
        late = lateness(partial(make, setup))
        is_met = all(it <= most for it, most in zip(late, promises, strict=True))
        wanted = " and ".join(figure(1e3 * most) for most in promises)
        table.add(case, *map(text, late), verdict(wanted, is_met))
    return table
