"""POT's unbalanced Sinkhorn."""

import math
from typing import Any

import numpy as np

from .._arrays import DOUBLE
from .._errors import warn
from .._margins import Soft
from .._options import Options
from .._report import warn_short
from .._transport import Plan, from_matrix, pose, solve
from . import _arguments
from ._arguments import REMEDY, framework, like, paid, relative_entropy

_METHODS = (
    "sinkhorn",
    "sinkhorn_stabilized",
    "sinkhorn_translation_invariant",
    "sinkhorn_reg_scaling",
)
# A looser stopThr bounds POT's last step, which says little of its error.
_LOOSEST = {4: 1e-5, 8: 1e-9}


def strengths(reg_m: Any) -> tuple[float, float]:
    """That of the sources and that of the targets, from one number or a pair."""
    given = [reg_m] if np.ndim(reg_m) == 0 else list(reg_m)
    if len(given) not in (1, 2):
        raise ValueError(f"reg_m must be one number or a pair, not {len(given)} numbers")
    return float(given[0]), float(given[-1])


class Unbalanced:
    """One problem. Its reference is `c`, or `a bᵀ` for `None`, or all ones for 1."""

    def __init__(self, a: Any, b: Any, M: Any, reg: float, reg_m: Any, c: Any) -> None:
        self.library = framework(M, a, b)
        self.xp = self.library.xp if self.library else np
        read = _arguments.tensors(self.library, a, b, M) if self.library else None
        given: tuple[Any, Any, Any] = read or _arguments.problem(a, b, M)
        self.a, self.b, self.M = given
        self.c = None if c is None else like(_arguments.numpy(c, "c"), self.M)
        self.c = c if framework(c) else self.c
        self.reg, self.strengths = float(reg), strengths(reg_m)
        self._solved: Plan | None = None

    def _shifted(self) -> Any:
        """The costs, with any reference but `a bᵀ` taken into them."""
        if self.c is None:
            return self.M
        with np.errstate(divide="ignore"):
            return self.M - self.reg * self.xp.log(self.c)

    def solved(self, options: Options, warmstart: Any = None) -> Plan:
        """The solve on NumPy's arrays."""
        if self._solved is None:
            a, b, M = _arguments.problem(self.a, self.b, self._shifted())
            problem, costs = from_matrix(M.astype(_arguments.numpy(self.M, "M").dtype, copy=False))
            start = warmstart and [
                self.reg * (_arguments.numpy(log, "warmstart") + prior)
                for log, prior in zip(warmstart, self._priors(), strict=True)
            ]
            rows, cols = map(Soft, (a, b), self.strengths)
            problem = pose(problem, costs, rows, cols, start, reg=self.reg)
            if self.c is not None:
                problem = problem._replace(reference=[np.ones(n, costs.dtype) for n in M.shape])
            self._solved = solve(problem, costs, options)
            if not self._solved.converged:
                warn_short(self._solved, REMEDY)
        return self._solved

    def _priors(self) -> list[Any]:
        """The logarithms of the reference's two factors."""
        sides = (_arguments.numpy(side, "a").astype(DOUBLE) for side in (self.a, self.b))
        return [np.log(np.where((side > 0) & (self.c is None), side, 1)) for side in sides]

    def plan(self, options: Options, warmstart: Any = None) -> Any:
        if not self.library:
            return self.solved(options, warmstart).matrix()
        if self.c is None:
            rows, cols = map(Soft, (self.a, self.b), self.strengths)
            return self.library.transport(self.M, rows, cols, self.reg, options.get("tol"))
        rows, cols = (
            Soft(s, k / self.reg) for s, k in zip((self.a, self.b), self.strengths, strict=True)
        )
        return self.library.sinkhorn(
            self._shifted() / -self.reg, rows, cols, None, options.get("tol")
        )

    def logs(self, options: Options) -> tuple[Any, Any]:
        """POT's `logu` and `logv`, without gradients."""
        pairs = zip(self.solved(options).potentials, self._priors(), strict=True)
        logu, logv = (like(potential / self.reg - prior, self.M) for potential, prior in pairs)
        return logu, logv

    def costs(self, plan: Any) -> dict[str, Any]:
        """POT's linear and total cost."""
        xp, linear = self.xp, paid(self.xp, plan, self.M)
        reference = self.a[:, None] * self.b if self.c is None else self.c * xp.ones_like(plan)
        total = linear + self.reg * relative_entropy(xp, plan, reference)
        for axis, side, strength in zip((1, 0), (self.a, self.b), self.strengths, strict=True):
            if strength < math.inf:
                total = total + strength * relative_entropy(xp, plan.sum(axis), side)
        return {"cost": linear, "total_cost": total}

    def tightened(self, options: Options, threshold: float) -> Options:
        """The options, with a tolerance that the costs' type can meet."""
        size = 8 if "64" in str(self.M.dtype) else 4
        return {**options, "tol": min(max(threshold, 1e-5 if size == 4 else 1e-12), _LOOSEST[size])}


def _run(
    given: tuple[Any, Any, Any, float, Any],
    kinds: tuple[str, str, Any, Any],
    limits: tuple[Options, float, bool, bool],
    costed: bool,
) -> tuple[Any, dict[str, Any]]:
    """The plan, or the costs of several histograms, and as much of POT's log as is wanted."""
    (a, b, M, reg, reg_m), (method, reg_type, c, warmstart) = given, kinds
    options, threshold, verbose, log = limits
    if method.lower() not in _METHODS:
        raise ValueError(f"Unknown method {method!r}; use one of {', '.join(_METHODS)}")
    if reg_type.lower() not in ("kl", "entropy"):
        raise ValueError(f"Unknown reg_type {reg_type!r}; use 'kl' or 'entropy'")
    several = np.ndim(b) == 2
    if several or reg_type.lower() == "entropy":
        if c is not None:
            warn("c has no effect: with entropy or several histograms the reference is all ones")
        c = 1.0
    histograms = (b if framework(b) else np.asarray(b)).T if several else [b]
    jobs = [Unbalanced(a, histogram, M, reg, reg_m, c) for histogram in histograms]
    options, xp = jobs[0].tightened(options, threshold), jobs[0].xp
    plans = [job.plan(options, None if several else warmstart) for job in jobs]
    found = jobs[0].costs(plans[0]) if costed and not several else {}
    if log or verbose:
        solved = [job.solved(options) for job in jobs]
        sides = zip(*(job.logs(options) for job in jobs), strict=True)
        found["logu"], found["logv"] = (xp.stack(s, 1) if several else s[0] for s in sides)
        found["err"] = [max(plan.error.max for plan in solved)]
        for plan in solved if verbose else ():
            print(f"{plan.status} after {plan.passes} passes, error {plan.error.max:.2e}")
    if several:
        return xp.stack([paid(xp, plan, jobs[0].M) for plan in plans]), found
    return plans[0], found


def sinkhorn_unbalanced(
    a: Any,
    b: Any,
    M: Any,
    reg: float,
    reg_m: Any,
    method: str = "sinkhorn",
    reg_type: str = "kl",
    c: Any = None,
    warmstart: Any = None,
    numItermax: int | None = None,
    stopThr: float = 1e-6,
    verbose: bool = False,
    log: bool = False,
    **kwargs: Any,
) -> Any:
    """Solve entropic transport whose weights may give way, and return the plan.

    `reg_m` is their strength, or a pair for the sources and the targets; `inf` is exact. The plan's
    reference is `c`, by default `a bᵀ`; with `reg_type="entropy"` it is all ones. So it is for
    several histograms, which give their costs. The rest is as for `sinkhorn`.

    Examples
    --------
    >>> sinkhorn_unbalanced([], [], [[0, 1], [1, 0]], 1, 1).round(4).tolist()
    [[0.3221, 0.1185], [0.1185, 0.3221]]
    """
    limits = (_arguments.options(numItermax, kwargs), stopThr, verbose, log)
    answer, found = _run((a, b, M, reg, reg_m), (method, reg_type, c, warmstart), limits, log)
    return (answer, found) if log else answer


def sinkhorn_unbalanced2(
    a: Any,
    b: Any,
    M: Any,
    reg: float,
    reg_m: Any,
    method: str = "sinkhorn",
    reg_type: str = "kl",
    c: Any = None,
    warmstart: Any = None,
    returnCost: str = "linear",
    numItermax: int | None = None,
    stopThr: float = 1e-6,
    verbose: bool = False,
    log: bool = False,
    **kwargs: Any,
) -> Any:
    """As `sinkhorn_unbalanced`, and return the "linear" cost, or POT's "total" one."""
    if returnCost not in ("linear", "total"):
        raise ValueError(f"Unknown returnCost {returnCost!r}; use 'linear' or 'total'")
    limits = (_arguments.options(numItermax, kwargs), stopThr, verbose, log)
    answer, found = _run((a, b, M, reg, reg_m), (method, reg_type, c, warmstart), limits, True)
    answer = found.get("cost" if returnCost == "linear" else "total_cost", answer)
    return (answer, found) if log else answer
