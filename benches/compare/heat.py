"""Heat maps of a peer's time over ours."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from race import Result
from table import figure

# The colours run from red to blue over this many decades on each side of 1.
DECADES = 2


@dataclass
class Cell:
    """A ratio, and how it is written."""

    ratio: float
    text: str

    @staticmethod
    def of(results: Sequence[Result], patience: float) -> "Cell":
        """The best peer's time over ours; `patience` is how long a peer was waited for."""
        ours, *peers = results
        ratio = min(peer.median for peer in peers) / ours.median
        if ratio < math.inf:
            return Cell(ratio, figure(ratio))
        if any(peer.failure == "unfinished" for peer in peers):
            return Cell(patience, f">{patience:g}")
        return Cell(math.inf, "fails")


def draw(
    path: Path,
    panels: Sequence[Mapping[str, Sequence[Sequence[Cell]]]],
    down: tuple[str, Sequence[int]],
    across: tuple[str, Sequence[int]],
) -> None:
    """Writes rows of titled panels. `down` and `across` name the cells' axes and their values."""
    plt.switch_backend("svg")
    plt.rcParams["svg.fonttype"] = "none"
    rows, cols = len(panels), len(panels[0])
    picture, axes = plt.subplots(
        rows, cols, figsize=(3.3 * cols, 0.4 + 2.3 * rows), layout="constrained"
    )
    titled = (item for row in panels for item in row.items())
    places = range(len(across[1])), range(len(down[1]))
    for panel, (title, cells) in zip(axes.flat, titled, strict=True):
        ratios = [[min(cell.ratio, 10**DECADES) for cell in row] for row in cells]
        # The darkest colours would hide the text.
        limit = 1.6 * DECADES
        panel.pcolormesh(
            *places, np.log10(ratios), cmap="RdBu", vmin=-limit, vmax=limit
        )
        for row, col in np.ndindex(len(down[1]), len(across[1])):
            panel.text(col, row, cells[row][col].text, ha="center", va="center")
        panel.set_xticks(places[0], across[1])
        panel.set_yticks(places[1], down[1])
        panel.set_title(title)
    picture.supxlabel(across[0])
    picture.supylabel(down[0])
    picture.savefig(path, metadata={"Date": None, "Creator": None})
