"""Batches in f32 against POT's `ot.batch`, at a largest relative miss of 1e-5.

Run `python benches/batch.py` from the repository's root. It prints a Markdown table.

POT gets the settings that a user could only know afterwards: the stack is cut into pieces that
run on all cores, each piece makes just the rounds that it needs, and the fastest cut is kept.
Both answers are checked here, in f64.
"""

import json
import os
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import ot.batch  # type: ignore[import-untyped]
from numpy.typing import NDArray

Stack = NDArray[np.float32]

TOLERANCE = 1e-5
REPEATS = 7
CORES = os.cpu_count() or 1
# POT is not waited for past this many rounds.
MAX_ROUNDS = 2000
# The count, the side, and the standard deviation of the logarithms of the entries.
CASES = [(100_000, 4, 1.0), (10_000, 32, 1.0), (1_000_000, 4, 10.0)]


def miss(scaled: Stack) -> float:
    """The largest relative miss of any sum."""
    sums = [scaled.sum(axis=axis, dtype=np.float64) for axis in (1, 2)]
    return float(np.abs(np.concatenate(sums) - 1).max())


def pot(stack: Stack, rounds: int) -> Stack:
    """POT's answer after a number of rounds."""
    ones = np.ones(stack.shape[:2], dtype=np.float32)
    result = ot.batch.bregman_projection_batch(
        stack, ones, ones, max_iter=rounds, tol=0
    )
    return np.asarray(result["T"])


def rounds_needed(stack: Stack) -> NDArray[np.int64] | None:
    """The rounds of RAS that each matrix needs, or None if some need too many."""
    needed = np.zeros(len(stack), dtype=np.int64)
    left, scaled = np.arange(len(stack)), stack.astype(np.float64)
    for done in range(1, MAX_ROUNDS + 1):
        scaled /= scaled.sum(axis=2, keepdims=True)
        scaled /= scaled.sum(axis=1, keepdims=True)
        needed[left] = done
        slow = np.abs(scaled.sum(axis=2) - 1).max(axis=1) > 0.95 * TOLERANCE
        left, scaled = left[slow], scaled[slow]
        if len(left) == 0:
            return needed
    return None


def pot_run(stack: Stack, needed: NDArray[np.int64], cut: int) -> Callable[[], float]:
    """A checked run of POT on `cut` pieces, which returns its seconds."""
    pieces = np.array_split(stack, cut)
    rounds = [int(piece.max()) for piece in np.array_split(needed, cut)]

    def run() -> float:
        with ThreadPoolExecutor(CORES) as pool:
            start = time.perf_counter()
            answers = list(pool.map(pot, pieces, rounds))
            seconds = time.perf_counter() - start
        if not all(miss(answer) <= TOLERANCE for answer in answers):
            raise RuntimeError("POT's answer misses the tolerance")
        return seconds

    return run


def our_run(stack: Stack, folder: Path, program: str) -> float:
    """A checked run of matscale, which returns its seconds."""
    given, answer = folder / "given", folder / "answer"
    stack.astype("<f4").tofile(given)
    command = [program, str(given), str(answer), str(stack.shape[1]), "plain"]
    report = json.loads(subprocess.check_output(command))
    scaled = np.fromfile(answer, dtype="<f4").reshape(stack.shape)
    if not (report["converged"] and miss(scaled) <= TOLERANCE):
        raise RuntimeError("matscale's answer misses the tolerance")
    return float(report["seconds"])


def build() -> str:
    """Builds the Rust side, and returns its path."""
    command = "cargo build --release -p matscale-bench --bin batch"
    lines = subprocess.check_output([*command.split(), "--message-format=json"])
    paths = (json.loads(line).get("executable") for line in lines.splitlines())
    return str(next(path for path in paths if path))


def spread(seconds: list[float]) -> str:
    """The median and range, in milliseconds."""
    low, middle, high = (1e3 * f(seconds) for f in (min, statistics.median, max))
    return f"{middle:.1f} ({low:.1f}-{high:.1f})"


def main() -> None:
    """Prints the table."""
    program = build()
    print("| Batch | Deviation | matscale, ms | POT, ms | Ratio |")
    print("|---|---|---|---|---|")
    for count, side, deviation in CASES:
        logs = np.random.default_rng(1).normal(0, deviation, (count, side, side))
        stack = np.exp(logs).astype(np.float32)
        # A sample shows cheaply that POT cannot finish.
        hopeless = rounds_needed(stack[:200]) is None
        needed = None if hopeless else rounds_needed(stack)
        peer = None
        if needed is not None:
            cuts = [1, CORES, 8 * CORES, 32 * CORES, 128 * CORES]
            runs = [pot_run(stack, needed, cut) for cut in cuts]
            peer = min(runs, key=lambda run: min(run(), run()))
        ours, theirs = [], []
        with tempfile.TemporaryDirectory() as folder:
            for _ in range(REPEATS):
                ours.append(our_run(stack, Path(folder), program))
                if peer:
                    theirs.append(peer())
        versus = f"short after {MAX_ROUNDS:,} rounds | "
        if theirs:
            ratio = statistics.median(theirs) / statistics.median(ours)
            versus = f"{spread(theirs)} | {ratio:.1f}×"
        case = f"{count:,} of {side}×{side} | {deviation:g}"
        print(f"| {case} | {spread(ours)} | {versus} |", flush=True)


if __name__ == "__main__":
    main()
