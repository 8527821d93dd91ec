"""POT's `sinkhorn` and `sinkhorn2`."""

import math
import sys
from typing import Any, NamedTuple, cast

import numpy as np

from .._arrays import DOUBLE, Array, contiguous, rounding
from .._layers import Framework
from .._report import require_feasible, warn_short
from .._transport import Plan, from_matrix, pose, solve, solve_many
from . import _arguments
from ._arguments import REMEDY, framework, like, paid


class _Method(NamedTuple):
    keys: tuple[str, ...]
    """The keys of its log."""
    potentials: bool = False
    """Whether `warmstart` holds potentials rather than log-factors."""
    several: bool = True
    """Whether it takes several histograms."""


_METHODS = {
    "sinkhorn": _Method(("err", "niter", "u", "v")),
    "sinkhorn_log": _Method(("err", "niter", "log_u", "log_v", "u", "v")),
    "greenkhorn": _Method(("n_iter", "u", "v"), several=False),
    "sinkhorn_stabilized": _Method(
        ("err", "n_iter", "logu", "logv", "alpha", "beta", "warmstart"), potentials=True
    ),
    "sinkhorn_epsilon_scaling": _Method(
        ("err", "niter", "alpha", "beta", "warmstart"), potentials=True, several=False
    ),
}
# Totals this near, relatively, are taken as equal: weights are often normalised in float32.
_SAME_TOTAL = 1e-6
# A miss within this many roundings of the weights is theirs.
_ROUNDINGS = 4
# A plan that misplaces this share of the mass has a cost that cannot be trusted.
_FAR = 1e-4
# Up to this many iterations are POT's own: so few leave nothing to accelerate.
_PLAIN_ITERATIONS = 3


class _Unsaid(int):
    """POT's default of `False`, told apart from a caller's."""

    def __repr__(self) -> str:
        return "False"


_UNSAID = cast(bool, _Unsaid())


def sinkhorn(
    a: Any,
    b: Any,
    M: Any,
    reg: float,
    method: str = "sinkhorn",
    numItermax: int | None = None,
    stopThr: float = 1e-9,
    verbose: bool = False,
    log: bool = False,
    warn: bool = True,
    warmstart: Any = None,
    **kwargs: Any,
) -> Any:
    """Solve entropic optimal transport, and return the plan.

    Parameters
    ----------
    a : array of shape (m,)
        The weights of the sources; uniform if empty.
    b : array of shape (n,) or (n, k)
        The weights of the targets, uniform if empty; or k histograms, which share their passes.
    M : array of shape (m, n)
        The costs.
    reg : float
        The regularisation.
    method : str
        "sinkhorn", "sinkhorn_log", "greenkhorn", "sinkhorn_stabilized" or
        "sinkhorn_epsilon_scaling".
    numItermax : int, optional
        The most iterations, of one pass each. The default is ample.
    stopThr : float
        A bound on the Euclidean norm of the miss of the plan's sums.
    verbose : bool
        Print how each solve ended.
    log : bool
        Also return a dictionary, with the keys that POT has for `method`.
    warn : bool
        Warn with `ConvergenceWarning` if the solve stops short.
    warmstart : pair of arrays, optional
        The logarithms of `u` and `v`; for the last two methods, `alpha` and `beta`.
    **kwargs
        `device`, `adapter`, `device_precision`, `threads`, `time_limit` and `progress`; see
        `matscale.Options`.

    Returns
    -------
    plan : array of shape (m, n)
        Or, as in POT, the k costs if `b` holds several histograms.
    log : dict
        Only with `log=True`.

    Examples
    --------
    >>> sinkhorn([], [], [[0, 1], [1, 0]], 1).round(4).tolist()
    [[0.3655, 0.1345], [0.1345, 0.3655]]
    """
    given = (a, b, M, reg, method, numItermax, stopThr, verbose, warmstart, kwargs)
    if library := framework(M, a, b):
        answer = _of_tensors(library, a, b, M, reg, False)
        return (answer, like(_Job(*given).log(), answer)) if log else answer
    job = _Job(*given)
    if warn and job.short:
        warn_short(job.short, REMEDY)
    answer = job.costs() if job.several else job.matrix()
    return (answer, job.log()) if log else answer


def sinkhorn2(
    a: Any,
    b: Any,
    M: Any,
    reg: float,
    method: str = "sinkhorn",
    numItermax: int | None = None,
    stopThr: float = 1e-9,
    verbose: bool = False,
    log: bool = False,
    warn: bool = _UNSAID,
    warmstart: Any = None,
    **kwargs: Any,
) -> Any:
    """Solve entropic optimal transport, and return the cost `sum(plan * M)`.

    The arguments are those of `sinkhorn`. Several histograms give an array of costs. A cost that
    is far from the answer gives a warning, unless `warn=False` is passed.

    Examples
    --------
    >>> print(sinkhorn2([], [], [[1000, 1001], [1001, 1000]], 1).round(6))
    1000.268941
    """
    given = (a, b, M, reg, method, numItermax, stopThr, verbose, warmstart, kwargs)
    if library := framework(M, a, b):
        answer = _of_tensors(library, a, b, M, reg, True)
        return (answer, like(_Job(*given).log(), answer)) if log else answer
    job = _Job(*given)
    if job.short and (warn or (warn is _UNSAID and not job.short.error.l1 <= _FAR)):
        warn_short(job.short, REMEDY)
    answer = job.costs() if job.several else job.costs()[0]
    return (answer, job.log()) if log else answer


def _of_tensors(library: Framework, a: Any, b: Any, M: Any, reg: float, costs: bool) -> Any:
    """The converged plan, or its cost, with gradients."""
    a, b, M = _arguments.tensors(library, a, b, M)
    plan = library.transport(M, a, b.T if b.ndim == 2 else b, float(reg), None)
    return paid(library.xp, plan, M) if costs or b.ndim == 2 else plan


def _fit_columns(
    M: Array, a: Array, b: Array, reg: float, start: list[Array] | None
) -> list[Array]:
    """The potentials after the first half of POT's iteration. A pass is the second half."""
    given, costs = from_matrix(contiguous(M.T))
    problem = pose(given, costs, b, a, start and start[::-1], reg=float(reg), fit_totals="cols")
    turned = solve(problem, costs, {"method": "ras", "max_passes": 1})
    return list(turned.potentials[::-1])


class _Job:
    """The plans of one call: one for each histogram."""

    def __init__(
        self,
        a: Any,
        b: Any,
        M: Any,
        reg: float,
        method: str,
        passes: int | None,
        threshold: float,
        verbose: bool,
        warmstart: Any,
        keywords: dict[str, Any],
    ) -> None:
        if method.lower() not in _METHODS:
            raise ValueError(f"Unknown method {method!r}; use one of {', '.join(_METHODS)}")
        if not threshold >= 0:
            raise ValueError(f"stopThr must be 0 or more, not {threshold}")
        self._method, options = _METHODS[method.lower()], _arguments.options(passes, keywords)
        options["norm"] = "weighted"
        same_total = max(_SAME_TOTAL, 4 * rounding(a, b))
        a, b, M = _arguments.problem(a, b, M)
        self._dtype, self._sources, self._costs = M.dtype, a, M
        self.several = b.ndim == 2
        if self.several and not self._method.several:
            raise NotImplementedError(f"method {method!r} does not support several histograms")
        self._histograms = list(b.T) if self.several else [b]
        # The Euclidean miss is at most the weighted one times the root of the largest weight.
        largest = max(float(a.max()), float(b.max()))
        tolerance = threshold / math.sqrt(largest) if 0 < largest < math.inf else threshold
        options["tol"] = max(tolerance, sys.float_info.min)
        if plain := passes is not None and 0 < passes <= _PLAIN_ITERATIONS:
            M, options["method"] = contiguous(M), "ras"
        (given, costs), problems, total = from_matrix(M), [], a.sum(dtype=DOUBLE)
        for place, histogram in enumerate(self._histograms):
            start = self._start(warmstart, place, reg)
            start = _fit_columns(M, a, histogram, reg, start) if plain else start
            fits = math.isclose(total, histogram.sum(dtype=DOUBLE), rel_tol=same_total)
            terms = {"reg": float(reg), "fit_totals": "rows" if fits else None}
            problems.append(pose(given, costs, a, histogram, start, **terms))
        self.plans: list[Plan] = []
        many = solve_many(problems, costs, options) if self.several else None
        for plan in many or [solve(problems[0], costs, options)]:
            if isinstance(plan, ValueError):
                raise plan
            require_feasible(plan)
            self.plans.append(plan)
            if verbose:
                print(f"{plan.status} after {plan.passes} passes, error {plan.error.weighted:.2e}")
        # Weights in float32 may contradict each other by their rounding, and no plan does better.
        floor = _ROUNDINGS * rounding(a, b)
        short = [plan for plan in self.plans if not plan.converged]
        short = [plan for plan in short if plan.status != "stalled" or plan.error.max > floor]
        self.short = max(short, key=lambda plan: plan.error.l1, default=None)

    def _start(self, warmstart: Any, place: int, reg: float) -> list[Array] | None:
        """The potentials for histogram `place`."""
        # POT's sinkhorn_log takes a pair, or None, for each histogram.
        if self.several and warmstart is not None and isinstance(warmstart[0], tuple | None):
            warmstart = warmstart[place]
        if warmstart is None:
            return None
        sides = [_arguments.numpy(side, "warmstart").astype(DOUBLE) for side in warmstart]
        sides = [side[:, place] if side.ndim == 2 else side for side in sides]
        return sides if self._method.potentials else [side * reg for side in sides]

    def matrix(self) -> Array:
        """The plan. If it is unfinished, no allowed pair underflows to 0: POT's proximal solvers
        take its logarithm for their next costs, which must still leave a plan."""
        plan: Array = self.plans[0].matrix()
        if self.short:
            allowed = np.isfinite(self._costs) & np.outer(
                self._sources > 0, self._histograms[0] > 0
            )
            np.maximum(plan, np.finfo(plan.dtype).tiny, out=plan, where=allowed)
        return plan

    def costs(self) -> Array:
        return np.array([plan.cost for plan in self.plans], self._dtype)

    def log(self) -> dict[str, Any]:
        sides = zip(*(plan.potentials for plan in self.plans), strict=True)
        alpha, beta = (np.stack(side, axis=1) if self.several else side[0] for side in sides)
        log_u, log_v = alpha / self.plans[0].reg, beta / self.plans[0].reg
        pairs = zip(self.plans, self._histograms, strict=True)
        misses = [plan.matrix().sum(axis=0, dtype=DOUBLE) - histogram for plan, histogram in pairs]
        passes = max(plan.passes for plan in self.plans)
        with np.errstate(over="ignore"):
            u, v = np.exp(log_u), np.exp(log_v)
        known = {
            "err": [np.linalg.norm(misses)],
            "niter": passes,
            "n_iter": passes,
            "u": u,
            "v": v,
            "log_u": log_u,
            "log_v": log_v,
            "logu": log_u,
            "logv": log_v,
            "alpha": alpha,
            "beta": beta,
            "warmstart": (alpha, beta),
        }
        return {key: known[key] for key in self._method.keys}
