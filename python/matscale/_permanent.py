"""Bounds on the permanent."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from . import _core
from ._arrays import Array
from ._options import Options
from ._report import Report, warn_short
from ._source import Source, read

if TYPE_CHECKING:
    from typing_extensions import Unpack


class PermanentBounds(Report):
    """Bounds on the natural logarithm of a permanent.

    Attributes
    ----------
    log_lower, log_upper : float
        The bounds. Both are -inf if the permanent is zero; `certificate` then says why.
    matching : integer array
        A largest set of non-zero entries that share no line, as each row's column, or -1.
    """

    __slots__ = ("log_lower", "log_upper", "matching")

    def __init__(self, source: Source, found: tuple[_core.Report, float, float, Array]) -> None:
        self._source = source
        self._report, self.log_lower, self.log_upper, matching = found
        self.matching = source.label(0, matching)

    def __repr__(self) -> str:
        return f"<PermanentBounds: logarithm from {self.log_lower:.6g} to {self.log_upper:.6g}>"


def permanent_bounds(a: Any, *, log: bool = False, **options: Unpack[Options]) -> PermanentBounds:
    """Bound the permanent of a square, non-negative matrix.

    With `log`, `a` holds the logarithms of the entries. A solve that stops short warns; its bounds
    still hold, but are wider.

    Examples
    --------
    >>> import math
    >>> bounds = permanent_bounds([[1, 2], [3, 4]])
    >>> bounds.log_lower <= math.log(10) <= bounds.log_upper
    True
    """
    source = read(a, canonical=log)
    try:
        result = PermanentBounds(source, _core.permanent_bounds(source.data, log, options))
    except ValueError as error:
        source.relabel(error)
        raise
    if result.status not in ("converged", "infeasible"):
        warn_short(result)
    return result
