"""Whether a scaling exists."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING, Any

from . import _core
from ._arrays import rounding
from ._errors import Certificate
from ._frames import Reading
from ._options import Side
from ._source import read

if TYPE_CHECKING:
    from typing_extensions import Unpack


@dataclasses.dataclass(frozen=True, eq=False)
class Diagnosis:
    """What the pattern and the targets allow.

    Attributes
    ----------
    scalability : "exact", "asymptotic" or "infeasible"
        "asymptotic" means that the targets are met only as some entries tend to zero.
    vanishing_entries : int
        How many entries must tend to zero.
    certificate : Certificate or None
        Why no scaling exists.
    row_blocks, col_blocks : integer arrays
        The independent block of each line, or -1. The entries between blocks are those that vanish.
    """

    scalability: str
    vanishing_entries: int
    certificate: Certificate | None
    row_blocks: Any = dataclasses.field(repr=False)
    col_blocks: Any = dataclasses.field(repr=False)


def check(
    a: Any,
    rows: Any = None,
    cols: Any = None,
    *,
    log: bool = False,
    drop_empty: bool = False,
    fit_totals: Side | None = None,
    time_limit: float | None = None,
    progress: bool = False,
    **reading: Unpack[Reading],
) -> Diagnosis:
    """Say whether a scaling exists, without solving. The arguments are those of `scale`.

    Raises
    ------
    TimeoutError
        If `time_limit` passes first.

    Examples
    --------
    >>> check([[1, 1], [0, 1]])
    Diagnosis(scalability='asymptotic', vanishing_entries=1, certificate=None)
    """
    source = read(a, canonical=log, reading=reading)
    spacing = rounding(rows, cols, source.dtype)
    rows, cols = source.margins(rows, cols)
    problem = (source.data, rows, cols, bool(log), False, bool(drop_empty), fit_totals, spacing)
    limits = {"time_limit": time_limit, "progress": progress}
    try:
        scalability, vanishing, certificate, row_blocks, col_blocks = _core.check(problem, limits)
    except ValueError as error:
        source.relabel(error)
        raise
    return Diagnosis(
        scalability,
        vanishing,
        certificate and source.certify(certificate),
        source.label(0, row_blocks),
        source.label(1, col_blocks),
    )
