"""Records and their margins, as the codes and numbers that the extension module reads."""

from __future__ import annotations

import dataclasses
import math
import warnings
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from ._arrays import DOUBLE, Array, contiguous, floats, is_a
from ._columns import MISSING, Levels, factorize, headings, long_form
from ._labels import in_memory
from ._margins import Soft

Key = tuple[Hashable, ...]


def each(margins: Any) -> list[tuple[Key | None, Any, float]]:
    """The key, if any, the targets and the strength of each margin."""
    if isinstance(margins, Mapping):
        keyed = [(key if isinstance(key, tuple) else (key,), t) for key, t in margins.items()]
    elif isinstance(margins, list | tuple):
        keyed = [(None, table) for table in margins]  # type: ignore[misc]
    else:
        raise TypeError(f"margins must be a mapping or a list, not {type(margins).__name__}")
    return [
        (key, t.targets, t.strength) if isinstance(t, Soft) else (key, t, math.inf)
        for key, t in keyed
    ]


@dataclasses.dataclass
class Margin:
    """A margin as the extension module reads it."""

    variables: list[int]
    targets: Array
    strength: float
    levels: Array | None = None
    zones: Array | None = None
    # The name and the values of the column that it totals.
    sum: tuple[str, Array] | None = None
    per_cluster: bool = False
    # The column that it totals, or that tells the clusters which it counts.
    column: Hashable = None


class Records:
    """A frame, whose columns are coded as margins ask for them."""

    def __init__(self, frame: Any, by: Hashable, within: Hashable, missing_codes: Any) -> None:
        self.frame = in_memory(frame)
        names = list(self.frame) if isinstance(self.frame, Mapping) else headings(self.frame)
        if names is None:
            raise TypeError(f"the records must be a frame or a mapping, not {type(frame).__name__}")
        self.names, self.by, self.within = names, by, within
        self.count = len(self.frame[names[0]]) if names else 0
        self.index = self.frame.index if is_a(self.frame, "pandas", "DataFrame") else None
        many = isinstance(missing_codes, list | tuple | set | frozenset | np.ndarray)
        self.absent = [*missing_codes] if many else [] if missing_codes is None else [missing_codes]
        self.zones = Levels(by)
        # The column that a margin may have beside those that its key names.
        self.apart = by if within is None else within
        # The columns of the seeds, whose totals are counts.
        self.seed_names: list[Hashable] = []
        self.variables: dict[Hashable, tuple[Levels, Array]] = {}

    def column(self, name: Hashable) -> Any:
        """The column of this name."""
        if self.names.count(name) != 1:
            fault = "repeat the" if name in self.names else "have no"
            raise ValueError(f"the records {fault} column {name!r}; their columns are {self.names}")
        return self.frame[name]

    def variable(self, name: Hashable) -> int:
        """A column's place among the variables."""
        if name not in self.variables:
            levels = Levels(name, self.absent)
            self.variables[name] = levels, levels.code(self.column(name))
        return list(self.variables).index(name)

    def clusters(self, name: Hashable) -> Array:
        """Each record's cluster."""
        return Levels(name).code(self.column(name))

    def numbers(self, name: Hashable) -> Array:
        """A numeric column, with NaN for what is missing."""
        column, what = self.column(name), f"the column {name!r}"
        values = np.asarray(column)
        if values.dtype.kind in "biuf":
            values = contiguous(values.astype(DOUBLE, copy=False))
            codes = [code for code in self.absent if not isinstance(code, str)]
            codes += [float(code) for code in self.absent if _is_numeral(code)]
            return np.where(np.isin(values, codes), np.nan, values) if codes else values
        places, labels = factorize(column)
        absent = Levels(name, self.absent).missing(labels)
        try:
            known = [math.nan if gone else float(v) for v, gone in zip(labels, absent, strict=True)]
        except (TypeError, ValueError) as error:
            raise ValueError(f"{what} must hold numbers, or missing_codes: {error}") from None
        found: Array = np.array([*known, math.nan])[places]
        return found

    def seeds(self, weights: Any) -> Array:
        """The seeds, from a column's name or an array."""
        seeds = self.column(weights) if np.ndim(weights) == 0 else weights
        if is_a(seeds, "pandas", "Series") and self.index is not None:
            seeds = seeds if seeds.index.equals(self.index) else seeds.reindex(self.index)
        return contiguous(floats(seeds, "the weights", DOUBLE))

    def margin(self, key: Key | None, table: Any, strength: float, counts: bool = True) -> Margin:
        """A margin, whose targets are still as they were given."""
        columns, targets = long_form(
            key or (), table, None if self.apart in (key or ()) else self.apart
        )
        zones = None
        if self.by is not None and self.by in columns:
            zones = self.zones.code(columns.pop(self.by))
            if MISSING in zones:
                raise ValueError(f"a target of the margin {tuple(columns)} has no {self.by}")
        found = headings(table)
        heading = found[-1] if found else getattr(table, "name", None)
        is_column = heading in self.names and heading not in (*columns, *self.seed_names)
        if counts and is_column and np.asarray(self.column(heading)[:1]).dtype.kind in "iuf":
            message = (
                f"the targets headed {heading!r} were taken as counts of records; if they are "
                "totals of that column, pass them in sums"
            )
            warnings.warn(message, stacklevel=4)
        places = [self.variable(name) for name in columns]
        levels = np.empty((len(targets), len(columns)), np.uint32)
        for k, (name, values) in enumerate(columns.items()):
            levels[:, k] = self.variables[name][0].code(values)
        return Margin(places, targets, strength, levels, zones)

    def total(self, key: Key | None, table: Any, strength: float) -> Margin:
        """Totals of the column that the key names first, or else the table's last heading."""
        if key is None:
            found = headings(table)
            key = (found[-1] if found else getattr(table, "name", None),)
        name, rest = key[0], key[1:]
        if isinstance(table, Mapping) and not rest and self.apart is not None:
            rest = (self.apart,)
        if not rest and not isinstance(table, Mapping) and np.ndim(table) == 0:
            margin = Margin([], np.reshape(table, 1), strength, np.empty((1, 0), np.uint32))
        else:
            margin = self.margin(rest, table, strength, counts=False)
        return dataclasses.replace(margin, sum=(str(name), self.numbers(name)), column=name)

    def name(self, record: int) -> str:
        """A record, as messages call it."""
        return f"record {record if self.index is None else self.index[[record]].tolist()[0]!r}"

    def wrap(self, values: Array) -> Any:
        """A value for each record, with the frame's index if it has one."""
        if self.index is None:
            return values
        import pandas as pd

        return pd.Series(values, self.index, name="fitted", copy=False)


def _is_numeral(code: Any) -> bool:
    return isinstance(code, str) and code.lstrip("+-").replace(".", "", 1).isdecimal()
