"""The linear assignment problem."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from . import _core
from ._arrays import SINGLE, Array, contiguous, floats, is_sparse
from ._errors import ConvergenceWarning, warn
from ._frames import is_table
from ._options import Options
from ._report import Report, require_feasible, warn_short
from ._source import Source, read
from ._transport import Problem, check_kind, from_points, state

if TYPE_CHECKING:
    from typing_extensions import Unpack


class Assignment(Report):
    """A least-cost assignment. `rows, cols = assignment` unpacks it as SciPy's result.

    Attributes
    ----------
    rows, cols : integer arrays
        The positions of the pairs, by row.
    cost : float
        Their total.
    potentials : pair of arrays
        The proof: `f[i] + g[j] <= C[i, j]` for all pairs, they add up to `cost`, and on the longer
        side none is above 0. When maximising, both inequalities are reversed.
    """

    __slots__ = ("cols", "cost", "potentials", "rows")

    def __init__(self, problem: Problem, costs: Source, maximize: bool, options: Options) -> None:
        try:
            self._report, self.cost, (rows, cols, _, f, g) = _core.assign_one(
                problem, maximize, options
            )
        except ValueError as error:
            costs.relabel(error)
            raise
        found = len(rows) if self.converged else np.count_nonzero(rows >= 0)
        self.rows, self.cols = rows[:found], cols[:found]
        self.potentials = costs.label(0, f), costs.label(1, g)
        self._source = Source(None, costs.shape, costs.dtype)
        self._source.labels = costs.labels

    def __iter__(self) -> Iterator[Array]:
        return iter((self.rows, self.cols))


class BatchAssignment:
    """The assignments of a batch. Each array begins with the batch's own dimensions.

    `rows`, `cols`, `cost` and `potentials` are as in `Assignment`. A problem that is invalid, is
    infeasible or stopped short has -1 for each pair that it lacks, and then an infinite cost.
    """

    def __init__(self, faults: list[tuple[int, str, str]], arrays: list[Array]) -> None:
        self.rows, self.cols, costs, f, g = arrays
        self.cost, self.potentials = costs.sum(-1), (f, g)
        self._faults = {place: (status, reason) for place, status, reason in faults}

    @property
    def converged(self) -> bool:
        """Whether every assignment is complete and proved."""
        return not self._faults

    @property
    def status(self) -> Array:
        """Each problem's status; "invalid" for one whose costs are refused."""
        statuses = [self._faults.get(flat, ("converged",))[0] for flat in range(self.cost.size)]
        return np.array(statuses, str).reshape(self.cost.shape)

    @property
    def statuses(self) -> dict[str, int]:
        """How many problems ended with each status."""
        return dict(Counter(self.status.ravel().tolist()))

    def reason(self, index: int | tuple[int, ...]) -> str | None:
        """Why this problem is invalid or infeasible, if it is."""
        flat = int(np.arange(self.cost.size).reshape(self.cost.shape)[index])
        return self._faults.get(flat, ("", ""))[1] or None

    def __iter__(self) -> Iterator[Array]:
        return iter((self.rows, self.cols))

    def __repr__(self) -> str:
        return f"<BatchAssignment {self.cost.shape}: {self.statuses}>"


def _batch(
    arrays: list[Array], metric: str | None, maximize: bool, options: Options
) -> BatchAssignment:
    """Solves stacks of costs, or of source and target points."""
    if any(array.ndim < 2 for array in arrays):
        raise ValueError("the points of a problem in a batch must have 2 dimensions")
    dtype, leading = np.result_type(*arrays), [array.shape[:-2] for array in arrays]
    try:
        outer = np.broadcast_shapes(*leading)
    except ValueError:
        raise ValueError(f"the batch's leading axes do not agree: {leading}") from None
    problem, (rows, cols) = Problem((), single=dtype == SINGLE), arrays[0].shape[-2:]
    if len(arrays) == 2:
        source, target = (np.zeros(array.shape[-2:], dtype) for array in arrays)
        problem, cols = from_points(source, target, metric)[0], len(target)
    whole = (np.broadcast_to(a.astype(dtype, copy=False), outer + a.shape[-2:]) for a in arrays)
    problem = problem._replace(arrays=tuple(map(contiguous, whole)))
    faults, flat = _core.assign_many(problem, math.prod(outer), (rows, cols), maximize, options)
    lengths = [min(rows, cols)] * 3 + [rows, cols]
    batch = BatchAssignment(
        faults, [a.reshape(*outer, n) for a, n in zip(flat, lengths, strict=True)]
    )
    if faults:
        counts = ", ".join(f"{n} {name}" for name, n in Counter(f[1] for f in faults).items())
        warn(f"not every problem converged: {counts}; see status and reason()", ConvergenceWarning)
    return batch


def assign(
    cost: Any = None,
    *,
    source: Any = None,
    target: Any = None,
    metric: str | None = None,
    maximize: bool = False,
    **options: Unpack[Options],
) -> Any:
    """Pair each row with a column of its own at the least total cost, and prove it.

    If there are more rows than columns, each column gets a row. Returns an `Assignment`, or with
    leading axes a `BatchAssignment`.

    Parameters
    ----------
    cost : array of shape (..., m, n), SciPy sparse array or pandas frame, optional
        `inf` forbids a pair. So does its absence from a sparse array, in which a stored 0 is a cost.
    source, target : arrays of shape (..., m, d) and (..., n, d), optional
        In place of `cost`: points, under the `metric` of `transport`.
    maximize : bool
        Seek the greatest total. It is then `-inf` that forbids a pair.
    **options
        `threads`, `time_limit`, `max_passes` and `progress`; see `Options`.

    Raises
    ------
    InfeasibleError
        If the forbidden pairs leave no assignment.

    Examples
    --------
    >>> found = assign([[4, 1, 6], [2, 0, 5]])
    >>> found.cols.tolist(), found.cost
    ([1, 0], 3.0)
    """
    check_kind(cost, source, target, None, metric, None)
    given = {"the source points": source, "the target points": target}
    given = given if cost is None else {"the costs": cost}
    if not any(is_sparse(value) or is_table(value) for value in given.values()):
        arrays = [floats(value, what) for what, value in given.items()]
        if any(array.ndim > 2 for array in arrays):
            return _batch(arrays, metric, bool(maximize), options)
        cost = None if cost is None else arrays[0]
    if cost is None:
        problem, costs, *_ = state(None, source, target, None, None, metric, None, None)
    else:
        costs = read(cost, "the costs")
        problem = Problem((costs.data,), single=costs.dtype == SINGLE)
    result = Assignment(problem, costs, bool(maximize), options)
    if not result.converged:
        require_feasible(result)
        warn_short(result, "raise max_passes or time_limit")
    return result
