"""Compile each variant of the shaders with Tint, FXC and RADV, as far as each has its features.

Usage: shaders.py FOLDER. The folder holds what `matscale-shader-check` wrote, and the programs that
the CI step has built from `vendors/`. RADV's code also shows what an ordinary entry costs.
"""

import os
import re
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

from browser import result_of

FOLDER = Path(sys.argv[1]).resolve()
RADV = {"RADV_FORCE_FAMILY": "navi21", "RADV_DEBUG": "shaders,shaderstats,nocache"}
WINE = {
    "WINEDEBUG": "-all",
    "WINEPREFIX": str(FOLDER / "wine"),
    "WINEDLLOVERRIDES": "d3dcompiler_47=n;mscoree,mshtml=",
}
# The reductions of stored entries, with the buffers that they load from for each entry.
LOADS = {"Dense-Single-Single-true": 2, "Sparse-Single-Single-true": 3}
MOST_INSTRUCTIONS = 4


def run(command: list[str], variables: dict[str, str]) -> tuple[str, str]:
    """The fault of a compiler, if any, and all that it printed."""
    done = subprocess.run(
        command, cwd=FOLDER, env=os.environ | variables, capture_output=True, text=True, check=False
    )
    printed = done.stdout + done.stderr
    return (f"exit {done.returncode}: {printed[-2000:]}" if done.returncode else ""), printed


def main() -> None:
    shutil.copy(Path(__file__).parent / "vendors/tint.html", FOLDER)
    found = result_of(FOLDER / "tint.html", webgpu=True)
    faults = {("Tint", name): fault for name, fault in found.items()}
    for line in (FOLDER / "index.tsv").read_text().splitlines():
        name, entry, hlsl_entry, bindings, precision, subgroups = line.split("\t")
        fault, code = run(["./radv", f"{name}.spv", entry, bindings], RADV)
        faults["RADV", name] = fault or ("" if "s_endpgm" in code else "no code of AMD's")
        (FOLDER / f"{name}.s").write_text(code)
        if precision == "Single" and subgroups == "false":
            faults["FXC", name] = run(["wine", "fxc.exe", f"{name}.hlsl", hlsl_entry], WINE)[0]
    print("Variants compiled:", dict(Counter(compiler for compiler, _ in faults)))
    for (compiler, name), fault in faults.items():
        if fault:
            print(f"{compiler} refuses {name}: {fault}")
    sys.exit(any(faults.values()))


main()
