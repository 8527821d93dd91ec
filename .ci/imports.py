"""Fails if the modules of a crate import each other in a circle, or against the order of its layers.

Usage: imports.py SOURCE_FOLDER...
       imports.py --layers PAGE SOURCE_FOLDER

At each level a file or a folder is one node, and so is what their parent itself defines. A name
that a parent only passes on counts as its first owner's. The layers are the rows of the first table
under "## Layers" in PAGE, from the top down; its second column names their modules.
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


def imports(root: Path) -> Iterator[tuple[Module, Module]]:
    """Each module outside the tests, with each other module that it names."""
    uses = {}
    for file in sorted(root.rglob("*.rs")):
        code = re.sub(r"//.*|pub\(in [\w:]+\)", "", file.read_text())
        code = code.split("mod tests {")[0]
        # In a module that is written inline, `super` is this file.
        code = re.sub(
            r"(?ms)^\S* ?mod \w+ \{$.*?^\}",
            lambda m: re.sub(r"(?<!:)super::", "", m[0]),
            code,
        )
        code = re.sub(r"\buse (\w+) as (\w+);", r"use \1::\2;", code)
        if "tests" not in (home := module_of(file, root)):
            uses[home] = list(paths(code))
    for home, found in uses.items():
        for target in sorted({owner(path, home, uses) for path in found} - {home}):
            yield home, target


def circles(root: Path) -> Iterator[str]:
    """A circle among the children of each module, where there is any."""
    graphs: dict[Module, dict[str, set[str]]] = defaultdict(lambda: defaultdict(set))
    for home, target in imports(root):
        level = 1
        while home[:level] == target[:level]:
            level += 1
        importer, imported = (
            "::".join(("crate", *one[:level])) for one in (home, target)
        )
        graphs[home[: level - 1]][importer].add(imported)
    for graph in graphs.values():
        try:
            TopologicalSorter(graph).prepare()
        except CycleError as error:
            yield f"{root}: {' imports '.join(reversed(error.args[1]))}"


def layers(page: Path) -> dict[str, int]:
    """The row of the table that each top-level module is in."""
    section = page.read_text().split("\n## Layers\n")[1]
    rows = re.findall(r"(?m)(?:^\|.*\n)+", section)[0].splitlines()[2:]
    return {
        name: depth
        for depth, row in enumerate(rows)
        for name in re.findall(r"`(\w+)(?:/|\.rs)`", row.split("|")[2])
    }


def layer_faults(page: Path, root: Path) -> Iterator[str]:
    """Each import that points upwards, and each module that only the page or the code has."""
    depth = layers(page)
    # The crate's root only passes names on, and so is in no layer.
    found = [(home, target) for home, target in imports(root) if home and target]
    modules = {module[0] for pair in found for module in pair}
    for name in sorted(modules - depth.keys()):
        yield f"{page}: no layer holds {name}"
    for name in sorted(depth.keys() - modules):
        yield f"{page}: {root} has no module {name}"
    for home, target in found:
        if {home[0], target[0]} <= depth.keys() and depth[target[0]] < depth[home[0]]:
            yield f"{root}: {'::'.join(home)} imports {'::'.join(target)}, which lies above it"


if __name__ == "__main__":
    if sys.argv[1] == "--layers":
        faults = list(layer_faults(*map(Path, sys.argv[2:])))
    else:
        faults = [fault for root in sys.argv[1:] for fault in circles(Path(root))]
    sys.exit("\n".join(faults) or None)
