"""POT's exact transport: `emd` and `emd2`."""

from typing import Any, NamedTuple

import numpy as np

from .._arrays import DOUBLE, Array, is_sparse
from .._report import warn_short
from .._transport import from_matrix, pose, solve
from . import _arguments
from ._arguments import detached, framework, like
from ._utils import dist

__all__ = ["dist", "emd", "emd2"]

# POT's codes for a solve that is optimal, and for one that stopped short.
_OPTIMAL, _SHORT = 1, 3


class Exact(NamedTuple):
    """An exact plan, in NumPy's arrays."""

    plan: Array
    cost: float
    u: Array
    v: Array
    status: str

    def log(self, model: Any) -> dict[str, Any]:
        """POT's log, with potentials of the `model`'s kind."""
        is_optimal = self.status == "converged"
        u, v = like((self.u, self.v), model)
        warning = None if is_optimal else f"stopped short of the optimum ({self.status})"
        code = _OPTIMAL if is_optimal else _SHORT
        return {"cost": self.cost, "u": u, "v": v, "warning": warning, "result_code": code}

    def value(self, a: Any, b: Any, M: Any) -> Any:
        """The cost, with POT's gradients: the plan for `M`, and the centred potentials for `a`, `b`."""
        value = like(self.plan.dtype.type(self.cost), M, a, b)
        for given, slope in [
            (M, self.plan),
            (a, self.u - self.u.mean()),
            (b, self.v - self.v.mean()),
        ]:
            if (library := framework(given)) and tuple(given.shape) == slope.shape:
                xp = library.glue.xp
                given = xp.where(xp.isfinite(given), given, xp.zeros_like(given))
                value = value + (like(slope, value) * (given - detached(given))).sum()
        return value


def _dense(M: Any) -> Any:
    """Sparse costs, with `inf` for each pair that they leave out."""
    if not is_sparse(M):
        return M
    stored, costs = M.tocoo(copy=True), np.full(M.shape, np.inf)
    stored.sum_duplicates()
    costs[stored.row, stored.col] = stored.data
    return costs


def exact(a: Any, b: Any, M: Any, centred: bool, checked: bool, keywords: dict[str, Any]) -> Exact:
    """Solves for one histogram. Unless `checked`, any total of `b` is brought to that of `a`."""
    winner = _arguments.winner(a, b) if checked and len(a) and len(b) else "rows"
    a, b, M = _arguments.problem(a, b, _dense(M))
    if b.ndim != 1:
        raise ValueError("b must be one histogram; emd2 takes several")
    problem, costs = from_matrix(M)
    problem = pose(problem, costs, a, b, reg=0.0, exact=True, fit_totals=winner)
    plan = solve(problem, costs, _arguments.options(None, keywords))
    if not plan.converged:
        warn_short(plan, "raise time_limit")
    u, v = plan.potentials
    # A line without a weight gets the highest potential, up to 0, that keeps the dual feasible.
    u[a == 0] = (M[a == 0].astype(DOUBLE) - v).min(1, initial=0)
    v[b == 0] = (M[:, b == 0].astype(DOUBLE) - u[:, None]).min(0, initial=0)
    shift = (b @ v - a @ u) / (a.sum() + b.sum()) if centred and a.any() else 0
    sides = ((u + shift).astype(M.dtype), (v - shift).astype(M.dtype))
    return Exact(plan.matrix(), plan.cost, *sides, plan.status)


def _plan(found: Exact, a: Any, b: Any, M: Any) -> Any:
    if is_sparse(M):
        from scipy.sparse import coo_array

        return coo_array(found.plan)
    return like(found.plan, M, a, b)


def emd(
    a: Any,
    b: Any,
    M: Any,
    numItermax: int | None = None,
    log: bool = False,
    center_dual: bool = True,
    numThreads: Any = 1,
    check_marginals: bool = True,
    potentials_init: Any = None,
    **kwargs: Any,
) -> Any:
    """Solve exact optimal transport, and return the plan. It has no gradient.

    `a` and `b` are uniform if empty. `inf` in `M` forbids a pair, as does its absence from a SciPy
    sparse array, which is made dense. `numItermax`, `numThreads` and `potentials_init` steer POT's
    own pivots, and are not read; `threads`, `time_limit` and `progress` are.

    Examples
    --------
    >>> emd([0.5, 0.5], [0.25, 0.75], [[0, 1], [1, 0]]).tolist()
    [[0.25, 0.25], [0.0, 0.5]]
    """
    a, b = [] if a is None else a, [] if b is None else b
    found = exact(a, b, M, center_dual, check_marginals, kwargs)
    plan = _plan(found, a, b, M)
    return (plan, found.log(plan)) if log else plan


def emd2(
    a: Any,
    b: Any,
    M: Any,
    processes: int = 1,
    numItermax: int | None = None,
    log: bool = False,
    return_matrix: bool = False,
    center_dual: bool = True,
    numThreads: Any = 1,
    check_marginals: bool = True,
    potentials_init: Any = None,
    **kwargs: Any,
) -> Any:
    """As `emd`, and return the cost; a list of them for the columns of a 2-D `b`.

    On tensors it has gradients for `a`, `b` and `M`. As in POT, it cannot be compiled.

    Examples
    --------
    >>> print(emd2([0.5, 0.5], [0.25, 0.75], [[0, 1], [1, 0]]))
    0.25
    """
    a, b = [] if a is None else a, [] if b is None else b

    def cost(histogram: Any) -> Any:
        found = exact(a, histogram, M, center_dual, check_marginals, kwargs)
        value = found.value(a, histogram, M)
        plan = {"G": _plan(found, a, histogram, M)} if return_matrix else {}
        return [value, found.log(value) | {"cost": value} | plan] if log or return_matrix else value

    if _arguments.axes(b) == 2:
        return [cost(histogram) for histogram in (b if framework(b) else np.asarray(b)).T]
    return cost(b)
