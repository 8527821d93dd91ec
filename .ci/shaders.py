"""Compile each variant of the shaders with Tint and FXC, as far as each has its features.

Usage: shaders.py FOLDER, which holds what `matscale-shader-check FOLDER` wrote, and FXC's library.
"""

import os
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

from browser import result_of

FOLDER = Path(sys.argv[1]).resolve()
VENDORS = Path(__file__).resolve().parent / "vendors"
WINE = {
    "WINEDEBUG": "-all",
    "WINEPREFIX": str(FOLDER / "wine"),
    "WINEDLLOVERRIDES": "d3dcompiler_47=n;mscoree,mshtml=",
}


def fxc(name: str, entry: str) -> str:
    """FXC's complaint, if it refuses. Wine's server would hold a pipe open, so it gets a file."""
    with (FOLDER / "fxc.log").open("w+") as log:
        command = ["wine", "fxc.exe", f"{name}.hlsl", entry]
        failed = subprocess.call(
            command, cwd=FOLDER, env=os.environ | WINE, stdout=log, stderr=log
        )
        log.seek(0)
        return f"exit {failed}: {log.read()}" if failed else ""


def main() -> None:
    shutil.copy(VENDORS / "tint.html", FOLDER)
    build = [
        "x86_64-w64-mingw32-gcc",
        str(VENDORS / "fxc.c"),
        "-o",
        "fxc.exe",
        "-ld3dcompiler_47",
    ]
    subprocess.run(build, cwd=FOLDER, check=True)
    found = result_of(FOLDER / "tint.html", webgpu=True)
    faults = {("Tint", name): fault for name, fault in found.items()}
    for line in (FOLDER / "index.tsv").read_text().splitlines():
        name, _, entry, _, precision, subgroups = line.split("\t")
        if precision == "Single" and subgroups == "false":
            faults["FXC", name] = fxc(name, entry)
    print("Variants compiled:", dict(Counter(compiler for compiler, _ in faults)))
    for (compiler, name), fault in faults.items():
        if fault:
            print(f"{compiler} refuses {name}: {fault}")
    sys.exit(any(faults.values()))


main()
