"""Entropic optimal transport."""

from __future__ import annotations

import math
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from . import _core
from ._arrays import DOUBLE, Array, contiguous, floats, is_sparse, rounding
from ._frames import is_table
from ._options import Options, Side
from ._report import Report, require_feasible, warn_short
from ._source import Source, aligned_clouds, read

if TYPE_CHECKING:
    from typing_extensions import Unpack


class _Problem(NamedTuple):
    """A problem as the extension module takes it."""

    solver: str
    """The name of its function."""
    costs: tuple[Any, ...]
    terms: tuple[Any, ...]
    options: Options

    def solve(self, start: tuple[Array, Array] | None) -> tuple[_core.Report, _core.Plan]:
        found = getattr(_core, self.solver)(*self.costs, (*self.terms, start), self.options)
        return cast("tuple[_core.Report, _core.Plan]", found)


class _Unpickled:
    """Stands in for the extension's plan. Entries come from a pass at the stored potentials."""

    def __init__(self, plan: _core.Plan, problem: _Problem, converged: bool) -> None:
        self.reg, self.cost = plan.reg, plan.cost
        self.entropy, self.objective = plan.entropy, plan.objective
        self._potentials = plan.potentials()
        kept = {name: problem.options.get(name) for name in ("tol", "norm")}
        options = {name: value for name, value in kept.items() if value is not None}
        options["max_passes"] = None if converged else 1
        self._problem = problem._replace(options=cast(Options, options))
        self._plan: _core.Plan | None = None

    def potentials(self) -> tuple[Array, Array]:
        return self._potentials[0].copy(), self._potentials[1].copy()

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        self._plan = self._plan or self._problem.solve(self._potentials)[1]
        return getattr(self._plan, name)


class Plan(Report):
    """A transport plan `P`. It stores vectors only, and computes entries when asked.

    It refers to a cost matrix rather than copying it, so ask before you change that.
    """

    __slots__ = ("_plan", "_problem")

    def __init__(
        self, report: _core.Report, plan: _core.Plan, source: Source, problem: _Problem
    ) -> None:
        self._report = report
        self._plan = plan
        self._source = source
        self._problem = problem

    def __reduce__(self) -> tuple[Any, ...]:
        fields = (name for name in dir(self._report) if not name.startswith("_"))
        report = SimpleNamespace(**{name: getattr(self._report, name) for name in fields})
        plan = _Unpickled(self._plan, self._problem, self.converged)
        return Plan, (report, plan, self._source, self._problem)

    @property
    def cost(self) -> float:
        """The transport cost, `sum(P * C)`."""
        return self._plan.cost

    @property
    def entropy(self) -> float:
        """`-sum(P * log(P))`."""
        return self._plan.entropy

    @property
    def objective(self) -> float:
        """The cost plus `reg` times the divergence of `P` from the product of the weights."""
        return self._plan.objective

    @property
    def reg(self) -> float:
        """The regularisation in the units of the costs, also if it was given as a share."""
        return self._plan.reg

    @property
    def potentials(self) -> tuple[Any, Any]:
        """The `f` and `g` in `P[i, j] = exp((f[i] + g[j] - C[i, j]) / reg)`."""
        rows, cols = self._plan.potentials()
        return self._source.label(0, rows), self._source.label(1, cols)

    @property
    def log_row(self) -> Any:
        """The logarithms of the row factors of `exp(-C / reg)`."""
        return self.potentials[0] / self.reg

    @property
    def log_col(self) -> Any:
        """The logarithms of the column factors of `exp(-C / reg)`."""
        return self.potentials[1] / self.reg

    def matrix(self) -> Any:
        """The whole plan: an array, or a frame if the costs were one."""
        return self._source.wrap(self._plan.dense().reshape(self.shape))

    def row(self, index: int) -> Any:
        """What the source at this position sends to each target."""
        sources = self.shape[0]
        if not -sources <= index < sources:
            raise IndexError(f"there is no source {index} among {sources}")
        return self._source.label(1, self._plan.row(index % sources))

    def sparse(self, threshold: float) -> Any:
        """The entries above `threshold` as a SciPy CSR array, without storing the dense plan."""
        from scipy.sparse import csr_array

        rows, cols, values = self._plan.above(threshold)
        return csr_array((values, (rows.astype(np.intp), cols.astype(np.intp))), shape=self.shape)

    def apply(self, values: Any) -> Any:
        """`P @ values`, without storing the plan. `values` has an item for each target."""
        (sources, targets), dtype = self.shape, self._source.dtype
        if np.ndim(values) <= 1:
            vector = self._source.along(1, values, "the values")
            return self._source.label(0, self._plan.apply(vector, 1))
        values = contiguous(floats(values, "the values", dtype))
        if len(values) != targets:
            raise ValueError(f"the values must have {targets} rows, not the shape {values.shape}")
        product = self._plan.apply(values, math.prod(values.shape[1:]))
        return product.reshape(sources, *values.shape[1:])

    def map(self) -> Array:
        """Where each source goes: the mean of the target points under its row of the plan.

        A source without a weight stays where it is. A cost matrix has no points to map.
        """
        return self._plan.map().reshape(self.shape[0], -1)


def _points(source: Any, target: Any) -> tuple[Array, Array]:
    clouds = [floats(source, "the source points"), floats(target, "the target points")]
    dtype = np.result_type(*clouds)
    source, target = (cloud[:, None] if cloud.ndim == 1 else cloud for cloud in clouds)
    if source.ndim != 2 or target.ndim != 2 or source.shape[1] != target.shape[1]:
        raise ValueError(
            "source and target must hold a point in each row, with as many coordinates each, but "
            f"their shapes are {source.shape} and {target.shape}"
        )
    return contiguous(source.astype(dtype, copy=False)), contiguous(
        target.astype(dtype, copy=False)
    )


def solve(
    cost: Any,
    rows: Any,
    cols: Any,
    reg: float,
    options: Options,
    *,
    points: tuple[Array, Array, str] | None = None,
    relative: bool = False,
    fit_totals: Side | None = None,
    warm_start: Any = None,
) -> Plan:
    """Finds the plan for `cost`, or else for the `points` and their metric. It never warns."""
    if points:
        source, target, metric = points
        costs = Source(None, (len(source), len(target)), source.dtype)
    elif is_sparse(cost):
        raise TypeError("the costs must be dense; a cost of inf forbids a pair")
    else:
        costs = read(cost, "the costs")
    start = None if warm_start is None else costs.start(warm_start, DOUBLE)
    terms = (
        float(reg),
        bool(relative),
        *costs.targets(rows, cols),
        fit_totals,
        rounding(rows, cols),
    )
    if points:
        given = (source, target, source.shape[1], metric)
        problem = _Problem("transport_points", given, terms, options)
    else:
        problem = _Problem("transport_costs", (costs.data,), terms, options)
    try:
        found = problem.solve(start)
    except ValueError as error:
        costs.relabel(error)
        raise
    plan = Plan(*found, costs, problem)
    require_feasible(plan)
    return plan


def transport(
    cost: Any = None,
    rows: Any = None,
    cols: Any = None,
    *,
    reg: float,
    source: Any = None,
    target: Any = None,
    metric: str | None = None,
    relative: bool = False,
    fit_totals: Side | None = None,
    warm_start: Plan | tuple[Any, Any] | None = None,
    **options: Unpack[Options],
) -> Plan:
    """Find the entropic optimal transport plan, from a cost matrix or from points.

    Parameters
    ----------
    cost : array or pandas frame, optional
        The cost from each source (a row) to each target (a column). `inf` forbids a pair.
    rows, cols : number, sequence, Series or mapping, optional
        The weights of the sources and of the targets; by default uniform, with a total of 1.
    reg : float
        The regularisation. A smaller one gives a sharper plan; none is too small to be in range.
    source, target : arrays, optional
        In place of `cost`: a point in each row. Their costs are computed as needed.
    metric : "sqeuclidean" (default), "euclidean", "manhattan", "chebyshev" or "cosine"
        The cost between points.
    relative : bool
        Read `reg` as a share of the largest finite cost between lines that have a weight.
    fit_totals : "rows" or "cols", optional
        Whose total wins when they differ. By default that is an error.
    warm_start : Plan, or a pair of potentials, optional
        The answer to a similar problem.
    **options
        See `Options`.

    Raises
    ------
    InfeasibleError
        If the forbidden pairs leave no plan.

    Examples
    --------
    >>> round(transport(source=[0, 1], target=[1.5, 0.5], reg=0.01).cost, 6)
    0.25
    """
    if (source is None, target is None) != (cost is not None,) * 2:
        raise TypeError("give either cost, or both source and target")
    if cost is not None and metric is not None:
        raise TypeError("metric is for points, but a cost matrix was given")
    if is_table(source) or is_table(target):
        target, rows, cols = aligned_clouds(source, target, rows, cols)
    plan = solve(
        cost,
        rows,
        cols,
        reg,
        options,
        points=(*_points(source, target), metric or "sqeuclidean") if cost is None else None,
        relative=relative,
        fit_totals=fit_totals,
        warm_start=warm_start.potentials if isinstance(warm_start, Plan) else warm_start,
    )
    if not plan.converged:
        warn_short(plan)
    return plan
