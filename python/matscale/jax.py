"""Sinkhorn for JAX, under `jit`, `grad` and `vmap`. Each call takes leading batch axes.

The work runs on the CPU, in a callback. Arrays on another device are moved there and back, and
half precision is computed in float32. `rows` and `cols` may be `Soft`, `Between` or `Free`; targets
and bounds get gradients, and strengths and `reg` do not.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from . import _layers

__all__ = ["divergence", "sinkhorn", "transport"]


def _call(step: Callable[..., Any], shapes: Sequence[Any], arrays: Sequence[Any]) -> Any:
    """Runs a step on the host. It returns an array for each of the `shapes`."""

    def run(*given: Any) -> list[Any]:
        found = step(*map(np.asarray, given))
        return list(found) if isinstance(found, list | tuple) else [found]

    @jax.custom_jvp
    def opaque(*given: Any) -> Any:
        kinds = [jax.ShapeDtypeStruct(shape, given[0].dtype) for shape in shapes]
        return jax.pure_callback(run, kinds, *given, vmap_method="broadcast_all")

    @opaque.defjvp
    def refuse(*_: Any) -> Any:
        raise NotImplementedError(_layers.SECOND_DERIVATIVE)

    return opaque(*arrays)


@partial(jax.custom_vjp, nondiff_argnums=(3,))
def _scale(logits: Any, rows: Any, cols: Any, settings: str) -> Any:
    return _call(partial(_layers.scale, settings=settings), [logits.shape], (logits, rows, cols))[0]


def _scale_forward(logits: Any, rows: Any, cols: Any, settings: str) -> tuple[Any, Any]:
    scaled = _scale(logits, rows, cols, settings)
    return scaled, (logits, rows, cols, scaled)


def _scale_backward(settings: str, kept: Any, cotangent: Any) -> tuple[Any, ...]:
    step = partial(_layers.scale_backward, settings=settings)
    return tuple(_call(step, [each.shape for each in kept[:3]], (*kept, cotangent)))


@partial(jax.custom_vjp, nondiff_argnums=(4,))
def _divergence(source: Any, target: Any, rows: Any, cols: Any, settings: str) -> Any:
    def step(x: Any, y: Any, a: Any, b: Any) -> Any:
        return _layers.divergence(x, y, a, b, settings, False)[0]

    return _call(step, [source.shape[:-2]], (source, target, rows, cols))[0]


def _divergence_forward(source: Any, target: Any, rows: Any, cols: Any, settings: str) -> Any:
    step = partial(_layers.divergence, settings=settings, gradients=True)
    inputs = (source, target, rows, cols)
    value, *slopes = _call(step, [source.shape[:-2], *(each.shape for each in inputs)], inputs)
    return value, slopes


def _divergence_backward(_: str, slopes: Any, cotangent: Any) -> tuple[Any, ...]:
    axes = cotangent.shape
    return tuple(each * cotangent.reshape(axes + (1,) * (each.ndim - len(axes))) for each in slopes)


_scale.defvjp(_scale_forward, _scale_backward)
_divergence.defvjp(_divergence_forward, _divergence_backward)


def _array(values: Any, like: Any) -> Any:
    return jnp.asarray(values, None if like is None else like.dtype)


def _working(values: Any) -> Any:
    if jnp.iscomplexobj(values):
        raise TypeError("matscale takes real arrays, not complex ones")
    return values if values.dtype == jnp.float64 else values.astype(jnp.float32)


_FRAMEWORK = _layers.Framework(jnp, _array, _working, _scale, _divergence)


def sinkhorn(
    logits: Any,
    rows: Any = None,
    cols: Any = None,
    rounds: int | None = None,
    tol: float | None = None,
) -> Any:
    """The scaling of `exp(logits)`, of shape (..., m, n). By default its rows sum to 1.

    With `rounds`, it is Sinkhorn's own iterate, and is differentiated as such. A matrix that has
    no answer is zero, and a `ConvergenceWarning` names it.
    """
    return _FRAMEWORK.sinkhorn(logits, rows, cols, rounds, tol)


def transport(
    cost: Any, rows: Any = None, cols: Any = None, *, reg: float, tol: float | None = None
) -> Any:
    """The entropic plan for costs of shape (..., m, n). By default the weights are uniform."""
    return _FRAMEWORK.transport(cost, rows, cols, reg, tol)


def divergence(
    source: Any,
    target: Any,
    rows: Any = None,
    cols: Any = None,
    *,
    reg: float,
    metric: str | None = None,
    tol: float | None = None,
) -> Any:
    """`matscale.divergence` for each pair of clouds, of shapes (..., m, d) and (..., n, d)."""
    return _FRAMEWORK.measure((source, target), (rows, cols), reg, metric=metric, tol=tol)
