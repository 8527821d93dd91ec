"""A matrix as it came in: how the extension module reads it, and how to answer in kind."""

import dataclasses
from collections.abc import Collection
from typing import Any, cast

import numpy as np

from ._arrays import (
    DOUBLE,
    SINGLE,
    Array,
    contiguous,
    floats,
    is_a,
    is_sparse,
    readable,
    vector,
    working_type,
)
from ._errors import Certificate, InfeasibleError, InputError, renamed
from ._frames import Reading, Table, is_table, read_table, skipped
from ._labels import Labels, in_memory, partners, places, split
from ._margins import GIVING, Free, ruled

TARGETS = ("the row targets", "the column targets")
_UNLABELLED = (Labels(None), Labels(None))


class Source:
    """A dense matrix. `data` is what the extension module takes."""

    __slots__ = ("data", "dtype", "labels", "shape", "skipped")

    def __init__(self, data: Any, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        self.data = data
        self.shape = shape
        self.dtype = dtype
        self.labels: tuple[Labels, Labels] = _UNLABELLED
        self.skipped: Collection[str] = ()

    def aligned(self, axis: int, values: Any, what: str) -> Any:
        """Labelled values without their labels, and in the matrix's order if it has labels too."""
        if type(values) is np.ndarray:
            return values
        if isinstance(values, GIVING):
            kind = type(values).__name__
            raise TypeError(f"{what} cannot be {kind}() here; give numbers, or leave them out")
        own, across = self.labels[axis], self.labels[1 - axis]
        if own.keys is None and own.name is None:
            return in_memory(values)
        given, bare = split(values)
        if given is None:
            return values
        if own.keys is not None and given.keys is not None:
            return bare[..., places(own, given, self.skipped, what)]
        if given.name is not None and given.name == across.name:
            raise ValueError(f"{what} run along {given.name!r}, but must run along {own.name!r}")
        return values

    def along(self, axis: int, values: Any, what: str, dtype: np.dtype[Any] | None = None) -> Array:
        """A value for each row (axis 0) or column (axis 1), in the matrix's order."""
        values = self.aligned(axis, values, what)
        return vector(values, self.shape[axis], self.dtype if dtype is None else dtype, what)

    def targets(self, rows: Any, cols: Any) -> tuple[Array | None, Array | None]:
        """Both sides' targets, where given."""
        return (
            None if rows is None else self.along(0, rows, TARGETS[0]),
            None if cols is None else self.along(1, cols, TARGETS[1]),
        )

    def rules(self, rows: Any, cols: Any) -> tuple[Any, Any]:
        """As `targets`, with the rules of a side that may give way."""
        return (
            ruled(rows, lambda values: self.along(0, values, TARGETS[0])),
            ruled(cols, lambda values: self.along(1, values, TARGETS[1])),
        )

    def margins(self, rows: Any, cols: Any) -> tuple[Any, Any]:
        """As `rules`, with the word "free" for a side that has none."""
        if rows is None and cols is None:
            return None, None
        if not (isinstance(rows, GIVING) or isinstance(cols, GIVING)):
            return self.targets(rows, cols)
        free = isinstance(rows, Free), isinstance(cols, Free)
        if all(free):
            raise ValueError("rows and cols are both Free(); give one side its targets")
        rows, cols = self.rules(None if free[0] else rows, None if free[1] else cols)
        return "free" if free[0] else rows, "free" if free[1] else cols

    def start(self, pair: Any, dtype: np.dtype[Any] | None = None) -> tuple[Array, Array]:
        """A warm start's row and column vectors."""
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise TypeError("warm_start must be a pair: a vector for the rows, one for the columns")
        return (
            self.along(0, pair[0], "the warm start's rows", dtype),
            self.along(1, pair[1], "the warm start's columns", dtype),
        )

    def wrap(self, values: Array) -> Any:
        """A matrix of this kind, from a new value for each stored one."""
        return values

    def label(self, axis: int, values: Array) -> Any:
        """A vector along `axis`, with this matrix's labels."""
        return values

    def describe(self, message: str) -> str:
        """A message of the core, with this matrix's labels."""
        names = [None if labels.keys is None else labels.listed() for labels in self.labels]
        return renamed(
            message, lambda axis, line: repr(own[line] if (own := names[axis]) else line)
        )

    def certify(self, certificate: Certificate) -> Certificate:
        """The certificate, with labels in its message."""
        return dataclasses.replace(certificate, message=self.describe(certificate.message))

    def relabel(self, error: ValueError) -> None:
        """Puts the labels into an error of the core."""
        if isinstance(error, InfeasibleError):
            error.args = (self.certify(error.certificate),)
        elif isinstance(error, InputError):
            error.args = (self.describe(error.args[0]),)


class _NumpyMatrix(Source):
    __slots__ = ()

    def wrap(self, values: Array) -> Any:
        return values.view(np.matrix)


class Sparse(Source):
    """CSR and CSC are read in place; other formats through a CSR copy."""

    __slots__ = ("_kind", "format")

    def __init__(self, a: Any, what: str, canonical: bool, dtype: np.dtype[Any] | None) -> None:
        if a.ndim != 2:
            raise ValueError(f"{what} must have 2 dimensions, not {a.ndim}")
        own = working_type(a.dtype, what)
        dtype, self.format = own if dtype is None else dtype, a.format
        if a.format not in ("csr", "csc"):
            a = a.astype(dtype, copy=a.dtype != dtype).tocsr()
        elif canonical and not a.has_canonical_format:
            a = a.astype(dtype)
            a.sum_duplicates()
        self._kind = type(a)
        same = a.indptr.dtype == a.indices.dtype == np.int32
        index_type, stored = np.int32 if same else np.int64, a.indptr[-1]
        arrays = (
            a.indptr.astype(index_type, copy=False),
            a.indices[:stored].astype(index_type, copy=False),
            a.data[:stored].astype(dtype, copy=False),
        )
        super().__init__((a.format == "csc", *a.shape, *map(contiguous, arrays)), a.shape, dtype)

    def wrap(self, values: Array) -> Any:
        starts, indices = self.data[3:5]
        # Copies, or sorting the answer in place would scramble the input.
        matrix = self._kind((values, indices.copy(), starts.copy()), shape=self.shape)
        return matrix.asformat(self.format)


class _Labelled(Source):
    """A frame or a DataArray."""

    __slots__ = ("_table",)

    def __init__(
        self, table: Table, what: str, dtype: np.dtype[Any] | None, reading: Reading | None
    ) -> None:
        try:
            values = readable(floats(table.values, what, dtype))
        except TypeError as error:
            if reading is None or table.values.dtype != object:
                raise
            advice = "say which columns hold what with row_key=, col_key=, value= or skip="
            raise TypeError(f"{error}; {advice}, or pass missing='zero' for marks") from None
        if table.pattern is None:
            super().__init__(values, values.shape, values.dtype)
        else:
            shape = tuple(len(labels.keys) for labels in table.labels)
            super().__init__((False, *shape, *table.pattern, values), shape, values.dtype)
        # The table answers with new values, so it need not keep the old ones.
        table.values = np.empty(0)
        self._table, self.labels, self.skipped = table, table.labels, skipped(reading or {})

    def wrap(self, values: Array) -> Any:
        return self._table.wrap(values)

    def label(self, axis: int, values: Array) -> Any:
        return self._table.vector(axis, values)


def read(
    a: Any,
    what: str = "the matrix",
    canonical: bool = False,
    dtype: np.dtype[Any] | None = None,
    reading: Reading | None = None,
) -> Source:
    """Takes in a matrix. With `canonical`, a sparse one's repeated entries are added up first."""
    if type(a) is np.ndarray and a.ndim == 2 and dtype is None and not reading:
        own = a.dtype
        if own is DOUBLE or own is SINGLE:
            return Source(readable(a), a.shape, own)
    if is_table(a := in_memory(a)):
        return _Labelled(read_table(a, reading, not canonical), what, dtype, reading)
    refuse_reading(reading)
    if is_sparse(a):
        return Sparse(a, what, canonical, dtype)
    if is_a(a, "dask.array", "Array"):
        raise TypeError(f"{what} is a Dask array, which only scale takes; compute() it first")
    values = readable(floats(a, what, dtype))
    if values.ndim != 2:
        hint = "; scale_batch takes a stack" if values.ndim > 2 else ""
        raise ValueError(f"{what} must have 2 dimensions, not {values.ndim}{hint}")
    kind = _NumpyMatrix if isinstance(a, np.matrix) else Source
    return kind(values, values.shape, values.dtype)


def aligned_clouds(source: Any, target: Any, rows: Any, cols: Any) -> tuple[Any, Any, Any]:
    """The target points with their coordinates in the source's order, and each cloud's weights in
    its own. Coordinates that have other names go by position."""
    first, second = (
        read(cloud, "the points") if is_table(cloud) and np.ndim(cloud) == 2 else None
        for cloud in (source, target)
    )
    if first and second and all(side.labels[1].keys is not None for side in (first, second)):
        ours, theirs = (side.labels[1].listed() for side in (first, second))
        order = partners(ours, theirs)
        if ours != theirs and len(ours) == len(theirs) == len(set(order) - {None}):
            target = second.data[:, order]
    return (
        target,
        first.aligned(0, rows, TARGETS[0]) if first else rows,
        second.aligned(0, cols, TARGETS[1]) if second else cols,
    )


def refuse_reading(reading: Reading | None) -> None:
    """Raises if a keyword is given that would have no effect on a bare matrix."""
    for name, value in (reading or {}).items():
        if name not in Reading.__optional_keys__:
            raise TypeError(f"unexpected keyword argument {name!r}")
        if value is not None:
            raise TypeError(f"{name}= applies to a frame or a DataArray, not to a bare matrix")


def take_reading(keywords: dict[str, Any]) -> Reading:
    """Takes the keywords that say how a table is read out of a call's."""
    if not keywords:
        return {}
    names = keywords.keys() & Reading.__optional_keys__
    return cast(Reading, {name: keywords.pop(name) for name in names})
