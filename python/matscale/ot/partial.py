"""POT's entropic partial transport."""

from typing import Any

from .._arrays import DOUBLE
from .._report import warn_short
from .._transport import from_matrix, pose, solve
from . import _arguments
from ._arguments import REMEDY, like, require_constant

__all__ = ["entropic_partial_wasserstein"]


def entropic_partial_wasserstein(
    a: Any,
    b: Any,
    M: Any,
    reg: float,
    m: float | None = None,
    method: str = "sinkhorn",
    numItermax: int | None = None,
    stopThr: float = 1e-100,
    verbose: bool = False,
    log: bool = False,
) -> Any:
    """The plan that moves the mass `m`, by default all of the lighter side. It has no gradient.

    No row sums to more than `a`, and no column to more than `b`. The solve runs to matscale's own
    tolerance, whatever `stopThr` is.

    Examples
    --------
    >>> entropic_partial_wasserstein([1, 1], [1, 1], [[0, 1], [1, 5]], 0.01, 1).round(4).tolist()
    [[1.0, 0.0], [0.0, 0.0]]
    """
    if method.lower() not in ("sinkhorn", "sinkhorn_log"):
        raise ValueError(f"Unknown method {method!r}; use sinkhorn or sinkhorn_log")
    require_constant("entropic_partial_wasserstein", a, b, M)
    rows, cols, table = _arguments.problem(a, b, M)
    mass = min(rows.sum(dtype=DOUBLE), cols.sum(dtype=DOUBLE)) if m is None else m
    problem, costs = from_matrix(table)
    problem = pose(problem, costs, rows, cols, reg=float(reg), mass=float(mass))
    plan = solve(problem, costs, _arguments.options(numItermax, {}))
    if verbose:
        print(f"{plan.status} after {plan.passes} passes, error {plan.error.max:.2e}")
    if not plan.converged:
        warn_short(plan, REMEDY)
    found = like(plan.matrix(), M, a, b)
    cost = like(table.dtype.type(plan.cost), M, a, b)
    return (found, {"err": [plan.error.max], "partial_w_dist": cost}) if log else found
