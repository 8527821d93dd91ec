"""Times reading a Matrix Market file of 10 million entries beside `scipy.io.mmread`.

Our time is that of a whole process, which also builds sorted rows. SciPy's is the call alone, which
returns triplets. Both use all cores, and the runs are interleaved.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
SIZE, ENTRIES, RUNS = 1_000_000, 10_000_000, 7

# SciPy works in processes of its own, since a child's peak memory starts from its parent's.
WRITE = f"""
import sys, numpy as np, scipy.io, scipy.sparse as sp
rng, each = np.random.default_rng(0), {ENTRIES // SIZE}
k = np.arange({ENTRIES}, dtype=np.int32)
# Each line has one entry at a random place in each of `each` equal stretches.
line, place = k // each, k % each * ({SIZE} // each) + rng.integers({SIZE} // each, size=len(k))
order = rng.permutation(k) if sys.argv[2] == "coo" else k
row, col = (place, line) if sys.argv[2] == "csc" else (line[order], place[order])
scipy.io.mmwrite(sys.argv[1], sp.coo_array((rng.random(len(k)), (row, col))), symmetry="general")
"""
READ = """
import sys, time, scipy.io, scipy.sparse
wall, cpu = time.perf_counter(), time.process_time()
a = scipy.io.mmread(sys.argv[1])
print(time.perf_counter() - wall, time.process_time() - cpu, end=" ")
a.tocsr()
print(time.perf_counter() - wall)
"""


def ours(program: Path, path: Path) -> list[float]:
    """Seconds, CPU seconds and peak megabytes of one read."""
    start = time.perf_counter()
    with subprocess.Popen(
        [program, "matrix", path], stdout=subprocess.PIPE, text=True
    ) as process:
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        if status != 0 or f"{ENTRIES} stored" not in process.communicate()[0]:
            sys.exit("the file was not read in full")
    return [seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6]


def theirs(path: Path) -> list[float]:
    """Seconds and CPU seconds of `mmread`, and seconds with `tocsr` after it."""
    output = subprocess.check_output([sys.executable, "-c", READ, path])
    return [float(word) for word in output.split()]


def main() -> None:
    """Prints a row for each order of the entries."""
    build = [
        "cargo",
        "build",
        "-q",
        "--release",
        "-p",
        "matscale-io",
        "--example",
        "convert",
    ]
    subprocess.run(build, cwd=ROOT, check=True)
    program = (
        Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target"))
        / "release/examples/convert"
    )
    result_mb = (12 * ENTRIES + 8 * SIZE) / 1e6
    print(
        "| Order | Ours, s (CPU) | mmread, s (CPU) | With tocsr, s | Ours / mmread | Peak / result |"
    )
    print("|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "matrix.mtx"
        for order, layout in [
            ("By row", "csr"),
            ("By column", "csc"),
            ("Random", "coo"),
        ]:
            subprocess.run([sys.executable, "-c", WRITE, path, layout], check=True)
            runs = [ours(program, path) + theirs(path) for _ in range(RUNS)]
            wall, cpu, peak, peer, peer_cpu, peer_csr = map(
                statistics.median, zip(*runs)
            )
            ratios = sorted(run[0] / run[3] for run in runs)
            print(
                f"| {order} | {wall:.2f} ({cpu:.2f}) | {peer:.2f} ({peer_cpu:.2f}) | {peer_csr:.2f} "
                f"| {ratios[RUNS // 2]:.2f} ({ratios[0]:.2f}-{ratios[-1]:.2f}) "
                f"| {peak / result_mb:.1f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
