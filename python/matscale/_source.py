"""A matrix as it came in: how the extension module reads it, and how to answer in kind."""

import dataclasses
from collections.abc import Mapping
from typing import Any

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
from ._errors import Certificate, InfeasibleError, renamed

TARGETS = ("the row targets", "the column targets")
# How many labels a message names before it counts the rest.
_NAMED = 5


class Source:
    """A dense matrix. `data` is what the extension module takes."""

    __slots__ = ("data", "dtype", "shape")

    def __init__(self, data: Any, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        self.data = data
        self.shape = shape
        self.dtype = dtype

    def along(self, axis: int, values: Any, what: str, dtype: np.dtype[Any] | None = None) -> Array:
        """A value for each row (axis 0) or column (axis 1), in the matrix's order."""
        return vector(values, self.shape[axis], self.dtype if dtype is None else dtype, what)

    def targets(self, rows: Any, cols: Any) -> tuple[Array | None, Array | None]:
        """Both sides' targets, where given."""
        return (
            None if rows is None else self.along(0, rows, TARGETS[0]),
            None if cols is None else self.along(1, cols, TARGETS[1]),
        )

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
        return message

    def certify(self, certificate: Certificate) -> Certificate:
        """The certificate, with labels in its message."""
        return dataclasses.replace(certificate, message=self.describe(certificate.message))

    def relabel(self, error: ValueError) -> None:
        """Puts the labels into an error of the core."""
        if isinstance(error, InfeasibleError):
            error.args = (self.certify(error.certificate),)
        else:
            error.args = (self.describe(str(error)),)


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


class _Frame(Source):
    """A pandas frame. A Series or a mapping along it is matched by label."""

    __slots__ = ("_axes",)

    def __init__(self, frame: Any, values: Array) -> None:
        super().__init__(values, values.shape, values.dtype)
        self._axes = (frame.index, frame.columns)

    def along(self, axis: int, values: Any, what: str, dtype: np.dtype[Any] | None = None) -> Array:
        import pandas as pd

        if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
            values = values.iloc[:, 0]
        elif isinstance(values, Mapping):
            values = pd.Series(dict(values))
        if isinstance(values, pd.Series):
            own, given = self._axes[axis], values.index
            _refuse(own[own.duplicated()], f"{what} cannot be matched, as the table repeats")
            _refuse(given[given.duplicated()], f"{what} repeat")
            places = given.get_indexer(own)
            _refuse(own[places < 0], f"{what} lack")
            _refuse(given.delete(places), f"{what} do not match, as the table lacks")
            values = _unlabelled(values)[places]
        return super().along(axis, values, what, dtype)

    def wrap(self, values: Array) -> Any:
        import pandas as pd

        return pd.DataFrame(values, *self._axes, copy=False)

    def label(self, axis: int, values: Array) -> Any:
        import pandas as pd

        return pd.Series(values, self._axes[axis], copy=False)

    def describe(self, message: str) -> str:
        return renamed(message, lambda axis, line: repr(self._axes[axis][[line]].tolist()[0]))


def _refuse(labels: Any, complaint: str) -> None:
    """Raises if there are any `labels`, and names them."""
    if len(labels):
        names = [repr(label) for label in labels.unique().tolist()]
        more = f" and {len(names) - _NAMED} more" if len(names) > _NAMED else ""
        noun = "label" if len(names) == 1 else "labels"
        raise ValueError(f"{complaint} the {noun} {', '.join(names[:_NAMED])}{more}")


def _unlabelled(table: Any) -> Array:
    """The values of a frame or a Series, with NaN where one is missing."""
    values: Array = table.to_numpy()
    return np.where(table.isna().to_numpy(), np.nan, values) if values.dtype == object else values


def read(
    a: Any, what: str = "the matrix", canonical: bool = False, dtype: np.dtype[Any] | None = None
) -> Source:
    """Takes in a matrix. With `canonical`, a sparse one's repeated entries are added up first."""
    if type(a) is np.ndarray and a.ndim == 2 and dtype is None:
        own = a.dtype
        if own is DOUBLE or own is SINGLE:
            return Source(readable(a), a.shape, own)
    if is_sparse(a):
        return Sparse(a, what, canonical, dtype)
    if is_a(a, "dask.array", "Array"):
        raise TypeError(f"{what} is a Dask array, which only scale takes; compute() it first")
    labelled = is_a(a, "pandas", "DataFrame")
    values = readable(floats(_unlabelled(a) if labelled else a, what, dtype))
    if values.ndim != 2:
        hint = "; scale_batch takes a stack" if values.ndim > 2 else ""
        raise ValueError(f"{what} must have 2 dimensions, not {values.ndim}{hint}")
    if labelled:
        return _Frame(a, values)
    kind = _NumpyMatrix if isinstance(a, np.matrix) else Source
    return kind(values, values.shape, values.dtype)
