"""The parts of a solve: one pass, and one Laplacian system."""

import json
import subprocess
from functools import partial
from typing import Any

import inputs
import native
import numpy as np
from inputs import Setup
from race import Contender, Result, race, timed
from table import Table


def _race_passes(setup: Setup, matrix: Any) -> list[Result]:
    """Our pass, the two products, and for a dense matrix our scalar pass and streaming reads."""
    dense = isinstance(matrix, np.ndarray)
    wide = matrix.astype(np.float64, copy=False)
    expected = wide.T @ (1 / wide.sum(axis=1))
    del wide
    judge = partial(inputs.sums_miss, targets=expected)

    def ours(simd: bool, _: float) -> tuple[float, float]:
        seconds, sums = native.one_pass(setup, matrix, simd)
        return seconds, judge(sums)

    def read(streams: float) -> tuple[float, float]:
        return native.streaming_read(setup, matrix, int(streams)), 0

    ones = np.ones(matrix.shape[0], matrix.dtype)
    products = timed(lambda _: matrix.T @ (1 / (matrix @ ones)), judge)
    peers = [Contender("NumPy" if dense else "SciPy", products)]
    if dense:
        peers.append(Contender("Our scalar pass", partial(ours, False)))
        peers += [Contender("Streaming read", read, [streams]) for streams in (1, 4, 8)]
    else:
        mirror = matrix.T.tocsr()
        work = timed(lambda _: mirror @ (1 / (matrix @ ones)), judge)
        peers.append(Contender("SciPy with a stored transpose", work))
    tolerance = inputs.tolerance(matrix.dtype)
    ours_ = Contender("matscale", partial(ours, True))
    return race(ours_, peers, tolerance, setup.rounds, every=True)


def passes(setup: Setup) -> Table:
    """One pass."""
    table = Table("One pass")
    for side in (setup.size(4000), setup.size(8000)):
        for dtype, name in ((np.float64, "f64"), (np.float32, "f32")):
            ours, numpy, scalar, *reads = _race_passes(
                setup, inputs.positive(side, dtype)
            )
            case = f"Dense {side:,}², {name}"
            table.compare(case, [ours, numpy], 1.5)
            table.compare(
                case, [ours, min(reads, key=lambda read: read.median)], 1 / 1.2
            )
            table.compare(case, [ours, scalar], None)
    for side, per_row in ((setup.size(1_000_000), 20), (setup.size(100_000), 200)):
        results = _race_passes(setup, inputs.scattered(side, per_row))
        table.compare(f"Sparse, {side:,} rows of {per_row} at random", results, 3)
    return table


def laplacians(setup: Setup) -> Table:
    """Factoring and solving, which `src/bin/laplacian.rs` times and checks."""
    table = Table("Laplacian systems")
    command = [
        str(setup.built / "laplacian"),
        "--json",
        *(["--quick"] if setup.quick else []),
    ]
    for line in subprocess.check_output(command).splitlines():
        case = json.loads(line)
        results = [
            Result("matscale", case["ours"]),
            Result(case["peer_name"], case["peer"]),
        ]
        table.compare(case["case"].replace("^2", "²").replace("^3", "³"), results, 1)
    return table
