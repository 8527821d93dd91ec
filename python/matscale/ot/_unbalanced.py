"""POT's unbalanced Sinkhorn."""

import math
from typing import Any

import numpy as np

from .. import _core
from .._arrays import DOUBLE, SINGLE
from .._errors import warn
from .._margins import Soft
from .._options import Options
from .._report import warn_short
from .._steps import Inputs, Settings
from .._transport import from_matrix, pose, solve
from . import _arguments, _tensors
from ._arguments import REMEDY, axes, followed, framework, paid, relative_entropy
from ._tensors import Solved

_METHODS = (
    "sinkhorn",
    "sinkhorn_stabilized",
    "sinkhorn_translation_invariant",
    "sinkhorn_reg_scaling",
)
# The tightest tolerance that float64 is sure to meet.
_TIGHTEST = 1e-12


def strengths(reg_m: Any) -> tuple[Any, Any]:
    """That of the sources and that of the targets, from one number or a pair."""
    given = [reg_m] if axes(reg_m) == 0 else list(reg_m)
    if len(given) not in (1, 2):
        raise ValueError(f"reg_m must be one number or a pair, not {len(given)} numbers")
    given = [float(each) if _arguments.is_plain(each) else each for each in given]
    return given[0], given[-1]


def _solve_one(inputs: Inputs, terms: Settings) -> Solved:
    """The solve on NumPy's arrays."""
    problem, costs = from_matrix(inputs["values"])
    reg, weights = float(inputs["reg"]), (inputs["rows_low"], inputs["cols_low"])
    # POT's factors are those of the reference.
    priors = [
        np.log(np.where((w > 0) & (not terms.unit_reference), w, 1), dtype=DOUBLE) for w in weights
    ]
    logs = _tensors.start(inputs)
    start = logs and [reg * (log + prior) for log, prior in zip(logs, priors, strict=True)]
    rows, cols = map(Soft, weights, (inputs["rows_strength"], inputs["cols_strength"]))
    problem = pose(problem, costs, rows, cols, start, reg=reg)
    if terms.unit_reference:
        problem = problem._replace(reference=[np.ones(n, costs.dtype) for n in costs.shape])
    # A looser stopThr than the default bounds POT's last step, which says little of its error.
    tolerance = _core.default_tolerance(costs.dtype == SINGLE)
    if costs.dtype != SINGLE:
        tolerance = min(max(terms.own["threshold"], _TIGHTEST), tolerance)
    plan = solve(problem, costs, {**terms.options, "tol": tolerance})
    if terms.own["verbose"]:
        print(f"{plan.status} after {plan.passes} passes, error {plan.error.max:.2e}")
    if not plan.converged:
        warn_short(plan, REMEDY)
    log_u, log_v = plan.log_row - priors[0], plan.log_col - priors[1]
    return Solved(
        plan.matrix(), log_u, log_v, _tensors.code(plan.status), plan.passes, plan.error.max
    )


_tensors.register("unbalanced", _solve_one)


class Unbalanced:
    """One problem. Its reference is `c`, or `a bᵀ` for `None`, or all ones for 1."""

    def __init__(self, a: Any, b: Any, M: Any, reg: Any, reg_m: Any, c: Any) -> None:
        self.strengths = strengths(reg_m)
        others = followed(reg, c, *self.strengths)
        self.library = framework(M, a, b, *others)
        self.xp: Any = self.library.glue.xp if self.library else np
        if self.library:
            self.tensors = _arguments.tensors(self.library, a, b, M, *others)
            self.a, self.b, self.M = self.tensors.a, self.tensors.b, self.tensors.M
            self.reg = self.library.glue.array(reg, self.M)
            self.c = None if c is None else self.library.glue.array(c, self.M)
        else:
            self.a, self.b, self.M = _arguments.problem(a, b, M)
            self.reg, self.c = float(reg), None if c is None else _arguments.numpy(c, "c")

    def back(self, answer: Any) -> Any:
        """An answer in the type that the caller expects."""
        return self.library.back(answer, self.tensors.model) if self.library else answer

    def _shifted(self) -> Any:
        """The costs, with any reference but `a bᵀ` taken into them."""
        if self.c is None:
            return self.M
        xp, is_zero = self.xp, self.c == 0
        logs = xp.log(xp.where(is_zero, xp.ones_like(self.c), self.c))
        return xp.where(is_zero, xp.full_like(self.M, math.inf), self.M - self.reg * logs)

    def solved(self, options: Options, threshold: float, verbose: bool, warmstart: Any) -> Solved:
        """The plan, with POT's `logu` and `logv`."""
        own = {"threshold": threshold, "verbose": verbose}
        terms: dict[str, Any] = {
            "options": options,
            "unit_reference": self.c is not None,
            "own": own,
        }
        inputs = {"values": self._shifted(), "reg": self.reg}
        if warmstart is not None:
            inputs["rows_start"], inputs["cols_start"] = warmstart
        if self.library:
            inputs["rows"] = Soft(self.a, self.strengths[0])
            inputs["cols"] = Soft(self.b, self.strengths[1])
            return _tensors.solved(self.library, "unbalanced", inputs, **terms)
        inputs = {name: _arguments.numpy(each, "warmstart") for name, each in inputs.items()}
        inputs["values"] = inputs["values"].astype(self.M.dtype, copy=False)
        inputs["rows_low"], inputs["cols_low"] = self.a, self.b
        inputs["rows_strength"], inputs["cols_strength"] = self.strengths
        return _solve_one(inputs, Settings("", (), **terms))

    def costs(self, plan: Any) -> dict[str, Any]:
        """POT's linear and total cost."""
        xp, linear = self.xp, paid(self.xp, plan, self.M)
        reference = self.a[:, None] * self.b if self.c is None else self.c * xp.ones_like(plan)
        total = linear + self.reg * relative_entropy(xp, plan, reference)
        for axis, side, strength in zip((1, 0), (self.a, self.b), self.strengths, strict=True):
            if framework(strength):
                strength = xp.where(xp.isfinite(strength), strength, xp.zeros_like(strength))
            elif strength == math.inf:
                continue
            total = total + strength * relative_entropy(xp, plan.sum(axis), side)
        return {"cost": self.back(linear), "total_cost": self.back(total)}


def _run(
    given: tuple[Any, Any, Any, Any, Any],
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
    several = axes(b) == 2
    if several or reg_type.lower() == "entropy":
        if c is not None:
            warn("c has no effect: with entropy or several histograms the reference is all ones")
        c = 1.0
    histograms = (b if framework(b) else np.asarray(b)).T if several else [b]
    jobs = [Unbalanced(a, histogram, M, reg, reg_m, c) for histogram in histograms]
    first, xp = jobs[0], jobs[0].xp
    solved = [
        job.solved(options, threshold, verbose, None if several else warmstart) for job in jobs
    ]
    found = first.costs(solved[0].plan) if costed and not several else {}
    if log:
        sides = [each.log_u for each in solved], [each.log_v for each in solved]
        found["logu"], found["logv"] = [xp.stack(s, 1) if several else s[0] for s in sides]
        found["err"] = [xp.stack([each.error for each in solved]).max()]
    if several:
        return first.back(xp.stack([paid(xp, each.plan, first.M) for each in solved])), found
    return first.back(solved[0].plan), found


def sinkhorn_unbalanced(
    a: Any,
    b: Any,
    M: Any,
    reg: Any,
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
    reg: Any,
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
