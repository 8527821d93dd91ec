"""Fails if the modules of a crate import each other in a circle.

Usage: imports.py SOURCE_FOLDER...

At each level a file or a folder is one node, and so is what their parent itself defines. A name
that a parent only passes on counts as its first owner's.
"""

import re
import sys
from collections import defaultdict
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

Module = tuple[str, ...]


def module_of(file: Path, root: Path) -> Module:
    parts = file.relative_to(root).with_suffix("").parts
    return parts[:-1] if parts[-1] == "mod" or parts in (("lib",), ("main",)) else parts


def paths(code: str) -> Iterator[Module]:
    """Every path in the code, with the braces of imports multiplied out."""
    inner = re.compile(r"((?:\w+::)+)\{([^{}]*)\}")
    while inner.search(code):
        code = inner.sub(
            lambda m: ",".join(m[1] + item.strip() for item in m[2].split(",")), code
        )
    return (tuple(path.split("::")) for path in re.findall(r"\w+(?:::\w+)+", code))


def owner(
    path: Module, home: Module, uses: dict[Module, list[Module]], hops: int = 3
) -> Module:
    """The module of this crate that a path in `home` leads to; `home` if it leads to none."""
    at = () if path[0] == "crate" else home
    rest = list(path[1:] if path[0] == "crate" else path)
    while rest and (rest[0] == "super" or (*at, rest[0]) in uses):
        name = rest.pop(0)
        at = at[:-1] if name == "super" else (*at, name)
    if at != home and rest and hops:
        for passed_on in uses.get(at, []):
            if (
                passed_on[-1] == rest[0]
                and (first := owner(passed_on, at, uses, hops - 1)) != at
            ):
                return first
    return at


def circle(root: Path) -> list[str]:
    uses = {}
    for file in sorted(root.rglob("*.rs")):
        code = re.sub(r"//.*", "", file.read_text()).split("mod tests {")[0]
        code = re.sub(r"\buse (\w+) as (\w+);", r"use \1::\2;", code)
        if "tests" not in (home := module_of(file, root)):
            uses[home] = list(paths(code))
    graph: dict[str, set[str]] = defaultdict(set)
    for home, found in uses.items():
        for target in {owner(path, home, uses) for path in found} - {home}:
            level = 1
            while home[:level] == target[:level]:
                level += 1
            importer, imported = (
                "::".join(("crate", *one[:level])) for one in (home, target)
            )
            graph[importer].add(imported)
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return list(reversed(error.args[1]))
    return []


if __name__ == "__main__":
    circles = {root: found for root in sys.argv[1:] if (found := circle(Path(root)))}
    for root, found in circles.items():
        print(f"{root}: {' imports '.join(found)}")
    sys.exit(bool(circles))
