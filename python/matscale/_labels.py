"""The labels of a table's lines, and how labelled values are put in their order."""

import dataclasses
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from . import _core
from ._arrays import Array, is_a

# How many labels a message names before it counts the rest.
_NAMED = 5


@dataclasses.dataclass(frozen=True, eq=False)
class Labels:
    """The labels along one axis. `keys` is a pandas index or a list."""

    keys: Any
    name: Any = None

    def listed(self) -> list[Any]:
        """The labels as plain Python values."""
        return self.keys if isinstance(self.keys, list) else list(self.keys.tolist())


def folded(label: Any) -> str:
    """A label as text, without regard to case, spacing and Unicode form."""
    return _core.folded(_text(label))


def partners(wanted: Iterable[Any], given: Iterable[Any]) -> list[int | None]:
    """The place of each of the `wanted` labels among those `given`, by the rule for their text."""
    return _core.partners([*map(_text, wanted)], [*map(_text, given)])


def is_total(label: Any, last: bool) -> bool:
    """Whether a label names a total. In the `last` place `All` and `Total output` do too."""
    return isinstance(label, str) and _core.is_total(_text(label), last)


def _text(label: Any) -> str:
    """A label as text that Rust can hold, which a lone surrogate is not."""
    return str(label).encode(errors="backslashreplace").decode()


def some(labels: Iterable[Any]) -> str:
    """The first few of the labels, for a message."""
    names = list(dict.fromkeys(map(repr, labels)))
    more = f" and {len(names) - _NAMED} more" if len(names) > _NAMED else ""
    return ", ".join(names[:_NAMED]) + more


def in_memory(values: Any) -> Any:
    """A lazy frame or Series, computed. Anything else is returned as it is."""
    if is_a(values, "dask.dataframe", "DataFrame") or is_a(values, "dask.dataframe", "Series"):
        return values.compute()
    return values.collect() if is_a(values, "polars", "LazyFrame") else values


def unlabelled(table: Any) -> Array:
    """The values of a pandas frame or Series, with NaN where one is missing."""
    values: Array = table.to_numpy()
    return np.where(table.isna().to_numpy(), np.nan, values) if values.dtype == object else values


def split(values: Any) -> tuple[Labels | None, Any]:
    """The labels of the last axis of a vector or of several, if there are any, and the rest."""
    values = in_memory(values)
    if isinstance(values, Mapping):
        return Labels(list(values)), np.asarray(list(values.values()))
    if is_a(values, "pandas", "DataFrame"):
        if values.shape[1] != 1:
            return Labels(values.columns), unlabelled(values)
        values = values.iloc[:, 0]
    if is_a(values, "pandas", "Series"):
        return Labels(values.index), unlabelled(values)
    if is_a(values, "xarray", "DataArray") and values.ndim > 0:
        if values.ndim == 2 and values.shape[1] == 1:
            values = values[:, 0]
        dim = values.dims[-1]
        return Labels(values.indexes.get(dim), dim), values.to_numpy()
    if is_a(values, "polars", "DataFrame") and values.width > 1:
        keys, numbers = values.get_columns()[:2]
        if values.width == 2 and (values.height > 1 or not keys.dtype.is_numeric()):
            return Labels(keys.to_list()), numbers.to_numpy()
        return Labels(values.columns), values.to_numpy()
    return None, values


def places(own: Labels, given: Labels, skipped: Collection[Any] | None, what: str) -> Array:
    """Where each of a table's `own` labels stands among those `given`.

    All others must be `skipped`, or name a total. If `skipped` is None there must be no others.
    """
    given = Labels(_in_levels_of(own.keys, given.keys, what))
    wanted, found = own.listed(), given.listed()
    _refuse(_repeats(wanted), f"{what} cannot be matched, as the table repeats")
    _refuse(_repeats(found), f"{what} repeat")
    if isinstance(own.keys, list) and isinstance(given.keys, list):
        exact = {label: place for place, label in enumerate(found)}
        at = np.array([exact.get(label, -1) for label in wanted], np.intp)
    else:
        import pandas as pd

        index = pd.Index(found) if isinstance(given.keys, list) else given.keys
        at = np.array(index.get_indexer(own.keys))
    spare = {int(place): found[place] for place in np.setdiff1d(np.arange(len(found)), at)}
    # A heading is text where a key is a number, and people spell one name in several ways.
    lacking, free = np.flatnonzero(at < 0), list(spare)
    loose = partners((wanted[line] for line in lacking), spare.values())
    for line, partner in zip(lacking, loose, strict=True):
        if partner is not None:
            at[line] = free[partner]
            del spare[free[partner]]
    _refuse([wanted[line] for line in np.flatnonzero(at < 0)], f"{what} lack")
    unknown = [
        label
        for place, label in spare.items()
        if skipped is None
        or not (folded(label) in skipped or is_total(label, place + 1 == len(found)))
    ]
    _refuse(unknown, f"{what} do not match, as the table lacks")
    return at


def require_order(stack: Any, axis: int, targets: Any, what: str) -> None:
    """Raises if a stack's targets have other labels than it, or the same in another order."""
    given, _ = split(targets)
    if given is None or not is_a(stack, "xarray", "DataArray") or stack.ndim < 2:
        return
    pairs = {stack.dims[axis - 2]: None if given.keys is None else given.listed()}
    for dim, outer in zip(stack.dims[-3::-1], getattr(targets, "dims", ())[-2::-1], strict=False):
        if outer != dim and outer in stack.dims:
            raise ValueError(f"{what} must have their dimensions in the order {stack.dims}")
        pairs[dim] = targets.indexes[outer].tolist() if outer in targets.indexes else None
    for dim, labels in pairs.items():
        if labels and dim in stack.indexes and labels != stack.indexes[dim].tolist():
            raise ValueError(f"{what} are not in the batch's order of {dim!r}; use reindex() first")


def stacked(blocks: Sequence[tuple[Labels, Labels]]) -> tuple[Labels, Labels]:
    """The labels of blocks of rows, whose columns must agree."""
    headings = [None if cols.keys is None else cols.listed() for _, cols in blocks]
    for place, own in enumerate(headings):
        if own and headings[0] and own != headings[0]:
            raise ValueError(
                f"block {place} has the columns {some(own)}, but block 0 has {some(headings[0])}; "
                "give them the same order"
            )
    rows = [labels.keys for labels, _ in blocks]
    # Frames that were given no index each count their own rows.
    if any(keys is None for keys in rows) or all(
        is_a(keys, "pandas", "RangeIndex") and keys.start == 0 for keys in rows
    ):
        return Labels(None), blocks[0][1]
    if any(isinstance(keys, list) for keys in rows):
        return Labels([label for labels, _ in blocks for label in labels.listed()]), blocks[0][1]
    return Labels(rows[0].append(rows[1:])), blocks[0][1]


def _in_levels_of(own: Any, given: Any, what: str) -> Any:
    """A MultiIndex with its levels in the order of `own`, as their names say."""
    ours, theirs = (list(getattr(keys, "names", ())) for keys in (own, given))
    pairs = zip(ours, theirs, strict=False)
    if not any(name != other and name is not None and name in theirs for name, other in pairs):
        return given
    if Counter(ours) != Counter(theirs) or len(set(ours)) < len(ours):
        raise ValueError(f"{what} have the levels {theirs}, but the table has {ours}")
    return given.reorder_levels([theirs.index(name) for name in ours])


def _repeats(labels: list[Any]) -> list[Any]:
    return [label for label, count in Counter(labels).items() if count > 1]


def _refuse(labels: list[Any], complaint: str) -> None:
    """Raises if there are any `labels`, and names them."""
    if labels:
        raise ValueError(f"{complaint} the label{'s' * (len(labels) > 1)} {some(labels)}")
