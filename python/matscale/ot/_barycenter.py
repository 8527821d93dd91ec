"""POT's barycentre."""

from typing import Any

from .._divergence import center
from .._report import warn_short
from . import _arguments
from ._arguments import REMEDY, followed, like, numpy

_METHODS = ("sinkhorn", "sinkhorn_stabilized", "sinkhorn_log")


def barycenter(
    A: Any,
    M: Any,
    reg: float,
    weights: Any = None,
    method: str = "sinkhorn",
    numItermax: int | None = None,
    stopThr: float = 1e-4,
    verbose: bool = False,
    log: bool = False,
    warn: bool = True,
    **kwargs: Any,
) -> Any:
    """The entropic barycentre of the histograms in the columns of `A`. It has no gradient.

    `stopThr` bounds each plan's miss in the `l1` norm.

    Examples
    --------
    >>> M = [[0, 1, 4], [1, 0, 1], [4, 1, 0]]
    >>> barycenter([[1, 0], [0, 0], [0, 1]], M, 0.05).round(4).tolist()
    [0.0, 1.0, 0.0]
    """
    if method.lower() not in _METHODS:
        raise ValueError(f"Unknown method {method!r}; use one of {', '.join(_METHODS)}")
    if followed(A, M, reg, weights):
        raise NotImplementedError(
            "matscale.ot gives no gradient for barycenter, and cannot be traced through it; "
            "detach its input, and call it outside any transform"
        )
    options = _arguments.options(numItermax and numItermax - 1, kwargs)
    options["tol"] = max(stopThr, 1e-13)
    shares = None if weights is None else numpy(weights, "weights")
    found, report = center(numpy(A, "A").T, numpy(M, "M").T, (reg, False, shares, False), options)
    if verbose:
        print(f"{report.status} after {report.passes} passes, error {report.error.l1:.2e}")
    if warn and not report.converged:
        warn_short(report, REMEDY, "l1")
    found = like(found, A, M)
    return (found, {"err": [report.error.l1], "niter": report.passes}) if log else found
