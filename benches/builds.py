#!/usr/bin/env python3
"""What matscale costs to build, in CPU seconds from an empty target folder, beside a yardstick.

The yardstick is a short program that solves one problem with Clarabel 0.11. The parts:

    program   the README's Rust program, as a dependant: release, debug, after an edit, and its size
    features  the same with each feature: time, crates and bytes
    checkout  in a clone of HEAD: the README's first command, `cargo test`, and `pip install .`
    ci        `.ci/run` in a clone of HEAD; it needs what that needs
    counts    the program's generated code and its size; fails if either has grown by a tenth
"""

import argparse
import os
import re
import resource
import shlex
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent

# Bytes, with Rust 1.95 on x86-64 Linux. Lower them when the program shrinks.
RECORDED = {"generated code": 6_143_888, "stripped size": 1_156_736}
ALLOWED_GROWTH = 1.1

YARDSTICK = """
use clarabel::{algebra::CscMatrix, solver::*};

fn main() {
    let (p, a) = (CscMatrix::from(&[[6.0, 0.0], [0.0, 4.0]]), CscMatrix::from(&[[1.0, 1.0]]));
    let (cones, settings) = ([NonnegativeConeT(1)], DefaultSettings::default());
    let mut solver = DefaultSolver::new(&p, &[-1.0, -4.0], &a, &[1.0], &cones, settings).unwrap();
    solver.solve();
    println!("{:?}", solver.solution.x);
}
"""

ON_A_GPU = """
fn main() -> matscale::Result<()> {
    let mut solver = matscale::Solver::default();
    if let Ok(context) = matscale::gpu::Context::new(&Default::default()) {
        solver.use_gpu(&context);
    }
    let matrix = matscale::Matrix::dense(2, 2, &[1.0, 2.0, 3.0, 4.0])?;
    println!("{:?}", solver.solve(&matscale::Problem::new(matrix))?.scaled_dense(&matrix)?);
    Ok(())
}
"""


def first_block(page: str, language: str) -> str:
    return re.findall(
        rf"^```{language}\n(.*?)^```",
        (ROOT / page).read_text(),
        re.MULTILINE | re.DOTALL,
    )[0]


def run(folder: Path, command: str, **variables: str) -> str:
    """Runs a command as a new user would: without the caller's settings for Cargo's builds."""
    unset = ("CARGO_TARGET_DIR", "CARGO_INCREMENTAL", "RUSTFLAGS")
    environment = {
        name: value for name, value in os.environ.items() if name not in unset
    } | variables
    done = subprocess.run(
        shlex.split(command),
        cwd=folder,
        env=environment,
        capture_output=True,
        text=True,
        check=False,
    )
    if done.returncode != 0:
        sys.exit(f"{done.stdout}{done.stderr}{command} failed")
    return done.stdout


def cpu_seconds(folder: Path, command: str, **variables: str) -> float:
    def so_far() -> float:
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    before = so_far()
    run(folder, command, **variables)
    return so_far() - before


def dependant(scratch: Path, dependency: str, source: str) -> Path:
    """A new crate with one dependency, which is fetched already."""
    folder = Path(tempfile.mkdtemp(dir=scratch))
    (folder / "src").mkdir()
    (folder / "src/main.rs").write_text(source)
    manifest = f'[package]\nname = "program"\nedition = "2024"\n[workspace]\n[dependencies]\n{dependency}\n'
    (folder / "Cargo.toml").write_text(manifest)
    (folder / "Cargo.lock").write_bytes((ROOT / "Cargo.lock").read_bytes())
    run(folder, "cargo fetch")
    return folder


def our_dependant(scratch: Path, settings: str = "", source: str = "") -> Path:
    return dependant(
        scratch,
        f'matscale = {{ path = "{ROOT}", {settings} }}',
        source or first_block("README.md", "rust"),
    )


def stripped_bytes(folder: Path) -> int:
    run(folder, "target/release/program")
    run(folder, "strip -o stripped target/release/program")
    return (folder / "stripped").stat().st_size


def costs(folder: Path) -> dict[str, float]:
    release = cpu_seconds(folder, "cargo build --release")
    with open(folder / "src/main.rs", "a") as source:
        source.write("// An edit.\n")
    return {
        "Release build, s": release,
        "Debug build, s": cpu_seconds(folder, "cargo build"),
        "Release build after an edit, s": cpu_seconds(folder, "cargo build --release"),
        "Stripped size, KB": stripped_bytes(folder) / 1000,
    }


@cache
def yardstick(scratch: Path) -> dict[str, float]:
    return costs(dependant(scratch, 'clarabel = "0.11"', YARDSTICK))


def clone(scratch: Path) -> Path:
    folder = Path(tempfile.mkdtemp(dir=scratch))
    run(ROOT, f"git clone --quiet . {folder}")
    run(folder, "cargo fetch --locked")
    return folder


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def head(*names: str) -> None:
    print()
    row(*names)
    row("---", *["--:"] * (len(names) - 1))


def compared(name: str, ours: float, theirs: float) -> None:
    row(name, f"{ours:,.1f}", f"{theirs:,.1f}", f"{ours / theirs:.2f}")


def program(scratch: Path) -> None:
    head("The README's Rust program", "Ours", "The yardstick", "Ours over it")
    for name, ours in costs(our_dependant(scratch)).items():
        compared(name, ours, yardstick(scratch)[name])


def features(scratch: Path) -> None:
    cases = {
        "none, in a workspace": (
            "default-features = false",
            first_block("docs/firmware.md", "rust"),
        ),
        "`alloc`": ('default-features = false, features = ["alloc"]', ""),
        "`std`": ('default-features = false, features = ["std"]', ""),
        "`std` and `simd`: the default": ("", ""),
        "The default, in `f32`": (
            "",
            first_block("README.md", "rust").replace("1.0,", "1.0_f32,"),
        ),
        "+ `gpu`, in use": ('features = ["gpu"]', ON_A_GPU),
    }
    for feature in ["parallel", "serde", "ndarray", "sprs", "nalgebra", "faer"]:
        cases[f"+ `{feature}`"] = (f'features = ["{feature}"]', "")
    head("Features", "Release build, CPU s", "Crates", "Stripped, KB")
    for name, (settings, source) in cases.items():
        folder = our_dependant(scratch, settings, source)
        seconds = cpu_seconds(folder, "cargo build --release")
        tree = run(folder, "cargo tree --edges no-dev --prefix none").splitlines()
        crates = len({tuple(line.split()[:2]) for line in tree}) - 1
        row(name, f"{seconds:.0f}", crates, f"{stripped_bytes(folder) / 1000:,.0f}")


def checkout(scratch: Path) -> None:
    head("A fresh clone", "Ours, s", "The yardstick's release build, s", "Ours over it")
    folder, theirs = clone(scratch), yardstick(scratch)["Release build, s"]
    first, test = first_block("README.md", "sh").splitlines()
    compared("The README's first command", cpu_seconds(folder, first), theirs)
    compared(f"`{test}` after it", cpu_seconds(folder, test), theirs)
    run(folder, "python3 -m venv target/venv")
    compared(
        "`pip install .`", cpu_seconds(folder, "target/venv/bin/pip install ."), theirs
    )


def ci(scratch: Path) -> None:
    data = os.environ.get("MATSCALE_DATA", str(ROOT.parent / "shared/data"))
    folder, start = clone(scratch), time.monotonic()
    log = run(folder, ".ci/run", MATSCALE_DATA=data)
    print(log[log.rindex("===") :])
    print(
        f"`.ci/run` took {(time.monotonic() - start) / 60:.1f} minutes on {os.cpu_count()} cores."
    )


def counts(scratch: Path) -> None:
    """The generated code is the bitcode that rustc hands to the optimiser, for all the crates."""
    folder = our_dependant(scratch)
    run(folder, "cargo build --release", RUSTFLAGS="-C save-temps")
    bitcode = sum(
        file.stat().st_size for file in folder.glob("target/release/deps/*.no-opt.bc")
    )
    found = {"generated code": bitcode, "stripped size": stripped_bytes(folder)}
    head("Bytes of the README's Rust program", "Now", "Recorded", "Ratio")
    for name, count in found.items():
        row(name, f"{count:,}", f"{RECORDED[name]:,}", f"{count / RECORDED[name]:.2f}")
    if not all(
        0 < count < RECORDED[name] * ALLOWED_GROWTH for name, count in found.items()
    ):
        sys.exit(
            'The program has grown by a tenth. See "Build time" in docs/architecture.md.'
        )


def main() -> None:
    parts: dict[str, Callable[[Path], None]] = {
        part.__name__: part for part in [program, features, checkout, ci, counts]
    }
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", help="all, if none is named")
    names = parser.parse_args().parts or list(parts)
    if unknown := set(names) - set(parts):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    with tempfile.TemporaryDirectory() as scratch:
        for name in names:
            parts[name](Path(scratch))


if __name__ == "__main__":
    main()
