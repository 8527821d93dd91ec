"""POT's conventions for arguments, and the tensors among them."""

import importlib
import sys
from typing import Any, cast

import numpy as np

from .._arrays import Array, floats, is_a, is_sparse
from .._errors import warn
from .._layers import Framework
from .._options import Options

REMEDY = "raise numItermax or stopThr"
# These steer POT's iterations, and do not change the plan.
_TUNING = frozenset({"tau", "print_period", "epsilon0", "numInnerItermax"})
_OWN_OPTIONS = frozenset(
    {"device", "adapter", "device_precision", "threads", "time_limit", "progress"}
)


def framework(*values: Any) -> Framework | None:
    """That of the first tensor among the `values`, if there is one."""
    for value in values:
        for name, kind in (("torch", "Tensor"), ("jax", "Array")):
            if is_a(value, name, kind):
                return cast(Framework, importlib.import_module(f"matscale.{name}")._FRAMEWORK)
    return None


def numpy(values: Any, name: str) -> Array:
    """The values as NumPy's floats, without any gradient."""
    if is_a(values, "torch", "Tensor"):
        values = values.detach().cpu()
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


def like(value: Any, *given: Any) -> Any:
    """NumPy's arrays, also in a log or a pair, as constants of the kind of any `given` tensor."""
    model = next((each for each in given if framework(each)), None)
    library = framework(model)
    if library and isinstance(value, dict):
        return {key: like(each, model) for key, each in value.items()}
    if library and isinstance(value, tuple):
        return tuple(like(each, model) for each in value)
    if library and isinstance(value, np.ndarray | np.floating):
        return library.array(np.asarray(value), model)
    return value


def options(passes: int | None, keywords: dict[str, Any]) -> Options:
    """matscale's options for a call. POT passes over keywords that it does not know."""
    for unknown in sorted(keywords.keys() - _TUNING - _OWN_OPTIONS):
        warn(f"{unknown} has no effect: matscale.ot does not read it")
    own = cast(Options, {name: keywords[name] for name in keywords.keys() & _OWN_OPTIONS})
    # One pass is kept for checking the answer.
    own["max_passes"] = None if passes is None else int(passes) + 1
    return own


def problem(a: Any, b: Any, M: Any) -> tuple[Array, Array, Array]:
    """The weights, uniform where empty, and the costs in the type of the answer."""
    a, b, M = numpy(a, "a"), numpy(b, "b"), numpy(M, "M")
    a = a[:, 0] if a.shape[1:] == (1,) else a
    if M.ndim != 2 or M.size == 0 or a.ndim != 1 or b.ndim not in (1, 2) or 0 in b.shape[1:]:
        raise ValueError(
            "a, b and M must have the shapes (m,), (n,) or (n, k), and (m, n), not "
            f"{a.shape}, {b.shape} and {M.shape}"
        )
    M = M.astype(np.result_type(M, *(side for side in (a, b) if len(side))), copy=False)
    a = a if len(a) else np.full(M.shape[0], 1 / M.shape[0])
    return a, b if len(b) else np.full(M.shape[1], 1 / M.shape[1]), M


def tensors(library: Framework, a: Any, b: Any, M: Any) -> tuple[Any, Any, Any]:
    """As `problem`, in tensors that keep their gradients."""
    model = next(each for each in (M, a, b) if framework(each))
    M = library.array(M, model if "float" in str(model.dtype) else library.working(model))
    a, b = (
        library.array(side if len(side) else np.full(length, 1 / length), M)
        for side, length in zip((a, b), M.shape, strict=True)
    )
    return a.reshape(-1), b, M


def paid(xp: Any, plan: Any, M: Any) -> Any:
    """`sum(plan * M)` over the last two axes, with nothing for a forbidden pair."""
    return (plan * xp.where(xp.isfinite(M), M, xp.zeros_like(M))).sum((-2, -1))


def relative_entropy(xp: Any, p: Any, q: Any) -> Any:
    """`sum(p * log(p / q))`, as POT's `kl_div`: without the masses' difference."""
    one = xp.ones_like(p)
    return (p * (xp.log(xp.where(p > 0, p, one)) - xp.log(xp.where(p > 0, q, one)))).sum()


def require_constant(job: str, *values: Any) -> None:
    """Refuses a tensor that needs a gradient which `job` does not give."""
    for value in values:
        if getattr(value, "requires_grad", False) or "Tracer" in type(value).__name__:
            raise NotImplementedError(f"matscale.ot gives no gradient for {job}; detach its input")
