"""Columns of records and of margins, from pandas, polars, xarray or plain Python, as codes."""

import sys
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from ._arrays import Array, is_a
from ._labels import partners

MISSING = 2**32 - 1


def headings(frame: Any) -> list[Any] | None:
    """The names of a frame's columns, or None if it is no frame."""
    names = getattr(frame, "column_names", getattr(frame, "columns", None))
    return None if names is None else list(names)


def factorize(column: Any) -> tuple[Array, list[Any]]:
    """A place for each value in a list of labels. -1 stands for a missing value, as may a label."""
    if is_a(column, "polars", "Series"):
        if column.dtype.is_integer() and not column.null_count():
            return factorize(column.to_numpy())
        distinct = column.unique(maintain_order=True).drop_nulls()
        places = column.replace_strict(distinct, np.arange(len(distinct)), default=-1)
        return places.to_numpy().astype(np.intp, copy=False), distinct.to_list()
    if is_a(column, "pandas", "Series") or is_a(column, "pandas", "Index"):
        if is_a(column.array, "pandas", "Categorical"):
            return column.array.codes, column.array.categories.tolist()
        places, distinct = column.array.factorize()
        return places, (np.asarray(distinct) if distinct.dtype.kind in "iuf" else distinct).tolist()
    if getattr(column, "ndim", 1) != 1:
        raise ValueError(f"a column must have 1 dimension, not {column.ndim}")
    if isinstance(column, np.ndarray) and column.dtype.kind in "iu" and len(column):
        low, high = int(column.min()), int(column.max())
        if high - low < len(column) and column.dtype != np.uint64:
            places = np.subtract(column, low, dtype=np.intp)
            occurs = np.bincount(places).tolist()
            return places, [low + k if count else None for k, count in enumerate(occurs)]
    values = getattr(column, "to_pylist", getattr(column, "tolist", lambda: column))()
    absent, seen = getattr(sys.modules.get("pandas"), "NA", None), dict[Any, int]()
    found = [-1 if v is absent else seen.setdefault(v, len(seen)) for v in values]
    return np.array(found, np.intp), list(seen)


class Levels:
    """The values of one variable, numbered as they are met."""

    def __init__(self, name: Hashable, absent: Sequence[Any] = ()) -> None:
        self.name, self._absent = name, absent
        self.numbers: dict[Any, int] = {}
        # The latest column's labels and their numbers, as the margins mostly repeat their zones.
        self._labels: list[Any] | None = None
        self._numbers: Array = np.empty(0, np.uint32)

    def missing(self, labels: list[Any]) -> list[bool]:
        """Whether each label is a missing value, or one of the codes for that."""
        texts = {str(code) for code in self._absent}
        # NaN and NaT differ from themselves.
        return [
            v is None or v != v or (bool(texts) and (v in self._absent or str(v) in texts))  # noqa: PLR0124
            for v in labels
        ]

    def code(self, column: Any) -> Array:
        """The number of each value. A label stands for its partner among those known."""
        places, labels = factorize(column)
        if labels != self._labels:
            known, missing = self.numbers, self.missing(labels)
            given = [v for v, gone in zip(labels, missing, strict=True) if not gone]
            twins = {}
            if known and (new := [v for v in given if v not in known]):
                met = set(given)
                spare = [v for v in known if v not in met]
                found = zip(new, partners(new, spare), strict=True)
                twins = {v: spare[k] for v, k in found if k is not None}
            numbers = [
                MISSING if gone else known.setdefault(twins.get(v, v), len(known))
                for v, gone in zip(labels, missing, strict=True)
            ]
            self._numbers = np.array([*numbers, MISSING], np.uint32)
            self._labels = labels
        if np.array_equal(self._numbers[:-1], np.arange(len(labels))):
            return places.astype(np.uint32)
        codes: Array = self._numbers[places]
        return codes

    def words(self) -> list[str]:
        """Each level as messages give it. Text is quoted if it could be taken for a number."""
        kinds = {isinstance(label, str) for label in self.numbers}
        return [repr(label) if len(kinds) > 1 else str(label) for label in self.numbers]


def long_form(names: tuple[Hashable, ...], table: Any, by: Hashable) -> tuple[dict[Any, Any], Any]:
    """A margin as a column for each of `names`, and for `by` if it has that; and its targets.

    Without `names`, the table gives them.
    """
    if is_a(table, "xarray", "DataArray"):
        table = table.to_series()
    if is_a(table, "pandas", "Series"):
        own, targets = list(table.index.names), table
        keys = [table.index.get_level_values(k) for k in range(len(own))]
    elif (found := headings(table)) is not None:
        own, targets = found[:-1], table[found[-1]]
        keys = [table[name] for name in own]
    elif isinstance(table, Mapping) and names:
        own, targets = list(names), list(table.values())
        if len(names) == 1:
            keys = [list(table)]
        elif all(isinstance(key, tuple) and len(key) == len(names) for key in table):
            keys = [[key[k] for key in table] for k in range(len(names))]
        else:
            raise ValueError(f"each key of the margin {names} must be a tuple of as many values")
    else:
        raise TypeError(
            "a margin must be a Series, a DataArray or a long frame, or else a mapping under the "
            f"name of its column; not {type(table).__name__}"
        )
    rest = [name for name in own if by is None or name != by]
    if names and set(rest) != set(names):
        if len(rest) != len(names) or set(rest) & set(names) or (len(rest) > 1 and any(rest)):
            raise ValueError(f"the margin {names} is labelled by {tuple(own)}")
        given = iter(names)
        own = [name if by is not None and name == by else next(given) for name in own]
    columns = dict(zip(own, keys, strict=True))
    return {name: columns[name] for name in (*names, *own)}, targets
