"""Compile every variant of the shaders for an AMD card, and count what an ordinary entry costs.

Usage: radv.py FOLDER, which holds what `matscale-shader-check FOLDER` wrote. It needs gcc, Vulkan's
headers and Mesa's drivers, but no card.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

FOLDER = Path(sys.argv[1])
CARD = {"RADV_FORCE_FAMILY": "navi21", "RADV_DEBUG": "shaders,nocache"}
# The reductions of ordinary entries, with the loads that an entry takes.
LOADS = {"Dense-Single-Single-true": 2, "Sparse-Single-Single-true": 3}
MOST_INSTRUCTIONS = 4


def instructions_per_entry(code: str, loads: int) -> float:
    """Vector instructions for each multiply-add, in the loop that loads the most for them."""
    blocks = re.split(r"^BB\d+:", code, flags=re.MULTILINE)
    body = max(blocks, key=lambda block: block.count("\tbuffer_load"))
    entries = body.count("\tv_fmac_f32")
    assert body.count("\tbuffer_load") == loads * entries > 0, body
    # The loop's condition is one more, in a block of its own.
    return (body.count("\tv_") + 1) / entries


def main() -> None:
    source = Path(__file__).parent / "vendors/radv.c"
    subprocess.run(["gcc", source, "-o", FOLDER / "radv", "-lvulkan"], check=True)
    variants = [
        line.split("\t") for line in (FOLDER / "index.tsv").read_text().splitlines()
    ]
    triples = [word for row in variants for word in (f"{row[0]}.spv", row[1], row[3])]
    done = subprocess.run(
        ["./radv", *triples],
        cwd=FOLDER,
        env=os.environ | CARD,
        stderr=subprocess.PIPE,
        check=False,
    )
    parts = re.split(r"^=== (.*)\.spv$", done.stderr.decode(), flags=re.MULTILINE)
    codes = dict(zip(parts[1::2], parts[2::2], strict=True))
    assert done.returncode == 0, (
        f"RADV stopped at {list(codes)[-1:]}: {parts[-1][-2000:]}"
    )
    assert all("s_endpgm" in codes[row[0]] for row in variants), (
        "the driver is not RADV"
    )
    print(f"RADV compiles {len(codes)} variants")
    for name, loads in LOADS.items():
        count = instructions_per_entry(codes[name], loads)
        print(
            f"Vector instructions for an ordinary entry, {name.split('-')[0].lower()}: {count}"
        )
        assert count <= MOST_INSTRUCTIONS


main()
