"""What `matscale.torch` and `matscale.jax` share: their steps on NumPy arrays, and how the public
calls are made of those.

A step takes and returns arrays alone, so a compiler can treat it as one operation. The batch axes
of a step's arrays are already equal.
"""

import ast
import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from . import _core
from ._arrays import Array, contiguous
from ._batch import BatchResult
from ._divergence import measure
from ._errors import ConvergenceWarning, warn
from ._margins import GIVING, Rules, Soft, parts
from ._source import Source
from ._transport import from_points

# Exact totals this near, relatively, are taken as equal, and the rows' total wins.
SAME_TOTAL = 1e-3
SECOND_DERIVATIVE = "matscale gives first derivatives only; a second one was asked for"
# How many bad members of a batch a warning names.
_NAMED = 5


@functools.lru_cache(maxsize=64)
def _read(settings: str) -> Any:
    return ast.literal_eval(settings)


def _side(values: Array, ruled: bool) -> Any:
    return Rules(contiguous(values)) if ruled else contiguous(values)


def _shared(values: Array, own: int) -> Array:
    """One set of targets in place of a broadcast one."""
    outer = values.ndim - own
    return values if any(values.strides[:outer]) or not values.size else values[(0,) * outer]


def _batch(logits: Array, rows: Array, cols: Array, settings: str) -> tuple[Any, ...]:
    """The arguments of the extension module's calls for a batch."""
    given = _read(settings)
    stack = contiguous(logits).reshape(-1, *logits.shape[-2:])
    sides = [_side(_shared(s, 1 + r), r) for s, r in zip((rows, cols), given["ruled"], strict=True)]
    options = {"tol": given["tol"]} if given["rounds"] is None else {}
    return (stack, None, True), *sides, None, SAME_TOTAL / 4, given["rounds"], options


def _name(outer: tuple[int, ...], faults: dict[int, str], what: str) -> None:
    """Warns of the members of a batch that have `faults`."""
    if faults:
        places = {flat: tuple(map(int, np.unravel_index(flat, outer))) for flat in faults}
        named = [f"{places[flat] or 'it'}: {why}" for flat, why in list(faults.items())[:_NAMED]]
        rest = [f"and {len(faults) - _NAMED} more"] if len(faults) > _NAMED else []
        warn(f"{what}; {'; '.join(named + rest)}", ConvergenceWarning)


def scale(logits: Array, rows: Array, cols: Array, settings: str) -> Array:
    """The scaled matrices. One without an answer is zero."""
    arguments, outer = _batch(logits, rows, cols, settings), logits.shape[:-2]
    solution = _core.scale_batch(*arguments)
    source = Source(None, logits.shape[-2:], logits.dtype)
    result = BatchResult(solution, arguments[0], source, (math.prod(outer),))
    if not solution.converged:
        expected = {"converged", "pass_limit"} if arguments[5] else {"converged"}
        if result.statuses.keys() - expected:
            bad = np.flatnonzero(~np.isin(result.status, list(expected))).tolist()
            faults = {k: result.reason(k) or str(result.status[k]) for k in bad}
            _name(outer, faults, "not every matrix converged")
    scaled: Array = result.matrix().reshape(logits.shape)
    return scaled


def scale_backward(
    logits: Array, rows: Array, cols: Array, scaled: Array, cotangent: Array, settings: str
) -> tuple[Array, Array, Array]:
    """The gradients for the first three. A matrix whose cotangent is not finite gets NaN."""
    arguments, outer = _batch(logits, rows, cols, settings), logits.shape[:-2]
    given: tuple[Any, ...] = (*arguments, contiguous(scaled), contiguous(cotangent))
    found, refused, short = _core.scale_backward(*given)
    _name(outer, dict(short), "not every backward solve converged")
    gradients = [found[0].reshape(logits.shape)]
    sums = [scaled.sum(axis) for axis in (-1, -2)] if any(_read(settings)["ruled"]) else []
    for k, (side, given) in enumerate(zip((rows, cols), arguments[1:3], strict=True)):
        each = found[1 + k].reshape(*outer, logits.shape[k - 2])
        if isinstance(given, Rules):
            at_low = abs(sums[k] - side[..., 0]) <= abs(sums[k] - side[..., 1])
            each = np.stack([each * at_low, each * ~at_low, np.zeros_like(each)], axis=-1)
        gradients.append(each)
    for gradient in gradients:
        for flat in refused:
            gradient[np.unravel_index(flat, outer)] = np.nan
    return gradients[0], gradients[1], gradients[2]


def divergence(
    source: Array, target: Array, rows: Array, cols: Array, settings: str, gradients: bool
) -> list[Array]:
    """The divergences, and their gradients for the first four; empty ones unless asked for.

    A pair that is refused has an infinite divergence, and gradients of 0.
    """
    given, inputs = _read(settings), (source, target, rows, cols)
    outer, faults = source.shape[:-2], {}
    values = np.full(outer, np.inf, source.dtype)
    slopes = [np.zeros(array.shape if gradients else 0, array.dtype) for array in inputs]
    for flat, index in enumerate(np.ndindex(outer)):
        problem, costs = from_points(source[index], target[index], given["metric"])
        sides = [
            _side(side[index], r) for side, r in zip((rows, cols), given["ruled"], strict=True)
        ]
        problem = problem._replace(
            reg=given["reg"], rows=sides[0], cols=sides[1], rounding=SAME_TOTAL / 4
        )
        try:
            values[index], found = measure(problem, costs, {"tol": given["tol"]}, gradients)
        except ValueError as error:
            if not outer:
                raise
            faults[flat] = str(error)
            continue
        for slope, each, ruled in zip(slopes, found, [False, False, *given["ruled"]], strict=False):
            own = slope[index][..., 0] if ruled else slope[index]
            own[...] = each.reshape(own.shape)
    _name(outer, faults, "not every divergence exists")
    return [values, *slopes]


@dataclasses.dataclass(frozen=True)
class Framework:
    """What the public calls need of an array library."""

    xp: Any
    """Its NumPy-like functions."""
    array: Callable[[Any, Any], Any]
    """Any values as an array, of the type and on the device of a second if that is not `None`."""
    working: Callable[[Any], Any]
    """An array in float32 or float64."""
    scale: Callable[..., Any]
    divergence: Callable[..., Any]

    def _sides(
        self, sides: Sequence[Any], like: Any, lengths: Sequence[int], total: float
    ) -> tuple[list[Any], list[bool]]:
        """Both sides as arrays, and whether each holds rules. Without any, they add up to `total`."""
        xp, ruled, arrays, totals = self.xp, [isinstance(s, GIVING) for s in sides], [], []
        for side, length in zip(sides, lengths, strict=True):
            given = parts(side) if isinstance(side, GIVING) else () if side is None else (side,)
            each = [self.array(part, like) for part in given]
            if any(part.ndim and part.shape[-1] != length for part in each):
                shapes = " and ".join(str(tuple(part.shape)) for part in each)
                raise ValueError(f"a side of {length} lines cannot have targets of shape {shapes}")
            shape = np.broadcast_shapes((length,), *(tuple(part.shape) for part in each))
            each = [xp.broadcast_to(part, shape) for part in each]
            has_total = isinstance(side, Soft) or len(each) == 1
            totals.append(each[0].sum(-1)[..., None] if has_total else None)
            arrays.append(xp.stack(each, -1) if len(each) > 1 else each[0] if each else None)
        for k, length in enumerate(lengths):
            if arrays[k] is None:
                shared: Any = total if totals[1 - k] is None else totals[1 - k]
                arrays[k] = self.array(np.ones(length), like) * (shared / length)
        return arrays, ruled

    def _broadcast(self, arrays: Sequence[Any], own: Sequence[int]) -> list[Any]:
        """The arrays with equal batch axes, before the last `own` of each."""
        shapes = [tuple(array.shape) for array in arrays]
        outer = np.broadcast_shapes(*(shape[:-k] for shape, k in zip(shapes, own, strict=True)))
        return [
            self.xp.broadcast_to(array, (*outer, *shape[-k:]))
            for array, shape, k in zip(arrays, shapes, own, strict=True)
        ]

    def _matrices(self, values: Any, what: str) -> tuple[Any, Any]:
        """The values as given, and in their working type."""
        given = self.array(values, None)
        if given.ndim < 2:
            raise ValueError(f"{what} must have 2 or more dimensions, not {given.ndim}")
        return given, self.working(given)

    def _back(self, answer: Any, given: Any) -> Any:
        """The answer in the type that came in, if that is a float."""
        return self.array(answer, given) if "float" in str(given.dtype) else answer

    def _scale(
        self,
        logits: Any,
        sides: list[Any],
        ruled: list[bool],
        rounds: int | None,
        tol: float | None,
    ) -> Any:
        if rounds is not None and rounds < 1:
            raise ValueError(f"rounds must be at least 1, not {rounds}")
        arrays = self._broadcast([logits, *sides], [2, 1 + ruled[0], 1 + ruled[1]])
        return self.scale(
            *arrays, _settings(ruled, tol=tol and float(tol), rounds=rounds and int(rounds))
        )

    def sinkhorn(
        self, logits: Any, rows: Any, cols: Any, rounds: int | None, tol: float | None
    ) -> Any:
        given, logits = self._matrices(logits, "the logits")
        shape = logits.shape[-2:]
        sides, ruled = self._sides((rows, cols), logits, shape, shape[isinstance(rows, GIVING)])
        return self._back(self._scale(logits, sides, ruled, rounds, tol), given)

    def transport(self, cost: Any, rows: Any, cols: Any, reg: float, tol: float | None) -> Any:
        given, cost = self._matrices(cost, "the costs")
        xp, logits = self.xp, cost * (-1 / _positive(reg))
        sides, ruled = self._sides((rows, cols), cost, cost.shape[-2:], 1)
        for k in range(2):
            if ruled[k]:
                low, high, strength = (sides[k][..., part] for part in range(3))
                sides[k] = xp.stack([low, high, strength / reg], -1)
                even = xp.ones_like(low) / low.shape[-1]
                prior = xp.log(xp.where((low == high) & (low > 0), low, even))
                logits = logits + (prior[..., None, :] if k else prior[..., None])
        return self._back(self._scale(logits, sides, ruled, None, tol), given)

    def measure(
        self,
        clouds: tuple[Any, Any],
        sides: tuple[Any, Any],
        reg: float,
        metric: str | None,
        tol: float | None,
    ) -> Any:
        given, source = self._matrices(clouds[0], "the source points")
        target = self.array(self._matrices(clouds[1], "the target points")[0], source)
        weights, ruled = self._sides(sides, source, (source.shape[-2], target.shape[-2]), 1)
        arrays = self._broadcast([source, target, *weights], [2, 2, 1 + ruled[0], 1 + ruled[1]])
        settings = _settings(ruled, reg=_positive(reg), metric=metric, tol=tol and float(tol))
        return self._back(self.divergence(*arrays, settings), given)


def _positive(reg: float) -> float:
    if not isinstance(reg, int | float | np.floating) or not 0 < reg < math.inf:
        raise ValueError(f"reg must be a positive, finite Python number, not {reg!r}")
    return float(reg)


def _settings(ruled: list[bool], **terms: Any) -> str:
    """A step's constants, in a form that a compiler can hold."""
    fields = [f"{name!r}: {value!r}" for name, value in terms.items()]
    return f"{{'ruled': ({ruled[0]}, {ruled[1]}), {', '.join(fields)}}}"
