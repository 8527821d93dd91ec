"""Measure the paper's claims, draw them into docs/img, and print the fitted exponents."""

import argparse
import csv
import subprocess
from pathlib import Path

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

ROOT = Path(__file__).resolve().parent.parent
SCHEDULES = ("textbook", "practical")
# Colours that stay apart for colour-blind readers, and a marker to tell them by.
STYLES = {
    "ras": ("#555555", "o"),
    "scaling0": ("#0072b2", "s"),
    "scaling1": ("#d55e00", "^"),
    "scaling2": ("#009e73", "D"),
    "scaling3": ("#cc79a7", "v"),
    "scaling2+3": ("#cc79a7", "v"),
    "scaling0+3": ("#e69f00", "x"),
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
VARIABLES = ("n", "h", "1/ε")
# Tables I and II, as exponents of those. The positive family has m = n², and the others m ∝ n.
TABLES = {
    "positive": {
        "ras": "5/2 1/2 1",
        "scaling0": "7/3 1/3 2/3",
        "scaling1": "2 0 0",
        "scaling2+3": "2 – 0",
    },
    "bounded": {
        "ras": "3/2 1/2 1",
        "scaling0": "4/3 1/3 2/3",
        "scaling1": "3/2 0 0",
        "scaling2+3": "4/3 1/2 0",
    },
    "general": {
        "ras": "2 2 2",
        "scaling0": "2 1/3 2/3",
        "scaling1": "5/2 0 0",
        "scaling0+3": "7/3 1/2 0",
    },
}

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


def plot(axes: Axes, method: str, points: dict[float, float]) -> tuple[Line2D, float]:
    """Plot one method. Returns its line, and the slope of the later half of its points."""
    x, y = np.array(sorted(points.items())).T
    later = slice((len(x) - 1) // 2, None)
    slope = round(np.polyfit(np.log(x[later]), np.log(y[later]), 1)[0], 2) + 0.0
    colour, marker = STYLES[method]
    (line,) = axes.loglog(x, y, color=colour, marker=marker, markersize=4, label=method)
    return line, slope


def save(figure: Figure, path: Path) -> None:
    """Write a figure, with nothing in it that changes from run to run."""
    plain = {"Date": None, "Creator": None} if path.suffix == ".svg" else {}
    figure.savefig(path, metadata=plain)


def exponents(path: Path, rows: list[Row]) -> None:
    """Draw the work against each variable in each case, and print the table of slopes."""
    curves: dict[tuple[str, str, str], dict[float, float]] = {}
    for row in rows:
        curve = curves.setdefault((row["case"], row["method"], row["variable"]), {})
        curve[float(row["value"])] = float(row["entries"])
    figure = Figure(figsize=(9, 8.5), layout="constrained")
    panels = figure.subplots(len(TABLES), len(VARIABLES))
    print("| Case | Method | `n` | `h` | `1/ε` | Largest `n` | Entries there |")
    print("|---|---|--:|--:|--:|--:|--:|")
    for (case, bounds), line in zip(TABLES.items(), panels, strict=True):
        for method in dict.fromkeys(row["method"] for row in rows):
            cells = []
            paper = bounds.get(method, "– – –").split()
            for axes, variable, bound in zip(line, VARIABLES, paper, strict=True):
                _, slope = plot(axes, method, curves[case, method, variable])
                cells.append(f"{slope:.2f}" + ("" if bound == "–" else f" ({bound})"))
                axes.set(xlabel=variable, title=case)
                axes.minorticks_off()
                axes.grid(visible=True, color="#e5e5e5")
            size, entries = max(curves[case, method, "n"].items())
            cells += [f"{size:,.0f}", f"{entries:.1e}".replace("e+0", "e")]
            print("|", " | ".join([case, f"`{method}`", *cells]), "|")
        line[0].set(ylabel="entries touched")
    lines = panels[0, 0].get_lines()
    figure.legend(handles=lines, loc="outside lower center", ncols=6, frameon=False)
    save(figure, path)


def draw(axes: Axes, method: str, points: dict[float, float], bound: str) -> None:
    """Plot one method, with its slope beside the bound."""
    line, slope = plot(axes, method, points)
    label = f"{method}: slope {slope:.2f}, bound {bound}"
    line.set_label(label)
    print(f"{axes.get_title():20} {label}")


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
    save(figure, path)


def main() -> None:
    """Measure and draw the claims."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=ROOT / "docs" / "img")
    parser.add_argument("--format", choices=("svg", "png"), default="svg")
    parser.add_argument(
        "--binary", type=Path, help="a `claims` program that is already built"
    )
    parser.add_argument("--quick", action="store_true", help="leave out the exponents")
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "claims"})
    if not args.quick:
        rows = measure("exponents", args.binary)
        exponents(args.out / f"claims-exponents.{args.format}", rows)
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
