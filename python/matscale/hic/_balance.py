"""cooler's arguments, results and messages, around the library's balancing."""

from __future__ import annotations

import numbers
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import _core
from .._arrays import DOUBLE, Array, vector
from .._errors import Certificate, ConvergenceWarning, InfeasibleError
from . import _cool
from ._cluster import Cluster
from ._pixels import Part, Scope, memory_limit

# How many bins or chromosomes a message names before it counts the rest.
_NAMED = 10
# The miss at which the bar is full.
_USUAL_MISS = 1e-6
# The most bytes of pixels that workers send, for a sparse map that is slow to balance.
_MOST_GATHERED = 1 << 28


def balance_cooler(
    clr: Any,
    *,
    cis_only: bool = False,
    trans_only: bool = False,
    ignore_diags: int = 2,
    mad_max: float = 5,
    min_nnz: int = 10,
    min_count: float | None = 0,
    blacklist: Any = None,
    rescale_marginals: bool = True,
    x0: Any = None,
    tol: float = 1e-5,
    max_iters: int | None = None,
    chunksize: int | None = 10_000_000,
    map: Any = map,
    use_lock: bool = False,
    store: bool = False,
    store_name: str = "weight",
    mask_infeasible: bool = False,
    max_memory: int | None = None,
    client: Any = None,
    threads: int | None = None,
    device: str = "cpu",
    progress: bool = False,
) -> tuple[Array, dict[str, Any]]:
    """Balance a contact map: find weights under which every bin has the same marginal sum.

    Parameters
    ----------
    clr : cooler.Cooler, or a path or URI
    cis_only, trans_only : bool
        Use only the contacts within each chromosome, or only those between two.
    ignore_diags : int or False
        How many diagonals to leave out, the main one included.
    mad_max : float
        Mask the bins whose log marginal is this many median absolute deviations below the median.
    min_nnz, min_count : numbers
        Mask the bins with fewer non-zero pixels, or a smaller marginal.
    blacklist : int, sequence of int, or mask, optional
        Bins to mask.
    rescale_marginals : bool
        Whether the balanced marginals are 1, rather than `stats["scale"]`.
    x0 : array, optional
        Weights to start from. A bin with 0 or NaN is masked.
    tol : float
        The variance of the marginals to get below, before they are rescaled.
    max_iters : int, optional
        The most passes. The default is ample.
    chunksize, map, use_lock
        Accepted and unused; see `max_memory`, `threads` and `client`.
    store : bool
        Whether to write the weights to the file, as the column `store_name` of its bins.
    mask_infeasible : bool
        If no finite weights balance the map, mask a few bins at fault, and name them in a warning.
    max_memory : int, optional
        The most bytes to take, here or on each worker. Pixels that do not fit are read again in
        each pass. By default, half of the memory that is free.
    client : distributed.Client, optional
        A Dask cluster whose workers each read a part of the file, under the same path.
    threads, device, progress
        See `matscale.Options`.

    Returns
    -------
    bias : array
        Each bin's weight, or NaN if it is masked. A pixel balances to `count * bias[i] * bias[j]`.
    stats : dict
        The settings, and `scale`, `var` and `converged`: with `cis_only`, one for each chromosome.

    Raises
    ------
    matscale.InfeasibleError
        If no balancing exists. The members of its certificate are the bins at fault.
    """
    if not tol >= 0:
        raise ValueError(f"tol must be 0 or more, not {tol}")
    _check_count("max_memory", max_memory, 1)
    _check_count("max_iters", max_iters, 0)
    _check_count("threads", threads, 0)
    if store:
        _cool.check_writable(clr, store_name)
    limit = memory_limit(max_memory)
    with _cool.opened(clr, "r") as group:
        chromosomes = _cool.chromosome_starts(group)
        cis = True if cis_only else False if trans_only else None
        scope = Scope(chromosomes, cis, max(int(ignore_diags or 0), 0))
        job = {
            "mad_max": mad_max or 0,
            "min_nnz": min_nnz or 0,
            "min_count": min_count or 0,
            "blacklist": _blacklisted(blacklist, chromosomes[-1]),
            "start": None if x0 is None else _start(x0, chromosomes[-1]),
            "variance": tol,
            "rescale": bool(rescale_marginals),
            "mask_infeasible": bool(mask_infeasible),
            "max_copy": limit if client is None else min(limit, _MOST_GATHERED),
        }
        if _cool.is_square(group):
            warnings.warn(_SQUARE, stacklevel=2)
        whole = Part(*_cool.pixel_columns(group), scope, 0, _cool.row_starts(group))
        if client is None:
            pixels: Any = whole.open(limit, threads, _Reading() if progress else None)
        else:
            pixels = Cluster(client, whole, max_memory, threads)
        del whole
        # One pass is kept for checking the answer.
        passes = None if max_iters is None else int(max_iters) + 1
        options = {"max_passes": passes, "threads": threads, "device": device, "progress": progress}
        bias, scales, variances, flaw = _core.balance_contacts(
            pixels, job, {**options, "tol": _USUAL_MISS}
        )
        del pixels
        if flaw:
            kind, bins, partners = flaw
            named = _listed("bin", bins)
            where = _listed("chromosome", _cool.chromosomes_of(group, bins))
            if kind == "infeasible":
                raise InfeasibleError(_certificate(bins, partners, where))
            message = (
                f"masked {named}, on {where}, to allow a balancing"
                if kind == "masked"
                else f"the map balances only as the weights of {named}, on {where}, grow without "
                "bound; mask_infeasible=True masks bins to prevent that"
            )
            warnings.warn(message, stacklevel=2)

    scale, var = (scales, variances) if cis_only else (scales[0], variances[0])
    stats = {
        "tol": tol,
        "min_nnz": min_nnz,
        "min_count": min_count,
        "mad_max": mad_max,
        "cis_only": cis_only,
        "ignore_diags": ignore_diags,
        "scale": scale,
        "converged": var < tol,
        "var": var,
        "divisive_weights": False,
    }
    if not np.all(var < tol):
        message = f"the marginals' variance is still {np.max(var):.1e}; raise max_iters or tol"
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    if store:
        _cool.store_weights(clr, store_name, bias, stats)
    return bias, stats


_SQUARE = (
    "this map is stored as a full square; as in cooler, each pixel also stands for its mirror "
    "image, so a balanced row and its column sum to 1 together"
)


class _Reading:
    """Shows how far the first sweep has come, on the line that the bar then takes."""

    def __init__(self) -> None:
        self._done = False

    def __call__(self, share: float) -> None:
        if not self._done:
            print(f"\rreading the pixels: {share:4.0%}", end="", file=sys.stderr, flush=True)
            self._done = share == 1


def _check_count(name: str, value: Any, least: int) -> None:
    if value is not None and not (
        isinstance(value, numbers.Real) and least <= float(value) < 2**63
    ):
        raise ValueError(f"{name} must be a number, {least} or more, not {value!r}")


def _blacklisted(blacklist: Any, bins: int) -> list[int]:
    """The bins that `blacklist` picks as an index."""
    if blacklist is None or not np.size(blacklist):
        return []
    marks = np.zeros(bins, bool)
    marks[blacklist if isinstance(blacklist, slice) else np.asarray(blacklist)] = True
    listed: list[int] = np.flatnonzero(marks).tolist()
    return listed


def _start(x0: Any, bins: int) -> Array:
    start = vector(x0, bins, DOUBLE, "x0")
    bad = np.flatnonzero((start < 0) | np.isinf(start))
    if len(bad):
        raise ValueError(f"x0 is {start[bad[0]]} at bin {bad[0]}; give a positive weight, or NaN")
    return start


def _listed(noun: str, items: Sequence[object]) -> str:
    more = f" and {len(items) - _NAMED} more" if len(items) > _NAMED else ""
    return f"{noun}{'s' * (len(items) > 1)} {', '.join(map(str, items[:_NAMED]))}{more}"


def _certificate(members: list[int], partners: list[int], where: str) -> Certificate:
    message = (
        f"no balancing exists on {where}: {_listed('bin', members)} have contacts only with "
        f"{_listed('bin', partners)}, which cannot match their marginals; pass "
        "mask_infeasible=True, blacklist them, or tighten the filters"
    )
    return Certificate(
        "rows", members, partners, float(len(members)), float(len(partners)), message
    )
