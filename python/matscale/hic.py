"""cooler's `balance_cooler`, for Hi-C contact maps: write `from matscale import hic`."""

from __future__ import annotations

import dataclasses
import itertools
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from . import _cool, _core
from ._arrays import DOUBLE, Array, vector
from ._errors import Certificate, ConvergenceWarning, InfeasibleError

__all__ = ["balance_cooler"]

# The loosest relative miss to aim at. `tol` is absolute, so alone it asks little of small counts.
_LOOSEST_MISS = 1e-6
# How many bins a message names before it counts the rest.
_NAMED = 10


def balance_cooler(
    clr: Any,
    *,
    cis_only: bool = False,
    trans_only: bool = False,
    ignore_diags: int = 2,
    mad_max: float = 5,
    min_nnz: int = 10,
    min_count: float = 0,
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
    blacklist : sequence of int, optional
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
        Accepted and unused: the pixels are read once, into memory.
    store : bool
        Whether to write the weights to the file, as the column `store_name` of its bins.
    mask_infeasible : bool
        If no finite weights balance the map, mask the bins at fault, and name them in a warning.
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
    if not 0 < tol < math.inf:
        raise ValueError(f"tol must be positive and finite, not {tol}")
    if store:
        _cool.check_column_name(store_name)
    contacts, offsets = _cool.read_contacts(clr, max(int(ignore_diags or 0), 0))
    bins = int(offsets[-1])
    start = np.ones(bins) if x0 is None else _start(x0, bins)

    counts, sums = contacts.marginals(np.ones(bins), True if cis_only else None)
    live = (start > 0) & (counts >= min_nnz) & (sums >= min_count)
    if mad_max > 0:
        live &= ~_outliers(sums, offsets, mad_max)
    if blacklist is not None and len(blacklist):
        live[np.asarray(blacklist)] = False

    # One pass is kept for checking the answer.
    passes = None if max_iters is None else int(max_iters) + 1
    options = {"max_passes": passes, "threads": threads, "device": device, "progress": progress}
    cis = True if cis_only else False if trans_only else None
    edges = offsets.tolist() if cis_only else [0, bins]
    spans = [slice(*ends) for ends in itertools.pairwise(edges)]
    # Between chromosomes, cooler's weights leave out a factor: the share of bins outside their own.
    sizes = np.diff(offsets)
    shares = (
        np.repeat(1 - sizes / bins, sizes) if cis is False and len(sizes) > 1 else np.ones(bins)
    )
    sums = contacts.marginals(live / shares, cis)[1]
    scales = np.array([_over_nonzero(np.mean, sums[span], math.nan) for span in spans])

    job = _Job(contacts, cis, live, None if x0 is None else start / shares, options)
    for span, scale in zip(spans, scales, strict=True):
        # The variance is at most (scale · miss)².
        job.balance(span, min(_LOOSEST_MISS, math.sqrt(tol) / scale / 2), mask_infeasible)
    sums = contacts.marginals(job.weights, cis)[1]
    variances = np.zeros(len(spans))
    bias = job.weights * shares
    for place, (span, scale) in enumerate(zip(spans, scales, strict=True)):
        variances[place] = _over_nonzero(np.var, sums[span] * np.nan_to_num(scale), 0.0)
        # A bin that no filter masks keeps its starting weight if it has no contacts, as in cooler.
        bias[span] = np.where(bias[span] > 0, bias[span], start[span] / math.sqrt(scale))
        if not rescale_marginals:
            bias[span] *= math.sqrt(scale)
    bias[~job.live] = np.nan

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
    if job.at_fault:
        named = _listed(sorted(job.at_fault))
        message = (
            f"masked {named}, to allow a balancing"
            if mask_infeasible
            else f"the map balances only as the weights of {named} grow without bound; "
            "mask_infeasible=True masks them"
        )
        warnings.warn(message, stacklevel=2)
    if not np.all(var < tol):
        message = f"the marginals' variance is still {np.max(var):.1e}; raise max_iters or tol"
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    if store:
        _cool.store_weights(clr, store_name, bias, stats)
    return bias, stats


def _start(x0: Any, bins: int) -> Array:
    start = vector(x0, bins, DOUBLE, "x0")
    bad = np.flatnonzero((start < 0) | np.isinf(start))
    if len(bad):
        raise ValueError(f"x0 is {start[bad[0]]} at bin {bad[0]}; give a positive weight, or NaN")
    return np.nan_to_num(start)


def _outliers(sums: Array, offsets: Array, deviations: float) -> Array:
    """The bins whose marginal, against its chromosome's median, is far below the usual."""
    relative = np.full(len(sums), np.nan)
    for own, out in zip(np.split(sums, offsets), np.split(relative, offsets), strict=True):
        if own.any():
            out[:] = own / np.median(own[own > 0])
    logs = np.log(relative[relative > 0])
    if not len(logs):
        return np.zeros(len(sums), bool)
    middle = np.median(logs)
    low: Array = relative < np.exp(middle - deviations * np.median(np.abs(logs - middle)))
    return low


def _listed(bins: list[int]) -> str:
    more = f" and {len(bins) - _NAMED} more" if len(bins) > _NAMED else ""
    return f"bin{'s' * (len(bins) > 1)} {', '.join(map(str, bins[:_NAMED]))}{more}"


def _over_nonzero(statistic: Callable[[Array], Any], values: Array, otherwise: float) -> float:
    kept = values[values != 0]
    return float(statistic(kept)) if len(kept) else otherwise


class _Job:
    """Balances spans of bins. `weights` gives marginals of 1, and is 0 where there are none."""

    def __init__(
        self,
        contacts: _core.Contacts,
        cis: bool | None,
        live: Array,
        start: Array | None,
        options: dict[str, Any],
    ) -> None:
        self._contacts, self._cis, self._start, self._options = contacts, cis, start, options
        self.live = live
        self.weights = np.zeros(len(live))
        self.at_fault: list[int] = []

    def balance(self, span: slice, miss: float, mask: bool) -> None:
        """Sets the weights of `span`, and notes, and perhaps masks, the bins at fault."""
        live, before = self.live[span], None
        while True:
            arrays = self._contacts.matrix(span.start, live, self._cis)
            occupied = np.diff(arrays[0]) > 0
            if before is not None:
                # These have lost their only partners.
                stranded = np.flatnonzero(live & before & ~occupied)
                live[stranded] = False
                self.at_fault += (stranded + span.start).tolist()
            if not occupied.any():
                return
            targets = occupied.astype(DOUBLE)
            matrix = (False, len(live), len(live), *arrays)
            problem = (matrix, targets, targets, False, True, False, None)
            start = None
            if self._start is not None:
                start = (np.log(np.where(occupied, self._start[span], 1)),) * 2
            report, factors = _core.scale(problem, start, {**self._options, "tol": miss})
            faulty = []
            if certificate := report.certificate:
                if not mask:
                    raise InfeasibleError(_in_bins(certificate, span.start))
                faulty = certificate.members
            elif report.scalability == "asymptotic":
                faulty = _runaways(*arrays[:2], *_core.check(problem)[3:])
            self.at_fault += [span.start + line for line in faulty]
            if not (mask and faulty):
                self.weights[span] = np.exp(factors.logs()[0])
                return
            live[faulty], before = False, occupied


def _runaways(starts: Array, indices: Array, row_blocks: Array, col_blocks: Array) -> list[int]:
    """The bins whose weights grow without bound, as they take all that their partners have.

    Entries between blocks run from an earlier block's rows to a later block's columns, and vanish.
    """
    ends = col_blocks[indices]
    entered = ends[np.repeat(row_blocks, np.diff(starts)) != ends]
    bins: list[int] = np.flatnonzero(
        np.isin(row_blocks, entered) & (row_blocks > col_blocks)
    ).tolist()
    return bins


def _in_bins(certificate: Certificate, first: int) -> Certificate:
    members = [first + member for member in certificate.members]
    partners = [first + partner for partner in certificate.partners]
    message = (
        f"no balancing exists: {_listed(members)} have contacts only with {_listed(partners)}, "
        "which cannot match their marginals; pass mask_infeasible=True, blacklist them, or "
        "tighten the filters"
    )
    return dataclasses.replace(certificate, members=members, partners=partners, message=message)
