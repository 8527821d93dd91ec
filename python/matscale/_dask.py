"""Scaling a matrix whose blocks of rows stay on Dask's workers.

The solver runs in the caller's process. Each of its questions is one task for each block, and only
vectors go in and out. A block that Dask has built again says so, and is sent what it lacks.
"""

import dataclasses
import threading
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from itertools import accumulate, repeat
from typing import Any

import numpy as np

from . import _core
from ._arrays import DOUBLE, SINGLE, Array, contiguous, is_a, is_sparse, readable
from ._errors import InfeasibleError, InputError, renamed
from ._labels import Labels, stacked
from ._options import Side
from ._source import Source, read

REMEDY = "raise the limits or tol; or a scaling may exist only in the limit, or just fail to"
# The default tolerance of a solve in float32.
_SINGLE_TOL = 1e-5


def is_lazy(a: object) -> bool:
    """Whether this is a Dask array, or a list of delayed blocks or futures."""
    if isinstance(a, list | tuple):
        kinds = (("dask.delayed", "Delayed"), ("distributed", "Future"))
        return len(a) > 0 and any(is_a(a[0], *kind) for kind in kinds)
    return is_a(a, "dask.array", "Array")


class _Rows:
    """A block of rows, on a worker."""

    def __init__(self, matrix: Any, log: bool, canonical: bool) -> None:
        own_format = matrix.format if is_sparse(matrix) else None
        by_rows = matrix.astype(DOUBLE).tocsr() if own_format == "csc" else matrix
        source: Any = read(by_rows, "each block", canonical=canonical, dtype=DOUBLE)
        if own_format:
            source.format = own_format
        self.source = source
        self.log, self._single = log, getattr(matrix, "dtype", None) == SINGLE

    def __setstate__(self, state: dict[str, Any]) -> None:
        # An array that has crossed the network may be unaligned.
        self.__dict__.update(state)
        data = self.source.data
        sparse = isinstance(data, tuple)
        self.source.data = (*data[:3], *map(contiguous, data[3:])) if sparse else readable(data)

    def __sizeof__(self) -> int:
        # Dask weighs this before it moves a block to another worker.
        data = self.source.data
        return sum(array.nbytes for array in (data[3:] if isinstance(data, tuple) else [data]))

    def describe(self) -> tuple[int, int, bool, tuple[Labels, Labels]]:
        """The numbers of rows and columns, whether the values came in float32, and the labels."""
        return self.source.shape[0], self.source.shape[1], self._single, self.source.labels

    def scaled(self, log_row: Array, log_col: Array) -> Any:
        vectors = contiguous(log_row), contiguous(log_col)
        return self.source.wrap(_core.apply_factors(self.source.data, self.log, *vectors))


class _Block:
    """A block of rows with its part in one solve, on a worker."""

    def __init__(self, rows: _Rows, first: int, threads: int) -> None:
        self._arguments = (rows, first, threads)
        self._core = _core.Block(rows.source.data, rows.log, threads)
        self._first = first
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return _Block, self._arguments

    def __sizeof__(self) -> int:
        return self._arguments[0].__sizeof__()

    def answer(self, question: Array, own: Array) -> Array | ValueError:
        """Bad input is returned, since a worker would log it as its own failure."""
        with self._lock:
            try:
                return self._core.answer(contiguous(question), contiguous(own))
            except ValueError as error:
                return self._placed(error)

    def _placed(self, error: ValueError) -> ValueError:
        """The error, with rows counted from the top of the whole matrix."""

        def moved(rows: list[int]) -> list[int]:
            return [row + self._first for row in rows]

        def name(axis: int, line: int) -> str:
            return str(line if axis else line + self._first)

        if isinstance(error, InfeasibleError):
            proof = error.certificate
            message = renamed(proof.message, name)
            return InfeasibleError(
                dataclasses.replace(proof, members=moved(proof.members), message=message)
            )
        if isinstance(error, InputError):
            return InputError(renamed(error.args[0], name), moved(error.rows), error.cols)
        return error


def _tasks(function: Callable[..., Any], *arguments: Iterable[Any]) -> list[Any]:
    """`map`, as delayed calls.

    A vector goes into each call itself. A block is then a task's only dependency, so Dask sends
    the task to the block, and not the block to the vector.
    """
    import dask

    return [dask.delayed(function, pure=False)(*each) for each in zip(*arguments, strict=False)]


def _compute(tasks: list[Any]) -> list[Any]:
    import dask

    return list(dask.compute(*tasks))


def _persist(tasks: list[Any]) -> list[Any]:
    import dask

    return list(dask.persist(*tasks))


def _ask(blocks: list[Any], question: Array, letters: list[tuple[int, Array]]) -> list[Array]:
    """The answers of the blocks that the letters name."""
    asked, own = zip(*((blocks[place], own) for place, own in letters), strict=True)
    answers = _compute(_tasks(_Block.answer, asked, repeat(question), own))
    for answer in answers:
        if isinstance(answer, ValueError):
            raise answer
    return list(map(contiguous, answers))


class Blocks(Source):
    """A Dask array, or a list of lazy blocks of rows. `data` holds the blocks, persisted."""

    __slots__ = ("_heights", "_logs", "_meta", "_single", "_starts", "_symmetric")

    def __init__(self, a: Any, log: bool, symmetric: bool) -> None:
        self._meta, self._symmetric = None, symmetric
        if not isinstance(a, list | tuple):
            if a.ndim != 2:
                raise ValueError(f"the matrix must have 2 dimensions, not {a.ndim}")
            self._meta = a._meta.astype(DOUBLE)
            a = (a if a.numblocks[1] == 1 else a.rechunk({1: -1})).to_delayed().ravel()
        parts = _persist(_tasks(_Rows, a, repeat(log), repeat(log or symmetric)))
        described = _compute(_tasks(_Rows.describe, parts))
        self._heights, widths, single, labels = zip(*described, strict=True)
        for place, width in enumerate(widths):
            if width != widths[0]:
                raise ValueError(f"block {place} has {width} columns, but block 0 has {widths[0]}")
        self._starts, self._single = [0, *accumulate(self._heights[:-1])], all(single)
        super().__init__(parts, (sum(self._heights), widths[0]), DOUBLE)
        self.labels = stacked(labels)

    def solve(
        self,
        rows: Any,
        cols: Any,
        drop_empty: bool,
        fit_totals: Side | None,
        warm_start: Any,
        options: Mapping[str, Any],
    ) -> tuple[_core.Report, _core.Factors]:
        """Runs the solver here, and its passes on the workers."""
        rounded = any(getattr(side, "dtype", None) == SINGLE for side in (rows, cols))
        rows, cols = self.targets(rows, cols)
        given = rows is not None and cols is not None
        if rounded and given and self._single and options.get("tol") is None:
            # Parts of such targets agree no more closely than a solve in float32 asks.
            options = {**options, "tol": _SINGLE_TOL}
        job = {
            "heights": self._heights,
            "width": self.shape[1],
            "rows": rows,
            "cols": cols,
            "symmetric": self._symmetric,
            "drop_empty": bool(drop_empty),
            "fit_totals": fit_totals,
            "rounding": float(np.finfo(SINGLE).eps) if rounded else 0.0,
            "start": None if warm_start is None else self.start(warm_start)[1],
        }
        threads = repeat(options.get("threads") or 0)
        blocks = _persist(_tasks(_Block, self.data, self._starts, threads))
        report, factors, logs = _core.scale_blocks(partial(_ask, blocks), job, options)
        self._logs = np.split(logs.reshape(-1, 2), [*self._starts[1:], self.shape[0]])
        return report, factors

    def scaled(self) -> Any:
        """The matrix as it was solved, still lazy: a Dask array, or a list of delayed blocks."""
        *by_block, by_col = self._logs
        blocks = _tasks(_Rows.scaled, self.data, by_block, repeat(by_col))
        if self._meta is None:
            return blocks
        import dask.array

        return dask.array.concatenate(
            [
                dask.array.from_delayed(block, (height, self.shape[1]), meta=self._meta)
                for block, height in zip(blocks, self._heights, strict=True)
            ]
        )
