"""POT's exact and entropic solvers, with its arguments and returns: write `from matscale import ot`.

Every one of POT's methods finds the same plan, so each name runs matscale's own solver, and only
chooses the form of `warmstart` and of the log. Tensors of PyTorch and JAX come back as tensors,
with derivatives.
"""

from . import bregman, lp, partial, unbalanced, utils
from ._barycenter import barycenter
from ._sinkhorn import sinkhorn, sinkhorn2
from ._solve import OTResult, solve, solve_sample
from ._unbalanced import sinkhorn_unbalanced, sinkhorn_unbalanced2
from ._utils import dist, unif
from .lp import emd, emd2

__all__ = [
    "OTResult",
    "barycenter",
    "bregman",
    "dist",
    "emd",
    "emd2",
    "lp",
    "partial",
    "sinkhorn",
    "sinkhorn2",
    "sinkhorn_unbalanced",
    "sinkhorn_unbalanced2",
    "solve",
    "solve_sample",
    "unbalanced",
    "unif",
    "utils",
]
