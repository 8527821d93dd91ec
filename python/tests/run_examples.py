"""Usage: run_examples.py PAGE...  Runs each Markdown page's `python` blocks, as one script."""

import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path


def blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def run(page):
    """Runs them in a scratch folder that holds a copy of `examples`."""
    script = "\n".join(blocks(page))
    if not script:
        raise ValueError(f"{page} has no Python example")
    with tempfile.TemporaryDirectory() as scratch:
        shutil.copytree(Path(__file__).parents[2] / "examples", Path(scratch, "examples"))
        Path(scratch, "page.py").write_text(script)
        subprocess.run([sys.executable, "page.py"], cwd=scratch, check=True)


if __name__ == "__main__":
    for name in sys.argv[1:]:
        run(Path(name))
