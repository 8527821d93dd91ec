"""The results, as Markdown."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from race import Result


def figure(value: float) -> str:
    """Three significant digits, without an exponent."""
    return f"{value:,.0f}" if value >= 99.5 else f"{value:.3g}"


def milliseconds(result: Result) -> str:
    """The median, and half the range as a share of it."""
    spread = (max(result.seconds) - min(result.seconds)) / result.median / 2
    return f"{figure(1e3 * result.median)} ±{spread:.0%}"


def verdict(target: str, met: bool) -> str:
    """A target, marked if it was missed."""
    return target if met else f"{target}, **missed**"


@dataclass
class Table:
    """Rows under a heading. By default they set our time beside the fastest peer's."""

    title: str
    columns: Sequence[str] = (
        "Case",
        "Ours, ms",
        "Against",
        "Theirs, ms",
        "Ratio",
        "Target",
    )
    rows: list[Sequence[str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def add(self, *cells: str) -> None:
        """Adds a row, and shows it."""
        print(" | ".join(cells), flush=True)
        self.rows.append(cells)

    def compare(
        self, case: str, results: Sequence[Result], target: float | None
    ) -> float | None:
        """Adds a row for `results`, ours first. Returns the ratio, if a peer has finished."""
        ours, *peers = results
        best = min(peers, key=lambda peer: peer.median)
        wanted = f"{target:.2g}×" if target else ""
        if not best.seconds:
            names = "; ".join(f"{peer.name}: {peer.failure}" for peer in peers)
            self.add(case, milliseconds(ours), names, "", "", wanted)
            return None
        ratio = best.median / ours.median
        wanted = verdict(wanted, ratio >= (target or 0))
        self.add(
            case,
            milliseconds(ours),
            best.name,
            milliseconds(best),
            f"{figure(ratio)}×",
            wanted,
        )
        others = [
            f"{peer.name} {peer.failure or figure(1e3 * peer.median) + ' ms'}"
            for peer in peers
            if peer is not best
        ]
        if others:
            self.notes.append(f"{case}: {'; '.join(others)}.")
        return ratio

    def markdown(self) -> str:
        """The table as the manual shows it, without targets, and what the other peers did."""
        kept = [k for k, name in enumerate(self.columns) if name != "Target"]
        whole = [self.columns, ["---"] * len(self.columns), *self.rows]
        rows = [[row[k] for k in kept] for row in whole]
        lines = [
            f"### {self.title}",
            "",
            *(f"| {' | '.join(row)} |" for row in rows),
            "",
        ]
        if self.notes:
            notes = (f"- {note}" for note in self.notes)
            lines += [
                "<details><summary>The other peers</summary>",
                "",
                *notes,
                "",
                "</details>",
                "",
            ]
        return "\n".join(lines)
