"""Batches in f32.

POT gets settings that a user could only know afterwards: the stack is cut into pieces that run on
all cores, each piece makes just the rounds that it needs, and the fastest cut counts.
"""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import inputs
import matscale
import numpy as np
import ot.batch
from inputs import Array, Setup
from race import Contender, race, timed
from solves import CORES
from table import Table

TOLERANCE = inputs.tolerance(np.float32)


def _rounds_needed(stack: Array) -> Array:
    """The rounds of RAS that each matrix needs."""
    needed, left = np.zeros(len(stack), np.int64), np.arange(len(stack))
    scaled = stack.astype(np.float64)
    while len(left):
        scaled /= scaled.sum(axis=2, keepdims=True)
        scaled /= scaled.sum(axis=1, keepdims=True)
        needed[left] += 1
        slow = np.abs(scaled.sum(axis=2) - 1).max(axis=1) > 0.95 * TOLERANCE
        left, scaled = left[slow], scaled[slow]
    return needed


def _pot(stack: Array, needed: Array, cut: int) -> Contender:
    pieces = np.array_split(stack, cut)
    rounds = [int(piece.max()) for piece in np.array_split(needed, cut)]

    def one(piece: Array, rounds: int) -> Any:
        ones = np.ones(piece.shape[:2], np.float32)
        return ot.batch.bregman_projection_batch(
            piece, ones, ones, max_iter=rounds, tol=0
        )["T"]

    def solve(more: float) -> list[Any]:
        with ThreadPoolExecutor(CORES) as pool:
            return list(pool.map(one, pieces, (count + int(more) for count in rounds)))

    work = timed(solve, lambda answers: inputs.miss(np.concatenate(answers)))
    return Contender(f"POT in {cut} pieces", work, range(3))


def _ours(stack: Array, _: float) -> Any:
    return matscale.scale_batch(stack).matrix()


def batches(setup: Setup) -> Table:
    """Log-normal entries."""
    table = Table("Batches")
    for count, side, target in (
        (setup.size(100_000), 4, 20),
        (setup.size(10_000), 32, 5),
    ):
        stack = (
            np.random.default_rng(1)
            .lognormal(0, 1, (count, side, side))
            .astype(np.float32)
        )
        needed = _rounds_needed(stack)
        peers = [_pot(stack, needed, CORES * share) for share in (32, 8, 128, 1)]
        ours = Contender("matscale", timed(partial(_ours, stack), inputs.miss))
        table.compare(
            f"{count:,} of {side}×{side}",
            race(ours, peers, TOLERANCE, setup.rounds),
            target,
        )
    return table
