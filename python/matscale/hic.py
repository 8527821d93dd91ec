"""cooler's `balance_cooler`, for Hi-C contact maps: write `from matscale import hic`."""

from __future__ import annotations

import dataclasses
import itertools
import math
import warnings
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
        If no balancing exists, mask the bins at fault and warn, rather than raise.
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
    job = _Job(contacts, cis, live, None if x0 is None else start, sums, tol, options)
    edges = offsets.tolist() if cis_only else [0, bins]
    spans = [slice(*ends) for ends in itertools.pairwise(edges)]
    at_fault = [bin for span in spans for bin in job.balance(span, mask_infeasible)]
    scales, variances = job.measure(spans)

    bias = job.weights
    if cis is False:
        # cooler balances each bin's mean over the other chromosomes' bins, not its sum.
        sizes = np.diff(offsets)
        bias *= np.repeat(1 - sizes / bins, sizes)
    for span, scale in zip(spans, scales, strict=True):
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
    if at_fault:
        warnings.warn(f"masked {_listed(sorted(at_fault))}, to allow a balancing", stacklevel=2)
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


def _scale(weights: Array) -> float:
    """The marginal that `weights` give once their reciprocals, the biases, have a mean of 1."""
    return float(np.mean(1 / weights[weights > 0]) ** 2)


class _Job:
    """Balances spans of bins. `weights` gives marginals of 1, and is 0 where there are none."""

    def __init__(
        self,
        contacts: _core.Contacts,
        cis: bool | None,
        live: Array,
        start: Array | None,
        sums: Array,
        tol: float,
        options: dict[str, Any],
    ) -> None:
        self._contacts, self._cis, self._start, self._sums = contacts, cis, start, sums
        self._tol, self._options = tol, options
        self.live = live
        self.weights = np.zeros(len(live))

    def balance(self, span: slice, mask_infeasible: bool) -> list[int]:
        """Sets the weights of `span`. Returns the bins that had to be masked for that."""
        live, masked = self.live[span], list[int]()
        touched = None
        while True:
            starts, indices, values = self._contacts.matrix(span.start, live, self._cis)
            occupied = np.diff(starts) > 0
            if touched is not None:
                # Those whose only partners have just been masked.
                stranded = np.flatnonzero(live & touched & ~occupied)
                live[stranded] = False
                masked += (stranded + span.start).tolist()
            if not occupied.any():
                return masked
            matrix = (False, len(live), len(live), starts, indices, values)
            certificate = self._solve(span, matrix, occupied)
            if certificate is None:
                return masked
            if not mask_infeasible:
                raise InfeasibleError(_in_bins(certificate, span.start))
            live[certificate.members], touched = False, occupied
            masked += [span.start + member for member in certificate.members]

    def _solve(self, span: slice, matrix: Any, occupied: Array) -> Certificate | None:
        targets = occupied.astype(DOUBLE)
        problem = (matrix, targets, targets, False, True, False, None)
        logs = None if self._start is None else np.log(np.where(occupied, self._start[span], 1))
        # The variance is at most (scale · miss)². The scale is guessed, then known.
        scale = 2 * float(self._sums[span][occupied].mean())
        for _ in range(2):
            miss = min(math.sqrt(self._tol) / scale, _LOOSEST_MISS)
            start = None if logs is None else (logs, logs)
            report, factors = _core.scale(problem, start, {**self._options, "tol": miss})
            if report.status == "infeasible":
                return report.certificate
            logs = factors.logs()[0]
            self.weights[span] = np.exp(logs)
            scale = 2 * _scale(self.weights[span])
            if not report.converged or report.error[0] * scale / 2 < math.sqrt(self._tol):
                break
        return None

    def measure(self, spans: list[slice]) -> tuple[Array, Array]:
        """Each span's scale, and the variance of its marginals, summed afresh from the pixels."""
        sums = self._contacts.marginals(self.weights, self._cis)[1]
        scales, variances = np.full(len(spans), np.nan), np.zeros(len(spans))
        for place, span in enumerate(spans):
            weights = self.weights[span]
            if weights.any():
                scales[place] = _scale(weights)
                variances[place] = np.var(sums[span][weights > 0] * scales[place])
        return scales, variances


def _in_bins(certificate: Certificate, first: int) -> Certificate:
    members = [first + member for member in certificate.members]
    partners = [first + partner for partner in certificate.partners]
    message = (
        f"no balancing exists: {_listed(members)} have contacts only with {_listed(partners)}, "
        "which cannot match their marginals; pass mask_infeasible=True, blacklist them, or "
        "tighten the filters"
    )
    return dataclasses.replace(certificate, members=members, partners=partners, message=message)
