"""Sinkhorn for PyTorch, with gradients. Each call takes leading batch axes, which broadcast.

The work runs on the CPU. Tensors on another device are moved there and back, and half precision
is computed in float32. `rows` and `cols` may be `Soft`, `Between` or `Free`; targets and bounds
get gradients, and strengths and `reg` do not.
"""

from typing import Any

import torch
from torch import Tensor

from . import _layers
from ._arrays import Array

__all__ = ["divergence", "sinkhorn", "transport"]


def _numpy(*tensors: Tensor) -> list[Array]:
    return [tensor.numpy(force=True) for tensor in tensors]


def _beside(array: Array, like: Tensor) -> Tensor:
    return torch.from_numpy(array).to(like.device)


def _fresh(like: Tensor) -> Tensor:
    return like.new_empty(like.shape)


@torch.library.custom_op("matscale::scale", mutates_args=())
def _scale(logits: Tensor, rows: Tensor, cols: Tensor, settings: str) -> Tensor:
    values, row_targets, col_targets = _numpy(logits, rows, cols)
    return _beside(_layers.scale(values, row_targets, col_targets, settings), logits)


@torch.library.custom_op("matscale::scale_backward", mutates_args=())
def _scale_backward(tensors: list[Tensor], settings: str) -> list[Tensor]:
    logits, rows, cols, scaled, cotangent = _numpy(*tensors)
    found = _layers.scale_backward(logits, rows, cols, scaled, cotangent, settings)
    return [_beside(gradient, tensors[0]) for gradient in found]


@torch.library.custom_op("matscale::divergence", mutates_args=())
def _divergence(
    source: Tensor, target: Tensor, rows: Tensor, cols: Tensor, settings: str, gradients: bool
) -> list[Tensor]:
    x, y, a, b = _numpy(source, target, rows, cols)
    return [_beside(each, source) for each in _layers.divergence(x, y, a, b, settings, gradients)]


@torch.library.custom_op("matscale::chain", mutates_args=())
def _chain(cotangent: Tensor, slopes: list[Tensor]) -> list[Tensor]:
    """Each slope times its pair's cotangent. As an operation, it can refuse a derivative."""
    axes = cotangent.shape
    return [each * cotangent.reshape(axes + (1,) * (each.ndim - len(axes))) for each in slopes]


def _divergence_shapes(
    source: Tensor, target: Tensor, rows: Tensor, cols: Tensor, settings: str, gradients: bool
) -> list[Tensor]:
    inputs = (source, target, rows, cols)
    slopes = [_fresh(each) if gradients else each.new_empty(0) for each in inputs]
    return [source.new_empty(source.shape[:-2]), *slopes]


def _keep_scale(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
    ctx.save_for_backward(*inputs[:3], output)
    ctx.settings = inputs[3]


def _back_scale(ctx: Any, cotangent: Tensor) -> tuple[Any, ...]:
    return *_scale_backward([*ctx.saved_tensors, cotangent], ctx.settings), None


def _keep_slopes(ctx: Any, inputs: tuple[Any, ...], output: list[Tensor]) -> None:
    ctx.save_for_backward(*output[1:])


def _back_divergence(ctx: Any, cotangents: list[Tensor]) -> tuple[Any, ...]:
    return *_chain(cotangents[0], list(ctx.saved_tensors)), None, None


def _refuse(*_: Any) -> None:
    raise NotImplementedError(_layers.SECOND_DERIVATIVE)


_scale.register_fake(lambda logits, *_: _fresh(logits))
_scale.register_autograd(_back_scale, setup_context=_keep_scale)
_scale_backward.register_fake(lambda tensors, _: [_fresh(each) for each in tensors[:3]])
_scale_backward.register_autograd(_refuse)
_divergence.register_fake(_divergence_shapes)
_divergence.register_autograd(_back_divergence, setup_context=_keep_slopes)
_chain.register_fake(lambda _, slopes: [_fresh(each) for each in slopes])
_chain.register_autograd(_refuse)


def _array(values: Any, like: Tensor | None) -> Tensor:
    if like is None:
        return torch.as_tensor(values)
    return torch.as_tensor(values, dtype=like.dtype, device=like.device)


def _working(values: Tensor) -> Tensor:
    if values.is_complex():
        raise TypeError("matscale takes real tensors, not complex ones")
    return values if values.dtype == torch.float64 else values.float()


def _measure(source: Tensor, target: Tensor, rows: Tensor, cols: Tensor, settings: str) -> Any:
    inputs = (source, target, rows, cols)
    gradients = torch.is_grad_enabled() and any(each.requires_grad for each in inputs)
    return _divergence(*inputs, settings, gradients)[0]


_FRAMEWORK = _layers.Framework(torch, _array, _working, _scale, _measure)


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
