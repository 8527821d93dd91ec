"""POT's `ot.utils`, as far as matscale has it."""

from ._utils import dist, unif

__all__ = ["dist", "unif"]
