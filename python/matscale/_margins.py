"""Margins that may give way, in place of targets."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ._arrays import Array


@dataclasses.dataclass(frozen=True)
class Free:
    """No target on this side: its sums fall as they may.

    Examples
    --------
    >>> from matscale import scale
    >>> scale([[1, 3], [2, 2]], rows=[8, 1], cols=Free()).matrix().round(6).tolist()
    [[2.0, 6.0], [0.5, 0.5]]
    """


@dataclasses.dataclass(frozen=True)
class Soft:
    """Targets that give way.

    A sum that would otherwise be `z` becomes `target**k * z**(1 - k)`, where
    `k = strength / (1 + strength)`. An infinite strength is exact. In transport the strength is in
    the units of the costs, as POT's `reg_m`. Outside `rake` and `fit` it may be 0, which is free,
    and each line may have its own.

    Examples
    --------
    >>> from matscale import scale
    >>> scale([[1, 3]], rows=Soft([16], 1), cols=Free()).matrix().round(6).tolist()
    [[2.0, 6.0]]
    """

    targets: Any
    strength: Any

    def __post_init__(self) -> None:
        if isinstance(self.strength, int | float) and not self.strength >= 0:
            raise ValueError(f"a strength must be 0 or more, not {self.strength!r}")


@dataclasses.dataclass(frozen=True)
class Between:
    """Sums that must lie in a range. A line's factor is 1 unless its sum is at a bound.

    Equal bounds are an exact target. With a finite `strength` the bounds give way, as in `Soft`.

    Examples
    --------
    >>> from matscale import scale
    >>> scale([[1, 3], [2, 2]], rows=Between(0, [2, 9]), cols=Free()).matrix().round(6).tolist()
    [[0.5, 1.5], [2.0, 2.0]]
    """

    low: Any = 0.0
    high: Any = math.inf
    strength: Any = math.inf


class Departure(NamedTuple):
    """A line that is off its soft target, or within its range."""

    side: str
    """Either "rows" or "cols"."""
    line: int
    """Its position."""
    target: float
    """Its target, or the bound that is nearest to its sum."""
    sum: float


class Rules(NamedTuple):
    """Margins as the extension module takes them."""

    table: Array
    """Each line's low bound, high bound and strength, along the last axis."""


GIVING = (Free, Soft, Between)


def parts(margin: Free | Soft | Between) -> tuple[Any, Any, Any]:
    """The low bounds, the high bounds and the strengths, as they were given."""
    if isinstance(margin, Soft):
        return margin.targets, margin.targets, margin.strength
    bounds = Between() if isinstance(margin, Free) else margin
    return bounds.low, bounds.high, bounds.strength


def remade(side: Any, change: Callable[[Any], Any]) -> Any:
    """A side with its targets, or each part of its margin, changed."""
    if isinstance(side, GIVING):
        return Between(*map(change, parts(side)))
    return None if side is None else change(side)


def ruled(side: Any, read: Callable[[Any], Array]) -> Any:
    """A side as the extension module takes it. `read` gives a value for each line."""
    if not isinstance(side, GIVING):
        return None if side is None else read(side)
    return Rules(np.stack(np.broadcast_arrays(*map(read, parts(side))), axis=-1))
