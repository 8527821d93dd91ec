#!/usr/bin/env python3
"""Counts instructions in QEMU: a RAS pass beside a plain C loop, and whole solves with and without
an FPU. Fails if a pass takes too many.

Needs what measure.py does, the target thumbv6m-none-eabi, and arm-none-eabi-gcc.
"""

import sys
from pathlib import Path

from measure import HERE, TARGET, build, output

NO_FPU = "thumbv6m-none-eabi"
# ./qemu gives an instruction 64 ns, and the timer ticks at 25 MHz.
TICKS_PER_INSTRUCTION = 1.6
# These are fixed in probes/count.rs.
CALIBRATION = 2_000_000
EXTRA_PASSES = 4
SOLVERS = ["PlainRas", "Ras", "Anderson", "Newton", "PracticalScaling0"]
RATIO_LIMIT = 1.25


def instructions(program: Path) -> list[float]:
    """The counts that a program prints."""
    ticks = output(HERE / "qemu", program).split()
    return [int(n, 16) / TICKS_PER_INSTRUCTION for n in ticks]


def library(target: str) -> list[float]:
    """The counts of probes/count.rs, once its loop of known length has come out right."""
    known, *counts = instructions(build(target, "count", "--bin", "count") / "count")
    if abs(known - CALIBRATION) > 20:
        sys.exit(f"a loop of {CALIBRATION} instructions counts as {known}")
    return counts


def per_pass(counts: list[float]) -> list[float]:
    """The instructions of a dense and of a sparse pass."""
    return [(counts[k + 1] - counts[k]) / EXTRA_PASSES for k in (0, 2)]


def main() -> None:
    """Prints the two tables."""
    with_fpu, without = library(TARGET), library(NO_FPU)
    baseline = HERE / "target" / "baseline"
    output(HERE / "c" / "build", baseline, HERE / "c" / "baseline.c")
    pairs = list(zip(per_pass(with_fpu), per_pass(instructions(baseline)), strict=True))
    print("| One pass | `PlainRas` | C | Ratio |\n|---|--:|--:|--:|")
    for name, (ours, theirs) in zip(["Dense", "Sparse"], pairs, strict=True):
        print(f"| {name} | {ours:,.0f} | {theirs:,.0f} | {ours / theirs:.2f} |")
    print("\n| One solve, in thousands | Cortex-M4 | Cortex-M0 |\n|---|--:|--:|")
    for name, m4, m0 in zip(SOLVERS, with_fpu[4:], without[4:], strict=True):
        print(f"| `{name}` | {m4 / 1000:,.0f} | {m0 / 1000:,.0f} |")
    if any(ours > RATIO_LIMIT * theirs for ours, theirs in pairs):
        sys.exit(f"a pass takes more than {RATIO_LIMIT} times the instructions of C")


if __name__ == "__main__":
    main()
