"""Equilibration and balancing, which keep the signs and phases of the entries."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from . import _core
from ._arrays import Array, is_sparse, native
from ._errors import ConvergenceWarning, warn
from ._options import Options
from ._pickling import Answer, recorded, without_values
from ._report import Report, require_feasible, warn_short
from ._source import Source, Sparse, read

if TYPE_CHECKING:
    from typing_extensions import Unpack


class _Signed(Report):
    """Factors that were found for a real matrix, or for the magnitudes of a complex one."""

    __slots__ = ("_factors", "_parts")

    def _solve(self, job: Callable[..., Any], a: Any, *arguments: Any) -> list[Array]:
        self._source, self._parts = _read_signed(native(a, "the matrix"))
        try:
            self._report, self._factors, vectors = job(self._source.data, *arguments)
        except ValueError as error:
            self._source.relabel(error)
            raise
        return list(vectors)

    def _values(self) -> Any:
        if self._parts is None:
            return self._factors.apply(self._source.data)
        real, imaginary = map(self._factors.apply, self._parts)
        return real + 1j * imaginary

    def _stand_ins(self) -> dict[str, Any]:
        scaled = self._values()
        factors = recorded(self._factors, apply=Answer(scaled))
        return {
            "_factors": factors,
            "_parts": None,
            "_source": without_values(self._source, scaled),
        }

    def matrix(self) -> Any:
        """The scaled matrix, new and of the kind that came in."""
        return self._source.wrap(self._values())


def _read_signed(a: Any) -> tuple[Source, list[Any] | None]:
    """A real matrix; or a complex one's magnitudes, with its real and imaginary parts."""
    if not np.iscomplexobj(a):
        return read(a, canonical=True), None
    if not is_sparse(a):
        source, values = read(np.abs(a)), np.asarray(a)
        return source, [read(part, dtype=source.dtype).data for part in (values.real, values.imag)]
    merged = a.tocsr(copy=True)
    merged.sum_duplicates()
    sparse = Sparse(abs(merged), "the matrix", canonical=False, dtype=None)
    sparse.format = a.format
    parts = (merged.data.real, merged.data.imag)
    return sparse, [(*sparse.data[:-1], part.astype(sparse.dtype, order="C")) for part in parts]


class Equilibrated(_Signed):
    """An equilibration. Entry (i, j) of `matrix()` is `row_factors[i] * a[i, j] * col_factors[j]`.

    Attributes
    ----------
    row_factors, col_factors : arrays
        An empty line has 1.
    """

    __slots__ = ("_matching", "col_factors", "row_factors")

    def __init__(self, a: Any, *arguments: Any) -> None:
        rows, cols, *matching = self._solve(_core.equilibrate, a, *arguments)
        self.row_factors = self._source.label(0, rows)
        self.col_factors = self._source.label(1, cols)
        self._matching = self._source.label(0, matching[0]) if matching else None

    @property
    def matching(self) -> Any:
        """With `matching=True`, the position of each row's column, or -1 if it has none."""
        return getattr(self, "_matching", None)  # A pickle may lack it.


class Balanced(_Signed):
    """A balancing. Entry (i, j) of `matrix()` is `a[i, j] * exp(log_factors[i] - log_factors[j])`.

    Attributes
    ----------
    log_factors : array
    blocks : integer array
        Each line's strongly connected block. Sorting by it makes the matrix block upper triangular.
    """

    __slots__ = ("blocks", "log_factors")

    def __init__(self, a: Any, *arguments: Any) -> None:
        logs, blocks = self._solve(_core.balance, a, *arguments)
        self.log_factors = self._source.label(0, logs)
        self.blocks = self._source.label(0, blocks)


def equilibrate(
    a: Any,
    p: float = math.inf,
    *,
    matching: bool = False,
    symmetric: bool = False,
    pow2: bool = False,
    **options: Unpack[Options],
) -> Equilibrated:
    """Give the rows of a real or complex matrix equal norms, and likewise its columns.

    Parameters
    ----------
    a : array, nested list, SciPy sparse array or pandas frame
    p : float
        The norm: any number from 1 up. Only the default, `inf`, suits every pattern.
    matching : bool
        Matching-based scaling (MC64): give each row a column, so that those entries are 1 in
        magnitude and no other is larger. A structurally singular matrix gets a largest matching,
        the status "infeasible" and a warning.
    symmetric : bool
        Give a matrix with symmetric magnitudes equal row and column factors.
    pow2 : bool
        Round the factors to powers of two, so that no digit of an entry changes.
    **options
        See `Options`.

    Raises
    ------
    InfeasibleError
        If the pattern allows no equal p-norms. Its certificate speaks of sums of p-th powers.

    Examples
    --------
    >>> equilibrate([[1e8, 0], [0, -1e-8]]).matrix().round(6).tolist()
    [[1.0, 0.0], [0.0, -1.0]]
    """
    if matching and p != math.inf:
        raise ValueError("matching=True bounds the largest entries, so leave p at inf")
    result = Equilibrated(a, None if matching else p, symmetric, pow2, options)
    if matching and result.status == "infeasible":
        rank = int((result.matching >= 0).sum())
        message = f"the matrix is structurally singular: a largest matching has {rank} entries"
        warn(f"{message}; see the certificate", ConvergenceWarning)
    elif not result.converged:
        require_feasible(result)
        warn_short(result)
    return result


def balance(
    a: Any,
    p: float = 2.0,
    *,
    within_blocks: bool = False,
    for_eigenvectors: bool = False,
    pow2: bool = False,
    **options: Unpack[Options],
) -> Balanced:
    """Find `D A D⁻¹` in which each row's off-diagonal norm equals its column's.

    Parameters
    ----------
    a : array, nested list, SciPy sparse array or pandas frame
        A square matrix, real or complex.
    p : float
        The norm: any number from 1 up, or `inf`.
    within_blocks : bool
        In a reducible matrix, leave the entries between blocks out of the norms. The factors are
        then far more modest.
    for_eigenvectors : bool
        Count the diagonal in the norms and balance only roughly, as LAPACK does, so that
        eigenvectors stay accurate when they are carried back. It implies `within_blocks`.
    pow2 : bool
        Round the factors to powers of two, so that no digit of an entry changes.
    **options
        See `Options`. Balancing has one method, and runs on the CPU.

    Examples
    --------
    >>> balance([[0, -4e6], [1e-6, 0]]).matrix().round(6).tolist()
    [[0.0, -2.0], [2.0, 0.0]]
    """
    result = Balanced(a, p, within_blocks, for_eigenvectors, pow2, options)
    stored = result._source.data
    if p == 1 and ((stored[-1] if isinstance(stored, tuple) else stored) < 0).any():
        warn(
            "p=1 balances the magnitudes of the negative entries, so the signed sums may still differ"
        )
    if not result.converged:
        warn_short(result)
    return result
