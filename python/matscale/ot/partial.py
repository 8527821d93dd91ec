"""POT's entropic partial transport."""

from typing import Any

from .._arrays import DOUBLE
from .._report import warn_short
from .._steps import Inputs, Settings
from .._transport import Plan, from_matrix, pose, solve
from . import _arguments, _tensors
from ._arguments import REMEDY, followed, framework, paid
from ._tensors import Solved

__all__ = ["entropic_partial_wasserstein"]


def entropic_partial_wasserstein(
    a: Any,
    b: Any,
    M: Any,
    reg: Any,
    m: Any = None,
    method: str = "sinkhorn",
    numItermax: int | None = None,
    stopThr: float = 1e-100,
    verbose: bool = False,
    log: bool = False,
) -> Any:
    """The plan that moves the mass `m`, by default all of the lighter side.

    No row sums to more than `a`, and no column to more than `b`. The solve runs to matscale's own
    tolerance, whatever `stopThr` is.

    Examples
    --------
    >>> entropic_partial_wasserstein([1, 1], [1, 1], [[0, 1], [1, 5]], 0.01, 1).round(4).tolist()
    [[1.0, 0.0], [0.0, 0.0]]
    """
    if method.lower() not in ("sinkhorn", "sinkhorn_log"):
        raise ValueError(f"Unknown method {method!r}; use sinkhorn or sinkhorn_log")
    options, library = _arguments.options(numItermax, {}), framework(M, a, b, *followed(reg, m))
    if library is None:
        rows, cols, table = _arguments.problem(a, b, M)
        mass = min(rows.sum(dtype=DOUBLE), cols.sum(dtype=DOUBLE)) if m is None else m
        inputs = {"values": table, "rows": rows, "cols": cols, "reg": reg, "mass": mass}
        plan = _solve(inputs, Settings("", ("mass",), options, own=verbose))
        found, cost, error = plan.matrix(), table.dtype.type(plan.cost), plan.error.max
    else:
        (rows, cols, table, model, types), xp = (
            _arguments.tensors(library, a, b, M, reg, m),
            library.glue.xp,
        )
        mass = xp.minimum(rows.sum(), cols.sum()) if m is None else m
        inputs = {"values": table, "rows": rows, "cols": cols, "reg": reg, "mass": mass}
        solved = _tensors.solved(
            library, "partial", inputs, options=options, types=types, own=verbose
        )
        found, error = library.back(solved.plan, model), solved.error
        cost = library.back(paid(xp, solved.plan, table), model)
    return (found, {"err": [error], "partial_w_dist": cost}) if log else found


def _solve(inputs: Inputs, terms: Settings) -> Plan:
    problem, costs = from_matrix(inputs["values"])
    numbers = {name: float(inputs[name]) for name in ("reg", "mass")}
    problem = pose(problem, costs, inputs["rows"], inputs["cols"], **numbers)
    problem = problem._replace(rounding=max(problem.rounding, terms.rounding))
    plan = solve(problem, costs, terms.options)
    if terms.own:
        print(f"{plan.status} after {plan.passes} passes, error {plan.error.max:.2e}")
    if not plan.converged:
        warn_short(plan, REMEDY)
    return plan


def _solve_one(inputs: Inputs, terms: Settings) -> Solved:
    plan = _solve(inputs, terms)
    code = _tensors.code(plan.status)
    return Solved(plan.matrix(), plan.log_row, plan.log_col, code, plan.passes, plan.error.max)


_tensors.register("partial", _solve_one)
