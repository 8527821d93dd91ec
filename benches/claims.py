"""Measure the paper's claims, draw them into docs/img, and print the fitted slopes."""

import argparse
import csv
import subprocess
from pathlib import Path

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure

ROOT = Path(__file__).resolve().parent.parent
SCHEDULES = ("textbook", "practical")
# Colours that stay apart for colour-blind readers, and a marker to tell them by.
STYLES = {
    "ras": ("#555555", "o"),
    "scaling0": ("#0072b2", "s"),
    "scaling1": ("#d55e00", "^"),
    "scaling2": ("#009e73", "D"),
    "scaling3": ("#cc79a7", "v"),
}
# The paper's exponents: of 1/miss in the work, and of the size in the rounds of a step.
WORK_BOUNDS = {
    "ras": "2",
    "scaling0": "2/3",
    "scaling1": "0",
    "scaling2": "1",
    "scaling3": "0",
}
ROUND_BOUNDS = {"scaling1": "1/2", "scaling3": "1/3"}

Row = dict[str, str]


def measure(what: str, binary: Path | None) -> list[Row]:
    """Run one measurement of the `claims` program."""
    cargo = [
        "cargo",
        "run",
        "-q",
        "--release",
        "-p",
        "matscale-bench",
        "--bin",
        "claims",
        "--",
    ]
    command = [str(binary.resolve()), what] if binary else [*cargo, what]
    done = subprocess.run(
        command, cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True
    )
    return list(csv.DictReader(done.stdout.splitlines()))


def draw(axes: Axes, method: str, points: dict[float, float], bound: str) -> None:
    """Plot one method, with the slope of the later half of its points beside the bound."""
    x, y = np.array(sorted(points.items())).T
    later = slice((len(x) - 1) // 2, None)
    slope = round(np.polyfit(np.log(x[later]), np.log(y[later]), 1)[0], 2) + 0.0
    colour, marker = STYLES[method]
    label = f"{method}: slope {slope:.2f}, bound {bound}"
    axes.loglog(x, y, color=colour, marker=marker, markersize=4, label=label)
    print(f"{axes.get_title():20} {label}; last point ({x[-1]:.3g}, {y[-1]:.0f})")


def chart(
    path: Path,
    labels: tuple[str, str, str],
    bounds: dict[str, str],
    points: list[tuple[Row, float, float]],
) -> None:
    """Draw a panel for each schedule. Of the points at one x, the highest counts."""
    figure = Figure(figsize=(9, 4.8), layout="constrained")
    title, x_label, y_label = labels
    print(title)
    figure.suptitle(title)
    places = sorted({x for _, x, _ in points})
    panels = figure.subplots(1, 2, sharex=True, sharey=True)
    for axes, schedule in zip(panels, SCHEDULES, strict=True):
        axes.set(title=f"{schedule} schedule", xlabel=x_label, ylabel=y_label)
        for method, bound in bounds.items():
            highest: dict[float, float] = {}
            for row, x, y in points:
                if (row["schedule"], row["method"]) == (schedule, method):
                    highest[x] = max(y, highest.get(x, y))
            draw(axes, method, highest, bound)
        if places[-1] < 100 * places[0]:
            axes.set_xticks(places, [f"{x:g}" for x in places])
            axes.set_xticks([], minor=True)
        axes.label_outer()
        axes.grid(color="#e5e5e5")
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.17), frameon=False)
    figure.savefig(
        path, metadata={"Date": None, "Creator": None} if path.suffix == ".svg" else {}
    )


def main() -> None:
    """Measure and draw both claims."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=ROOT / "docs" / "img")
    parser.add_argument("--format", choices=("svg", "png"), default="svg")
    parser.add_argument(
        "--binary", type=Path, help="a `claims` program that is already built"
    )
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "claims"})
    rows = measure("accuracy", args.binary)
    chart(
        args.out / f"claims-accuracy.{args.format}",
        (
            "Work against accuracy on an upper-triangular matrix",
            "1 / weighted miss",
            "passes",
        ),
        WORK_BOUNDS,
        [(row, 1 / float(row["miss"]), float(row["passes"])) for row in rows],
    )
    rows = measure("rounds", args.binary)
    chart(
        args.out / f"claims-rounds.{args.format}",
        ("Rounds in one step, for the worst number of spikes", "columns", "rounds"),
        ROUND_BOUNDS,
        [(row, float(row["size"]), float(row["rounds"])) for row in rows],
    )


if __name__ == "__main__":
    main()
