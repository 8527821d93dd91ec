"""Accuracy against time."""

import inputs
import matplotlib.pyplot as plt
import solves
import transport
from inputs import Setup
from race import curve

TOLERANCES = [1e-1, 1e-3, 1e-5, 1e-7, 1e-9]


def draw(setup: Setup) -> None:
    """Writes `accuracy.svg`. Each point is a whole run, at one tolerance."""
    name, costs = inputs.colour_costs(setup, setup.size(2000))
    field = transport.contenders(costs, 1e-3)
    matrices = dict(inputs.hard_matrices(setup))
    largest = max(matrices, key=lambda name: matrices[name].nnz)
    panels = {
        f"{name}, {len(costs):,} a side, reg 1e-3": [
            field[key]
            for key in ("matscale", "POT sinkhorn", "RegOT splr", "RegOT ssns")
        ],
        largest: [
            solves.scale(matrices[largest]),
            *solves.sparse_peers(matrices[largest]),
        ],
    }
    plt.switch_backend("svg")
    plt.rcParams["svg.fonttype"] = "none"
    figure, axes = plt.subplots(
        1, 2, figsize=(10, 3.8), sharey=True, layout="constrained"
    )
    limit = 2 if setup.quick else 10
    for panel, (title, contenders) in zip(axes, panels.items(), strict=True):
        for contender in contenders:
            points = curve(contender, TOLERANCES, limit)
            ending = "" if len(points) == len(TOLERANCES) else f" (cut at {limit} s)"
            times, misses = (
                [point[0] for point in points],
                [point[1] for point in points],
            )
            panel.loglog(times, misses, "o-", label=contender.name + ending)
        panel.set(title=title, xlabel="Seconds")
        panel.grid(alpha=0.3)
        panel.legend()
    axes[0].set_ylabel("Largest relative miss")
    figure.savefig(setup.out / "accuracy.svg", metadata={"Date": None, "Creator": None})
