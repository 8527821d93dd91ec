"""Scaling a matrix whose blocks of rows stay on Dask's workers.

The solver runs in the caller's process and sees `_Passes` as its operator. Each pass is one task
for each block, and only vectors go in and out. A block remembers its latest fit, which Hessian
products need; one that Dask has rebuilt since then says so, and is sent the fit's input again.
"""

import dataclasses
import threading
from collections.abc import Callable, Iterable, Mapping
from itertools import accumulate, repeat
from typing import Any

import numpy as np

from . import _core
from ._arrays import DOUBLE, Array, contiguous, is_a, readable
from ._errors import Certificate, InfeasibleError, renamed
from ._labels import Labels, stacked
from ._options import Side
from ._source import Source, read

REMEDY = "raise the limits or tol; or no scaling may exist, which Dask input is not examined for"


def is_lazy(a: object) -> bool:
    """Whether this is a Dask array, or a list of delayed blocks or futures."""
    if isinstance(a, list | tuple):
        kinds = (("dask.delayed", "Delayed"), ("distributed", "Future"))
        return len(a) > 0 and any(is_a(a[0], *kind) for kind in kinds)
    return is_a(a, "dask.array", "Array")


class _Rows:
    """A block of rows, on a worker."""

    def __init__(self, matrix: Any, log: bool) -> None:
        self.source = read(matrix, "each block", canonical=log, dtype=DOUBLE)
        self.log = log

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

    def survey(self) -> tuple[int, Array, Array, tuple[Labels, Labels]]:
        return *_core.survey(self.source.data, self.log), self.source.labels

    def scaled(self, log_row: Array, log_col: Array) -> Any:
        vectors = contiguous(log_row), contiguous(log_col)
        return self.source.wrap(_core.apply_factors(self.source.data, self.log, *vectors))


class _Block:
    """A block of rows with its targets and its latest fit, on a worker."""

    def __init__(self, rows: _Rows, first: int, targets: Array, threads: int) -> None:
        self._arguments = (rows, first, targets, threads)
        self._core = _core.Block(rows.source.data, rows.log, contiguous(targets), threads)
        self._first = first
        self._lock = threading.Lock()
        self._stamp: int | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _Block, self._arguments

    def __sizeof__(self) -> int:
        return self._arguments[0].__sizeof__()

    def fit(self, stamp: int, log_col: Array) -> tuple[Array, Array] | ValueError:
        """Fits the rows. Bad input is returned, since a worker would log it as its own failure."""
        with self._lock:
            self._stamp = None
            try:
                answer = self._core.fit(contiguous(log_col))
            except ValueError as error:
                return self._placed(error)
            self._stamp = stamp
            return answer

    def hessian(self, stamp: int, direction: Array | None, log_col: Array | None) -> Array | None:
        """The block's share at fit `stamp`; or None if it lacks both that fit and `log_col`."""
        with self._lock:
            if self._stamp != stamp:
                if log_col is None:
                    return None
                self._core.fit(contiguous(log_col))
                self._stamp = stamp
            return self._core.hessian(None if direction is None else contiguous(direction))

    def _placed(self, error: ValueError) -> ValueError:
        """The error, with rows counted from the top of the whole matrix."""
        message = renamed(str(error), lambda axis, line: str(line if axis else line + self._first))
        if not isinstance(error, InfeasibleError):
            return ValueError(message)
        members = [row + self._first for row in error.certificate.members]
        return InfeasibleError(
            dataclasses.replace(error.certificate, members=members, message=message)
        )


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


class _Passes:
    """The passes over all the blocks, as the extension module's operator calls them."""

    def __init__(self, parts: list[Any], starts: list[int], threads: int) -> None:
        self._parts, self._starts, self._threads = parts, starts, threads
        self._blocks: list[Any] = []
        self._targets = self._log_col = np.empty(0)
        self._stamp = 0

    def fit(self, targets: Array, log_col: Array) -> tuple[Array, Array]:
        if not (self._blocks and np.array_equal(targets, self._targets)):
            pieces, threads = np.split(targets, self._starts[1:]), repeat(self._threads)
            self._blocks = _persist(_tasks(_Block, self._parts, self._starts, pieces, threads))
            self._targets = targets
        self._stamp, self._log_col = self._stamp + 1, log_col
        stamp = repeat(self._stamp)
        answers = _compute(_tasks(_Block.fit, self._blocks, stamp, repeat(log_col)))
        for answer in answers:
            if isinstance(answer, ValueError):
                raise answer
        log_rows, sums = zip(*answers, strict=True)
        return np.concatenate(log_rows), sum(sums, np.zeros_like(log_col))

    def hessian(self, direction: Array | None) -> Array:
        def ask(blocks: list[Any], log_col: Array | None) -> list[Any]:
            arguments = map(repeat, (self._stamp, direction, log_col))
            return _compute(_tasks(_Block.hessian, blocks, *arguments))

        shares = ask(self._blocks, None)
        if lost := [place for place, share in enumerate(shares) if share is None]:
            again = ask([self._blocks[place] for place in lost], self._log_col)
            for place, share in zip(lost, again, strict=True):
                shares[place] = share
        return sum(shares, np.zeros_like(self._log_col))


class Blocks(Source):
    """A Dask array, or a list of lazy blocks of rows. `data` holds the blocks, persisted."""

    __slots__ = ("_heights", "_meta", "_nonzeros", "_occupied", "_starts")

    def __init__(self, a: Any, log: bool) -> None:
        self._meta = None
        if not isinstance(a, list | tuple):
            if a.ndim != 2:
                raise ValueError(f"the matrix must have 2 dimensions, not {a.ndim}")
            self._meta = a._meta.astype(DOUBLE)
            a = (a if a.numblocks[1] == 1 else a.rechunk({1: -1})).to_delayed().ravel()
        parts = _persist(_tasks(_Rows, a, repeat(log)))
        nonzeros, rows, cols, labels = zip(*_compute(_tasks(_Rows.survey, parts)), strict=True)
        for place, occupied in enumerate(cols):
            if len(occupied) != len(cols[0]):
                raise ValueError(
                    f"block {place} has {len(occupied)} columns, but block 0 has {len(cols[0])}"
                )
        self._heights = [len(occupied) for occupied in rows]
        self._starts = [0, *accumulate(self._heights[:-1])]
        self._occupied = (np.concatenate(rows), np.logical_or.reduce(cols))
        self._nonzeros = sum(nonzeros)
        super().__init__(parts, (sum(self._heights), len(cols[0])), DOUBLE)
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
        rows, cols = self._complete(self.targets(rows, cols), drop_empty, fit_totals)
        start = None if warm_start is None else self.start(warm_start)[1]
        passes = _Passes(self.data, self._starts, options.get("threads") or 0)
        return _core.scale_operator(passes, self._nonzeros, rows, cols, start, options)

    def _complete(
        self, given: tuple[Array | None, Array | None], drop_empty: bool, fit_totals: Side | None
    ) -> list[Array]:
        """Both sides' targets, by the rules for a matrix in memory."""
        if fit_totals not in (None, "rows", "cols"):
            raise ValueError("fit_totals must be 'rows', 'cols' or None")
        sides = []
        for axis, (targets, occupied) in enumerate(zip(given, self._occupied, strict=True)):
            targets = np.ones(len(occupied)) if targets is None else targets
            starved = ~occupied & (targets > 0)
            if starved.any() and not drop_empty:
                raise _empty_line(axis, int(starved.argmax()), float(targets[starved][0]))
            sides.append(np.where(starved, 0.0, targets))
        if given[1] is None or fit_totals == "rows":
            winner = 0
        elif given[0] is None or fit_totals == "cols":
            winner = 1
        else:
            return sides
        total, other = sides[winner].sum(), sides[1 - winner].sum()
        # A bad target is left for the solver to name.
        if 0 <= total < np.inf and 0 < other < np.inf:
            sides[1 - winner] *= total / other
        return sides

    def scaled(self, log_row: Array, log_col: Array) -> Any:
        """The scaled matrix, still lazy: a Dask array, or a list of delayed blocks."""
        pieces = np.split(log_row, self._starts[1:])
        blocks = _tasks(_Rows.scaled, self.data, pieces, repeat(log_col))
        if self._meta is None:
            return blocks
        import dask.array

        return dask.array.concatenate(
            [
                dask.array.from_delayed(block, (height, self.shape[1]), meta=self._meta)
                for block, height in zip(blocks, self._heights, strict=True)
            ]
        )


def _empty_line(axis: int, line: int, target: float) -> InfeasibleError:
    message = (
        f"{('row', 'column')[axis]} {line} must sum to {target:.12g}, but all its entries are "
        "zero; give it an entry or a target of 0"
    )
    return InfeasibleError(
        Certificate("cols" if axis else "rows", [line], [], target, 0.0, message)
    )
