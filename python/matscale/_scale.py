"""Scaling one matrix to its targets."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from . import _core, _dask
from ._arrays import Array
from ._options import FurtherOptions, Side
from ._report import Report, require_feasible, warn_short
from ._source import Source, read

if TYPE_CHECKING:
    from typing_extensions import Unpack


class Result(Report):
    """A scaling. Entry (i, j) of the scaled matrix is `a[i, j] * exp(log_row[i] + log_col[j])`.

    It refers to the input rather than copying it, so call `matrix()` before you change that.
    """

    __slots__ = ("_factors", "_log", "_logs")

    def __init__(
        self, report: _core.Report, factors: _core.Factors, source: Source, log: bool
    ) -> None:
        self._report = report
        self._factors = factors
        self._source = source
        self._log = log
        self._logs: tuple[Array, Array] | None = None

    def _vector(self, axis: int) -> Any:
        self._logs = self._logs or self._factors.logs()
        return self._source.label(axis, self._logs[axis])

    @property
    def log_row(self) -> Any:
        """The logarithms of the row factors: finite, or -inf for a target of zero."""
        return self._vector(0)

    @property
    def log_col(self) -> Any:
        """The logarithms of the column factors: finite, or -inf for a target of zero."""
        return self._vector(1)

    def matrix(self) -> Any:
        """The scaled matrix, new and of the kind that came in. Its entries are never logarithms."""
        source = self._source
        if isinstance(source, _dask.Blocks):
            return source.scaled(*self._factors.logs())
        return source.wrap(self._factors.apply(source.data, self._log))


def scale(
    a: Any,
    rows: Any = None,
    cols: Any = None,
    method: str = "auto",
    tol: float | None = None,
    device: str = "cpu",
    *,
    log: bool = False,
    symmetric: bool = False,
    drop_empty: bool = False,
    fit_totals: Side | None = None,
    warm_start: Result | tuple[Any, Any] | None = None,
    **options: Unpack[FurtherOptions],
) -> Result:
    """Scale the rows and columns of a non-negative matrix so that they sum to their targets.

    Parameters
    ----------
    a : array, nested list, SciPy sparse array, pandas frame, Dask array, or list of Dask blocks
        The matrix. It is never changed. float32 is solved in float32, and the rest in float64.
    rows, cols : number, sequence, Series or mapping, optional
        The targets. A frame's are matched by label. By default rows sum to 1, and a side without
        targets shares the other's total evenly.
    method, tol, device, **options
        See `Options`.
    log : bool
        Whether `a` holds the logarithms of the entries.
    symmetric : bool
        Give a symmetric matrix equal row and column factors.
    drop_empty : bool
        Give each row and column that has only zeros a target of 0.
    fit_totals : "rows" or "cols", optional
        Whose total wins when they differ. By default that is an error.
    warm_start : Result, or a pair of log-factors, optional
        The answer to a similar problem.

    Returns
    -------
    Result
        The factors, the report, and `matrix()`.

    Raises
    ------
    InfeasibleError
        If no scaling exists.

    Warns
    -----
    ConvergenceWarning
        If the solve stops short. The result then holds its best answer.

    Examples
    --------
    >>> scale([[1, 2], [3, 4]]).matrix().round(4).tolist()
    [[0.4495, 0.5505], [0.5505, 0.4495]]
    """
    settings: Any = options
    log = bool(log)
    if method != "auto" or tol is not None or device != "cpu":
        settings.update(method=method, tol=tol, device=device)
    if isinstance(warm_start, Result):
        warm_start = (warm_start.log_row, warm_start.log_col)
    source: Source
    if type(a) is not np.ndarray and _dask.is_lazy(a):
        if symmetric or device != "cpu":
            raise NotImplementedError("Dask input supports neither symmetric=True nor a GPU")
        source = blocks = _dask.Blocks(a, log)
        report, factors = blocks.solve(rows, cols, drop_empty, fit_totals, warm_start, settings)
    else:
        source = read(a, canonical=log)
        rows, cols = source.targets(rows, cols)
        start = None if warm_start is None else source.start(warm_start)
        problem = (source.data, rows, cols, log, bool(symmetric), bool(drop_empty), fit_totals)
        try:
            report, factors = _core.scale(problem, start, settings)
        except ValueError as error:
            source.relabel(error)
            raise
    result = Result(report, factors, source, log)
    if not report.converged:
        require_feasible(result)
        warn_short(result, _dask.REMEDY if isinstance(source, _dask.Blocks) else None)
    return result
