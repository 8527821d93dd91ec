"""Reads pandas and polars frames and xarray's arrays, and answers in their kind."""

import re
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypedDict

import numpy as np

from . import _core
from ._arrays import Array, is_a
from ._labels import Labels, folded, is_total, some, unlabelled

_KEY_WORDS = (
    {"origin", "origins", "orig", "from", "o", "source", "row"},
    {"destination", "destinations", "dest", "to", "d", "target", "col", "column"},
)
_MARK = re.compile(r"[<≤].*|\W*[^\W\d]{0,3}\W*|n/a", re.IGNORECASE)
_NAME_THEM = "name its columns with row_key=, col_key= and value="


class ReadingWarning(UserWarning):
    """A table may have been misread. The message names the keyword that settles it."""


class Reading(TypedDict, total=False):
    """The keywords that say how a labelled table is read. `scale` describes them."""

    row_key: Any
    col_key: Any
    value: Any
    where: Mapping[Any, Any] | None
    skip: Any
    missing: Literal["zero"] | None
    layout: Literal["wide"] | None


class Table:
    """A labelled table. `values` is a matrix; or with `pattern`, the entries of a CSR one."""

    values: Array
    labels: tuple[Labels, Labels]
    pattern: tuple[Array, Array] | None = None

    def wrap(self, values: Array) -> Any:
        """The table with other values."""
        raise NotImplementedError

    def vector(self, axis: int, values: Array) -> Any:
        """A value for each line, with its label."""
        raise NotImplementedError


def is_table(a: object) -> bool:
    """Whether `read_table` takes this."""
    kinds = (("pandas", "DataFrame"), ("polars", "DataFrame"), ("xarray", "DataArray"))
    return any(is_a(a, *kind) for kind in kinds)


def skipped(reading: Reading) -> dict[str, Any]:
    """The labels of `skip=`, by their folded text."""
    labels = reading.get("skip")
    return {folded(label): label for label in _several(() if labels is None else labels)}


def read_table(a: Any, reading: Reading | None, merges: bool) -> Table:
    """Reads a table as `reading` says. A caller that has no such keywords hears no doubts.

    With `merges`, lines of a long table may repeat a pair.
    """
    keywords = reading or Reading()
    if unknown := keywords.keys() - Reading.__optional_keys__:
        raise TypeError(f"unexpected keyword argument {some(unknown)}")
    for name, choice in (("missing", "zero"), ("layout", "wide")):
        if keywords.get(name) not in (None, choice):
            raise ValueError(f"{name} must be {choice!r} or None")
    keys = [keywords.get("row_key"), keywords.get("col_key"), keywords.get("value")]
    skip, where = skipped(keywords), keywords.get("where") or {}
    table: Table
    if is_a(a, "xarray", "DataArray"):
        if where or any(key is not None for key in keys):
            raise TypeError("a DataArray has no columns to name; choose its cells with sel()")
        table = _Xarray(a, skip)
    elif keys[1] is None and keys[2] is None:
        frame = _without(_filtered(a, where), [name for name in where if name != keys[0]])
        table = (_Polars if _is_polars(a) else _Pandas)(frame, keys[0], skip)
    elif any(key is None for key in keys) or len(set(keys)) < 3 or keywords.get("layout"):
        raise TypeError(f"to read a table as long, {_NAME_THEM}, all different, and no layout=")
    else:
        table = _Long(_filtered(a, where), keys, skip, merges)
    if keywords.get("missing"):
        table.values = _zeroed(table.values)
    if reading is not None and table.pattern is None:
        _doubt(table, keys[0] is None and not keywords.get("layout"))
    return table


class _Pandas(Table):
    def __init__(self, frame: Any, key: Any, skip: dict[str, Any]) -> None:
        if key is not None:
            keys = _column(frame, key)
            frame = frame.set_index(key) if key in frame.columns else frame.set_axis(keys)
        if skip:
            rows, cols = _kept(skip, frame.index, frame.columns)
            frame = frame.iloc[rows, cols]
        self.values, self.labels = unlabelled(frame), (Labels(frame.index), Labels(frame.columns))

    def wrap(self, values: Array) -> Any:
        import pandas as pd

        return pd.DataFrame(values, self.labels[0].keys, self.labels[1].keys, copy=False)

    def vector(self, axis: int, values: Array) -> Any:
        return _vector(False, self.labels[axis], values)


class _Polars(Table):
    """Its rows are labelled by `key`, or by its one column that holds no numbers, or not at all."""

    def __init__(self, frame: Any, key: Any, skip: dict[str, Any]) -> None:
        import polars as pl

        texts = [
            name
            for name, kind in frame.schema.items()
            if not (kind.is_numeric() or kind in (pl.Boolean, pl.Null) or folded(name) in skip)
        ]
        key = texts[0] if key is None and len(texts) == 1 else key
        if skip:
            rows, cols = _kept(skip, [] if key is None else _column(frame, key), frame.columns)
            frame = frame.select(frame.columns[col] for col in cols)
            frame = frame if key is None else frame[rows]
        self._keys = None if key is None else _column(frame, key)
        self._order, numbers = frame.columns, _without(frame, [] if key is None else [key])
        decimals = pl.selectors.decimal().cast(pl.Float64)
        self.values = numbers.with_columns(decimals).to_numpy()
        names = None if self._keys is None else self._keys.to_list()
        self.labels = (Labels(names, key), Labels(numbers.columns, "column"))

    def wrap(self, values: Array) -> Any:
        import polars as pl

        frame = pl.DataFrame(values, self.labels[1].keys, orient="row")
        return frame if self._keys is None else frame.with_columns(self._keys).select(self._order)

    def vector(self, axis: int, values: Array) -> Any:
        return values if self._keys is None else _vector(True, self.labels[axis], values)


class _Xarray(Table):
    def __init__(self, array: Any, skip: dict[str, Any]) -> None:
        if array.ndim != 2:
            raise ValueError(f"the matrix must have 2 dimensions, not {array.ndim}")
        if skip:
            kept = _kept(skip, *(array.indexes.get(dim, []) for dim in array.dims))
            pairs = zip(array.dims, kept, strict=True)
            array = array.isel({dim: lines for dim, lines in pairs if dim in array.indexes})
        self._array, self.values = array, array.to_numpy()
        rows, cols = (Labels(array.indexes.get(dim), dim) for dim in array.dims)
        self.labels = (rows, cols)

    def wrap(self, values: Array) -> Any:
        # The encoding of the seed's file may be that of integers.
        return self._array.copy(deep=False, data=values).drop_encoding()

    def vector(self, axis: int, values: Array) -> Any:
        import xarray as xr

        line = self._array.isel({self._array.dims[1 - axis]: 0}, drop=True)
        return xr.DataArray(values, line.coords, line.dims)


class _Long(Table):
    """A line for each entry. The answer is the same lines, with new values."""

    def __init__(self, frame: Any, keys: list[Any], skip: dict[str, Any], merges: bool) -> None:
        if skip:
            *lines, cols = _kept(skip, *(_column(frame, key) for key in keys[:2]), frame.columns)
            names = set(frame.columns) - {frame.columns[col] for col in cols}
            frame = _without(_lines(frame, np.intersect1d(lines[0], lines[1])), list(names))
        (origins, rows), (destinations, cols) = (_coded(frame, key) for key in keys[:2])
        origins, rows = _ordered(*_respelled(origins, rows, cols), [])
        destinations, cols = _ordered(*_respelled(destinations, cols, rows), origins)
        self._frame, self._value, self._order = frame, keys[2], np.lexsort((cols, rows))
        rows, cols = rows[self._order], cols[self._order]
        repeats = np.flatnonzero((np.diff(rows) == 0) & (np.diff(cols) == 0))
        if len(repeats):
            pair = (origins[rows[repeats[0]]], destinations[cols[repeats[0]]])
            if not merges:
                raise ValueError(f"several lines have the pair {pair}; choose one with where=")
            _doubt_merging(frame, keys, self._order[repeats], self._order[repeats + 1])
        column = _column(frame, keys[2])
        self.values = (column.to_numpy() if _is_polars(frame) else unlabelled(column))[self._order]
        starts = np.searchsorted(rows, np.arange(len(origins) + 1))
        self.pattern = (starts.astype(np.int64), cols.astype(np.int64))
        self.labels = (Labels(origins, keys[0]), Labels(destinations, keys[1]))

    def wrap(self, values: Array) -> Any:
        lines = np.empty_like(values)
        lines[self._order] = values
        if _is_polars(self._frame):
            import polars as pl

            return self._frame.with_columns(pl.Series(self._value, lines))
        frame = self._frame.copy()
        frame[self._value] = lines
        return frame

    def vector(self, axis: int, values: Array) -> Any:
        return _vector(_is_polars(self._frame), self.labels[axis], values)


def _is_polars(frame: Any) -> bool:
    return is_a(frame, "polars", "DataFrame")


def _vector(is_polars: bool, labels: Labels, values: Array) -> Any:
    if is_polars:
        import polars as pl

        name = "label" if labels.name == "value" else labels.name
        return pl.DataFrame({name: labels.keys, "value": values})
    import pandas as pd

    index = pd.Index(labels.keys, name=labels.name) if labels.name is not None else labels.keys
    return pd.Series(values, index, copy=False)


def _several(labels: Any) -> Sequence[Any]:
    is_one = isinstance(labels, str | bytes) or not hasattr(labels, "__iter__")
    return [labels] if is_one else list(labels)


def _column(frame: Any, name: Any) -> Any:
    """The column, or the level of a pandas index, that has this heading."""
    headings = list(frame.columns)
    if headings.count(name) == 1:
        return frame[name]
    if not _is_polars(frame) and name in frame.index.names:
        return frame.index.get_level_values(name).to_series()
    raise ValueError(f"the table has no single column {name!r}; name one of {some(headings)}")


def _lines(frame: Any, lines: Array) -> Any:
    return frame[lines] if _is_polars(frame) else frame.iloc[lines]


def _without(frame: Any, names: list[Any]) -> Any:
    if not names:
        return frame
    return frame.drop(names) if _is_polars(frame) else frame.drop(columns=names, errors="ignore")


def _filtered(frame: Any, where: Mapping[Any, Any]) -> Any:
    for name, wanted in where.items():
        cells, wanted = _column(frame, name).to_list(), _several(wanted)
        if absent := set(wanted) - set(cells):
            raise ValueError(
                f"no line has {some(absent)} in the column {name!r}; "
                f"give where= one of {some(cells)}"
            )
        frame = _lines(frame, np.flatnonzero([cell in wanted for cell in cells]))
    return frame


def _kept(skip: dict[str, Any], *axes: Any) -> list[Array]:
    """The places along each axis whose labels `skip` does not name. It must name only such."""
    names = [[folded(label) for label in axis] for axis in axes]
    if unused := set(skip).difference(*names):
        labels = some(skip[name] for name in sorted(unused))
        raise ValueError(f"no row or column is labelled {labels}; correct skip=")
    return [np.flatnonzero([name not in skip for name in axis]) for axis in names]


def _coded(frame: Any, key: Any) -> tuple[list[Any], Array]:
    """The distinct keys of a column as they first appear, and the number of each line's key."""
    column = _column(frame, key)
    absent = np.asarray(column.is_null() if _is_polars(frame) else column.isna())
    if absent.any():
        raise ValueError(f"the column {key!r} is empty on line {absent.argmax()}; name every key")
    seen: dict[Any, int] = {}
    codes = np.array([seen.setdefault(cell, len(seen)) for cell in column.to_list()], np.intp)
    return list(seen), codes


def _respelled(names: list[Any], codes: Array, partners: Array) -> tuple[list[Any], Array]:
    """Joins keys that are spelled differently, unless they have lines for the same pair."""
    firsts: dict[str, int] = {}
    joined = np.array([firsts.setdefault(folded(n), k) for k, n in enumerate(names)], np.intp)
    if len(firsts) == len(names):
        return names, codes
    before, after = (np.unique([own, partners], axis=1).size for own in (codes, joined[codes]))
    if after < before:
        other = int(np.flatnonzero(joined != np.arange(len(names)))[0])
        _warn(
            f"kept {names[joined[other]]!r} and {names[other]!r} apart, since such keys have their "
            "own lines for the same pairs; spell them alike if they are one",
            depth=2,
        )
        return names, codes
    kept, codes = np.unique(joined[codes], return_inverse=True)
    return [names[k] for k in kept], codes


def _ordered(names: list[Any], codes: Array, origins: list[Any]) -> tuple[list[Any], Array]:
    """Numbers in their order, and destinations in that of the `origins` if each is one."""
    rank = {folded(name): place for place, name in enumerate(origins)}
    if all(isinstance(name, int | float) for name in names):
        order = np.argsort(names)
    elif all(folded(name) in rank for name in names):
        order = np.argsort([rank[folded(name)] for name in names], kind="stable")
    else:
        return names, codes
    return [names[k] for k in order], np.argsort(order)[codes]


def _zeroed(values: Array) -> Array:
    """The values, with 0 for those that are missing or marked as withheld."""
    if values.dtype.kind == "f":
        return np.where(np.isnan(values), values.dtype.type(0), values)
    if values.dtype.kind not in "OU":
        return values

    def zeroed(cell: Any) -> Any:
        is_mark = isinstance(cell, str) and _MARK.fullmatch(cell.strip()) and "inf" not in cell
        return 0.0 if is_mark or cell is None or cell != cell else cell  # noqa: PLR0124

    return np.asarray(np.frompyfunc(zeroed, 1, 1)(values))


def _warn(message: str, depth: int = 1) -> None:
    """Warns at the user's line, from `depth` calls below `read_table`."""
    warnings.warn(message, ReadingWarning, stacklevel=depth + 5)


def _doubt_merging(frame: Any, keys: list[Any], first: Array, second: Array) -> None:
    """Names a column that tells the lines of one pair apart, as a period does."""
    varieties = {}
    for name in frame.columns:
        cells = [] if name in keys else [repr(cell) for cell in _column(frame, name).to_list()]
        if cells and any(cells[a] != cells[b] for a, b in zip(first, second, strict=True)):
            varieties[name] = len(set(cells))
    if varieties:
        name = min(varieties, key=varieties.__getitem__)
        _warn(
            f"added up lines that differ in the column {name!r}; choose some with "
            f"where={{{name!r}: ...}}, or pass skip={name!r} to add them up",
            depth=2,
        )


def _doubt(table: Table, may_be_long: bool) -> None:
    """Warns of a wide table that has codes, may be long, or ends with its totals."""
    values = table.values
    for name in _code_columns(table):
        _warn(
            f"the column {name!r} was read as values, but looks like codes; if so, leave it out "
            f"with skip={name!r}"
        )
    if min(values.shape) < 3:
        return
    if may_be_long and table.labels[1].keys is not None and _looks_long(table):
        _warn(
            f"read the columns {some(table.labels[1].listed())} as a matrix; if the table has a "
            f"line for each entry, {_NAME_THEM}, or else pass layout='wide'"
        )
    for noun, labels, lines in zip(
        ("row", "column"), table.labels, (values, values.T), strict=True
    ):
        if labels.keys is not None and is_total(last := labels.keys[-1], True):
            try:
                lines = np.asarray(lines, float)
            except (TypeError, ValueError):
                return
            if np.allclose(np.nansum(lines[:-1], axis=0), lines[-1], rtol=0.01):
                _warn(
                    f"the {noun} {last!r} is the sum of the others, but was read as entries; "
                    f"leave it out with skip={last!r}"
                )


def _code_columns(table: Table) -> list[str]:
    """The named columns that look like codes, and are no zones."""
    values, (rows, cols) = table.values, table.labels
    height, width = values.shape
    if cols.keys is None or height < 3 or width < 2 or values.dtype.kind not in "iuf":
        return []
    middle = width // 2 + (width > 3)
    usual, other = (
        float(np.fmax.reduce(abs(values[:, col])))
        for col in (middle, middle + 1 if middle + 1 < width else middle - 1)
    )
    # Most columns fail on their first number, which saves reading them.
    first = values[0]
    return [
        name
        for col in np.flatnonzero((first > min(usual, other)) & (first == first.round())).tolist()
        if isinstance(name := cols.keys[col], str)
        and (rows.keys is None or name not in rows.keys)
        and _core.are_codes(values[:, col].tolist(), other if col == middle else usual, col == 0)
    ]


def _looks_long(table: Table) -> bool:
    """Whether the headings name two keys, or two leading columns hold every pair of zones once."""
    headings, values = table.labels[1].keys, table.values
    # A long table has a few columns, and reading a wide one's headings would cost time.
    if len(headings) > 32:
        return False
    words = [
        set(re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", str(heading)).lower()))
        for heading in headings
    ]
    origins, destinations = ([bool(own & names) for own in words] for names in _KEY_WORDS)
    if sum(origins) == sum(destinations) == 1 and origins != destinations:
        is_alphabet = all(len(str(heading)) == 1 for heading in headings)
        return not is_alphabet
    counts = [len(set(values[:, col].tolist())) for col in (0, 1)]
    fills_grid = min(counts) > 1 and counts[0] * counts[1] == len(values) > 4
    return fills_grid and len(set(map(tuple, values[:, :2].tolist()))) == len(values)
