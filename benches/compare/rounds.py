"""Fixed rounds on `f32` logits, beside `exp` and two products a round in NumPy."""

from functools import partial
from typing import Any

import heat
import matscale
import numpy as np
from inputs import Array, Setup
from race import PATIENCE, Contender, Result, race, timed
from table import Table

# How far, as a share of the largest entry, an answer may be from the same rounds in f64.
AGREEMENT = 1e-4


def _numpy(logits: Array, rounds: int, _: float = 0) -> Array:
    """In place wherever it can be, and with no guard against overflow."""
    kernel = np.exp(logits)
    share = logits.shape[0] / logits.shape[1]
    v = np.ones(logits.shape[1], logits.dtype)
    for _ in range(rounds):
        u = 1 / (kernel @ v)
        v = share / (u @ kernel)
    kernel *= u[:, None]
    kernel *= v
    return np.asarray(kernel)


def _race(shape: tuple[int, int], rounds: int, turns: int) -> list[Result]:
    logits = np.random.default_rng(1).standard_normal(shape, np.float32)
    expected = _numpy(logits.astype(float), rounds)

    def ours(_: float) -> Any:
        return matscale.scale(logits, log=True, rounds=rounds).matrix()

    def gap(scaled: Array) -> float:
        return float(np.abs(scaled - expected).max() / expected.max())

    peer = Contender("NumPy", timed(partial(_numpy, logits, rounds), gap))
    return race(Contender("matscale", timed(ours, gap)), [peer], AGREEMENT, turns)


def rounds(setup: Setup) -> Table:
    """A large and a tall matrix. Also writes `rounds-sweep.svg`: NumPy's time over ours."""
    table = Table("Fixed rounds")
    for rows, cols, count in [(4096, 3000, 3), (16384, 64, 20)]:
        shape = (setup.size(rows), cols)
        case = f"{count} on {shape[0]:,}×{cols:,}"
        table.compare(case, _race(shape, count, setup.rounds), 2)

    heights = [16, 256] if setup.quick else [16, 256, 4096, 16384]
    widths = [16, 64, 512] if setup.quick else [16, 64, 512, 2048]

    def cell(shape: tuple[int, int], count: int) -> heat.Cell:
        found = heat.Cell.of(_race(shape, count, setup.rounds), PATIENCE)
        print(count, "rounds on", shape, found.text, flush=True)
        return found

    panels = {
        f"{count} rounds": [[cell((m, n), count) for n in widths] for m in heights]
        for count in (3, 20)
    }
    path = setup.out / "rounds-sweep.svg"
    heat.draw(path, [panels], ("Rows", heights), ("Columns", widths))
    return table
