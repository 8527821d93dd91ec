#!/usr/bin/env python3
"""Prints the code size, memory and stack of each method on a Cortex-M4, and enforces the limits.

Needs a toolchain for the target (see ./cross), qemu-system-arm and llvm-objdump.
"""

import re
import subprocess
import sys
from dataclasses import dataclass, field
from pathlib import Path

HERE = Path(__file__).resolve().parent
TARGET = "thumbv7em-none-eabihf"
METHODS = [
    "plain",
    "ras",
    "anderson",
    "newton",
    "scaling0",
    "scaling1",
    "scaling2",
    "scaling3",
]
GENERAL_METHODS = METHODS[1:]
# The methods whose modules no other method uses.
TRACEABLE = ["anderson", "newton", "scaling0"]
CODE_LIMITS = {"plain": 4096, "ras": 6144, "scaling0": 6144, "newton": 9216}
# The same for a program that takes any `Matrix`.
GENERAL_CODE_LIMITS = {"ras": 10 * 1024, "scaling0": 16 * 1024}
STACK_LIMIT = 1024
SMALL_STACKS = ["plain", "ras", "scaling0"]
# The chip has no f64 instructions, so any f64 arithmetic is a call to one of these.
SOFT_DOUBLE = re.compile(
    r"__aeabi_(d|\w+2d\b)|__\w+df[23]\b|__\w*df(sf|si|di)|__float\w+df\b"
)
ALLOCATOR = re.compile(r"__rust_alloc|\bmalloc\b")


@dataclass
class Function:
    """A function's own stack frame, in bytes, and the addresses that it branches to."""

    name: str
    frame: int = 0
    targets: set[int] = field(default_factory=set)


def output(*command: str | Path) -> str:
    """What a command prints. It must succeed."""
    return subprocess.run(
        command, check=True, stdout=subprocess.PIPE, text=True, cwd=HERE
    ).stdout


def build(target: str, feature: str, *flags: str) -> Path:
    """Builds programs, which fails if a probe can panic, and returns their folder."""
    options = ["--release", "--locked", "--features", feature, *flags]
    output(HERE / "cross", target, "build", *options)
    return HERE / "target" / target / "release"


def code_size(program: Path) -> int:
    """The bytes of instructions and constants."""
    headers = output("llvm-objdump", "--section-headers", program)
    return sum(
        int(size, 16) for size in re.findall(r" \.(?:text|rodata) +(\w+)", headers)
    )


def frame_growth(mnemonic: str, operands: str) -> int:
    """The bytes by which one instruction lowers the stack pointer."""
    if mnemonic in ("push", "vpush"):
        registers = operands.strip("{}").split(", ")
        return sum(8 if register.startswith("d") else 4 for register in registers)
    if mnemonic in ("sub", "subw") and operands.startswith("sp,"):
        constant = re.fullmatch(r"sp, (?:sp, )?#(\w+)", operands)
        if not constant:
            sys.exit(f"a stack frame of variable size: {mnemonic} {operands}")
        return int(constant[1], 0)
    indexed = re.search(r"\[sp, #-(\w+)\]!", operands)
    return int(indexed[1], 0) if indexed else 0


def functions(program: Path) -> dict[int, Function]:
    """Every function of a program, by address."""
    found: dict[int, Function] = {}
    current = Function("")
    flags = ["--disassemble", "--demangle", "--no-show-raw-insn", "--mcpu=cortex-m4"]
    for line in output("llvm-objdump", *flags, program).splitlines():
        if (label := re.fullmatch(r"([0-9a-f]+) <([^$].*)>:", line)) is not None:
            current = found[int(label[1], 16)] = Function(label[2])
        elif (
            code := re.match(r" +\w+:\s+([a-z]+)(?:\.w)?\t([^@]*)", line)
        ) is not None:
            mnemonic, operands = code[1], code[2].strip()
            current.frame += frame_growth(mnemonic, operands)
            if mnemonic.startswith("b") and (to := re.match(r"0x(\w+) <", operands)):
                current.targets.add(int(to[1], 16))
    return found


def stack_bound(
    program: dict[int, Function], address: int, callers: tuple[int, ...] = ()
) -> int:
    """The deepest stack over every chain of direct calls from `address`. Fails on recursion."""
    function = program[address]
    if address in callers:
        sys.exit(f"{function.name} is recursive")
    callees = function.targets & program.keys()
    below = (stack_bound(program, callee, (*callers, address)) for callee in callees)
    return function.frame + max(below, default=0)


def measure(method: str, folder: Path, limits: dict[str, int]) -> list[str]:
    """Prints a method's line of the table, and returns the limits that it breaks."""
    path = folder / method
    code = code_size(path) - code_size(folder / "empty")
    passes, workspace, solver, stack = (
        int(n, 16) for n in output(HERE / "qemu", path).split()
    )
    program = functions(path)
    root = next(
        address for address, function in program.items() if function.name == "measured"
    )
    bound = stack_bound(program, root)
    figures = " | ".join(
        f"{n:,}" for n in (code, workspace, solver, stack, bound, passes)
    )
    symbols = output("llvm-objdump", "--syms", "--demangle", path)
    print(f"| `{method}` | {figures} |")

    linked = {
        name for name in TRACEABLE if re.search(f"(?i)::(Practical)?{name}", symbols)
    }
    faults = {
        "has too much code": code > limits.get(method, code),
        "needs too much stack": method in SMALL_STACKS and bound > STACK_LIMIT,
        "used more stack than its bound": stack > bound,
        "links f64 arithmetic": SOFT_DOUBLE.search(symbols),
        "links an allocator": ALLOCATOR.search(symbols),
        "links another method": linked - {method},
        "cannot be traced by its symbols": method in TRACEABLE and method not in linked,
    }
    return [f"{method} {fault}" for fault, found in faults.items() if found]


def main() -> None:
    """Measures each probe on a named storage, and then on any storage."""
    faults = []
    general = [f"--bin={name}" for name in ("empty", *GENERAL_METHODS)]
    for title, feature, flags, methods, limits in (
        ("Problem::csr", "probes", [], METHODS, CODE_LIMITS),
        ("Problem::new", "any-storage", general, GENERAL_METHODS, GENERAL_CODE_LIMITS),
    ):
        folder = build(TARGET, feature, *flags)
        print(
            f"\n| `{title}` | Code | Workspace | Solver | Stack used | Stack bound | Passes |"
        )
        print("|---|--:|--:|--:|--:|--:|--:|")
        for method in methods:
            faults += [f"{title}: {fault}" for fault in measure(method, folder, limits)]
    # The tracker checks its sums in f64, so the search must find it there.
    if not SOFT_DOUBLE.search(output("llvm-objdump", "--syms", folder / "tracker")):
        faults.append("the search for f64 arithmetic finds none where there is some")
    if faults:
        sys.exit("\n".join(faults))


if __name__ == "__main__":
    main()
