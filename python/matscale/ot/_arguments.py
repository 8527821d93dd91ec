"""POT's conventions for arguments, and the tensors among them."""

import math
import sys
from typing import Any, NamedTuple, cast

import numpy as np

from .._arrays import DOUBLE, Array, floats, is_a, is_sparse, rounding
from .._errors import warn
from .._layers import Framework, type_name
from .._options import Options, Side

REMEDY = "raise numItermax or stopThr"
# These steer POT's iterations, and do not change the plan.
_TUNING = frozenset({"tau", "print_period", "epsilon0", "numInnerItermax"})
_OWN_OPTIONS = frozenset(
    {"device", "adapter", "device_precision", "threads", "time_limit", "progress"}
)
# Totals this near, relatively, are taken as equal: weights are often normalised in float32.
_SAME_TOTAL = 1e-6


def framework(*values: Any) -> Framework | None:
    """That of the first tensor among the `values`, if there is one."""
    for value in values:
        if is_a(value, "torch", "Tensor"):
            from .. import torch

            return torch._FRAMEWORK
        if is_a(value, "jax", "Array"):
            from .. import jax

            return jax._FRAMEWORK
    return None


def is_plain(value: Any) -> bool:
    """Whether a value is no tensor, or one that no transform follows."""
    library = framework(value)
    return library is None or library.glue.is_plain(value)


def followed(*values: Any) -> list[Any]:
    """The tensors among the `values` that a transform follows."""
    return [value for value in values if not is_plain(value)]


def detached(value: Any) -> Any:
    """A value without its derivatives."""
    library = framework(value)
    return library.glue.detached(value) if library else value


def axes(values: Any) -> int:
    """How many an array, a list or a number has."""
    if hasattr(values, "ndim"):
        return int(values.ndim)
    return 1 + axes(values[0] if values else 0) if isinstance(values, list | tuple) else 0


def numpy(values: Any, name: str) -> Array:
    """The values as NumPy's floats, without any gradient."""
    if is_a(values, "torch", "Tensor"):
        values = values.detach().cpu()
        values = values.float() if values.element_size() < 4 else values
    elif is_a(values, "jax", "Array"):
        values = sys.modules["jax"].lax.stop_gradient(values)
    foreign = hasattr(values, "__dlpack__") and not isinstance(values, np.ndarray)
    readable = hasattr(values, "__dlpack_device__") and not getattr(values, "requires_grad", False)
    if (foreign and not readable) or is_sparse(values):
        raise TypeError(
            f"{name} is a {type(values).__module__}.{type(values).__name__}, which matscale.ot "
            "does not support; it takes dense arrays, lists, and tensors of PyTorch and JAX"
        )
    return floats(values, name)


def _model(*values: Any) -> Any:
    """The first tensor among the `values`."""
    for value in values:
        if framework(value):
            return value
    return None


def like(value: Any, *given: Any) -> Any:
    """NumPy's arrays, also in a log or a pair, as constants of the kind of any `given` tensor."""
    model = _model(*given)
    library = framework(model)
    if library and isinstance(value, dict):
        return {key: like(each, model) for key, each in value.items()}
    if library and isinstance(value, tuple):
        return tuple(like(each, model) for each in value)
    if library and isinstance(value, (np.ndarray, np.floating)):
        return library.glue.array(np.asarray(value), model)
    return value


def options(passes: int | None, keywords: dict[str, Any]) -> Options:
    """matscale's options for a call. POT passes over keywords that it does not know."""
    for name in keywords:
        if name not in _TUNING and name not in _OWN_OPTIONS:
            warn(f"{name} has no effect: matscale.ot does not read it")
    own = cast(Options, {name: each for name, each in keywords.items() if name in _OWN_OPTIONS})
    # One pass is kept for checking the answer.
    own["max_passes"] = None if passes is None else int(passes) + 1
    return own


def winner(a: Any, b: Any, spacing: float = 0.0) -> Side | None:
    """The side whose total wins, if the two differ by no more than their rounding, or than that of
    another `spacing`."""
    totals = [float(numpy(side, "the weights").sum(dtype=DOUBLE)) for side in (a, b)]
    near = max(_SAME_TOTAL, 4 * rounding(a, b), 4 * spacing)
    return "rows" if math.isclose(*totals, rel_tol=near) else None


def _require_shapes(a: Any, b: Any, M: Any) -> None:
    if M.ndim != 2 or 0 in M.shape or a.ndim != 1 or b.ndim not in (1, 2) or 0 in b.shape[1:]:
        raise ValueError(
            "a, b and M must have the shapes (m,), (n,) or (n, k), and (m, n), not "
            f"{tuple(a.shape)}, {tuple(b.shape)} and {tuple(M.shape)}"
        )


def problem(a: Any, b: Any, M: Any) -> tuple[Array, Array, Array]:
    """The weights, uniform where empty, and the costs in the type of the answer."""
    a, b, M = numpy(a, "a"), numpy(b, "b"), numpy(M, "M")
    a = a[:, 0] if a.shape[1:] == (1,) else a
    _require_shapes(a, b, M)
    M = M.astype(np.result_type(M, *(side for side in (a, b) if len(side))), copy=False)
    a = a if len(a) else np.full(M.shape[0], 1 / M.shape[0])
    return a, b if len(b) else np.full(M.shape[1], 1 / M.shape[1]), M


class Tensors(NamedTuple):
    """A problem in tensors of one working type, which keep their derivatives."""

    a: Any
    b: Any
    M: Any
    model: Any
    """A tensor of the answer's type."""
    types: tuple[str, str]
    """Those in which the weights were given."""


def tensors(library: Framework, a: Any, b: Any, M: Any, *others: Any) -> Tensors:
    """As `problem`, if any of the three or of the `others` is a tensor."""
    glue, model, types = library.glue, _model(M, a, b, *others), (type_name(a), type_name(b))
    M = glue.array(M, glue.working(model))
    a, b = glue.array(a, M), glue.array(b, M)
    a = a[:, 0] if a.ndim == 2 and a.shape[1] == 1 else a
    _require_shapes(a, b, M)
    a = glue.xp.ones_like(M[:, 0]) / M.shape[0] if a.shape[0] == 0 else a
    b = glue.xp.ones_like(M[0]) / M.shape[1] if b.shape[0] == 0 else b
    return Tensors(a, b, M, model, types)


def paid(xp: Any, plan: Any, M: Any) -> Any:
    """`sum(plan * M)` over the last two axes, with nothing for a forbidden pair."""
    return (plan * xp.where(xp.isfinite(M), M, xp.zeros_like(M))).sum((-2, -1))


def relative_entropy(xp: Any, p: Any, q: Any) -> Any:
    """`sum(p * log(p / q))`, as POT's `kl_div`: without the masses' difference."""
    one = xp.ones_like(p)
    return (p * (xp.log(xp.where(p > 0, p, one)) - xp.log(xp.where(p > 0, q, one)))).sum()
