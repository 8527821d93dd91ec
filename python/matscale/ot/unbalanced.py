"""POT's `ot.unbalanced`: Sinkhorn with soft marginals. Each method finds the same plan."""

from typing import Any

from ._unbalanced import sinkhorn_unbalanced, sinkhorn_unbalanced2

__all__ = [
    "sinkhorn_knopp_unbalanced",
    "sinkhorn_stabilized_unbalanced",
    "sinkhorn_unbalanced",
    "sinkhorn_unbalanced2",
    "sinkhorn_unbalanced_translation_invariant",
]


def sinkhorn_knopp_unbalanced(
    a: Any, b: Any, M: Any, reg: Any, reg_m: Any, *args: Any, **kwargs: Any
) -> Any:
    """`sinkhorn_unbalanced`, without its argument `method`."""
    return sinkhorn_unbalanced(a, b, M, reg, reg_m, "sinkhorn", *args, **kwargs)


def sinkhorn_stabilized_unbalanced(
    a: Any,
    b: Any,
    M: Any,
    reg: Any,
    reg_m: Any,
    reg_type: str = "kl",
    c: Any = None,
    warmstart: Any = None,
    tau: float = 1e5,
    *args: Any,
    **kwargs: Any,
) -> Any:
    """The same. `tau` steers POT's own iterations, and is not read."""
    return sinkhorn_knopp_unbalanced(a, b, M, reg, reg_m, reg_type, c, warmstart, *args, **kwargs)


sinkhorn_unbalanced_translation_invariant = sinkhorn_knopp_unbalanced
