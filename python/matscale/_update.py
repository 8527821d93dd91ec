"""The parts of `scale` for negative, fixed and known cells, and for whole numbers."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from . import _core
from ._arrays import DOUBLE, Array, floats, is_a, is_sparse
from ._errors import InfeasibleError
from ._source import Source


@dataclasses.dataclass
class Updated:
    """An answer that holds its values, as its factors alone do not give them."""

    values: Array
    rows: Array
    cols: Array

    def logs(self) -> tuple[Array, Array]:
        return self.rows, self.cols

    def wide_logs(self) -> list[Array]:
        return [np.column_stack([np.zeros_like(logs), logs]) for logs in self.logs()]

    def apply(self, *_: Any) -> Array:
        return self.values.copy("K")


def _cells(mask: Any, source: Source) -> Array:
    """The row and column of each true entry. Labelled masks are matched by label."""
    if mask is None:
        return np.empty((0, 2), np.uintp)
    if not is_sparse(mask) and not np.isin(mask, (0, 1)).all():
        raise ValueError("fixed must be a mask of True and False; for values, use known=")
    mask = _in_order(mask, source, "fixed")
    found = mask.nonzero() if is_sparse(mask) else np.nonzero(mask)
    return np.ascontiguousarray(np.column_stack(found), np.uintp)


def _in_order(table: Any, source: Source, name: str) -> Any:
    """A table of the source's shape. A labelled one is put in the source's order."""
    if np.shape(table) != source.shape:
        raise ValueError(f"{name} must have shape {source.shape}, not {np.shape(table)}")
    if is_a(table, "xarray", "DataArray"):
        table = table.to_pandas()
    if is_a(table, "pandas", "DataFrame"):
        import pandas as pd

        places = [pd.Series(np.arange(len(axis)), axis) for axis in table.axes]
        order = [source.along(k, places[k], f"the labels of {name}").astype(int) for k in (0, 1)]
        return table.to_numpy()[np.ix_(*order)]
    return table


def _known(table: Any, source: Source) -> tuple[Array, Array]:
    """The row and column of each cell that is not NaN, or that a sparse table stores; and its value."""
    if table is None:
        return np.empty((0, 2), np.uintp), np.empty(0)
    table = _in_order(table, source, "known")
    places: tuple[Any, ...]
    if is_sparse(table):
        table = table.tocoo()
        places, values = (table.row, table.col), table.data
    else:
        table = floats(table, "known", DOUBLE)
        places = np.nonzero(~np.isnan(table))
        values = table[places]
    return np.ascontiguousarray(np.column_stack(places), np.uintp), values.astype(DOUBLE)


def update(
    source: Source, problem: Any, signed: bool, fixed: Any, known: Any, settings: Mapping[str, Any]
) -> tuple[_core.Report, Any]:
    """The report and the answer. Raises if there is none."""
    cells = _cells(fixed, source), _known(known, source)
    report, answer, reason = _core.update(problem, signed, *cells, settings)
    if answer is None:
        assert report.certificate is not None and reason is not None
        raise InfeasibleError(dataclasses.replace(report.certificate, message=reason))
    return report, Updated(*answer)


def rounded(source: Source, scaled: Array, targets: tuple[Any, Any], miss: float) -> Any:
    """The scaled values as integers that keep the sums, in a matrix of the source's kind."""
    miss += float(np.finfo(scaled.dtype).eps)
    wide = [side.astype(DOUBLE) if isinstance(side, np.ndarray) else None for side in targets]
    data: Any = scaled.astype(DOUBLE, copy=False)
    if isinstance(source.data, tuple):
        data = (*source.data[:-1], data)
    return source.wrap(_core.rounded(data, wide, miss).astype(np.int64))
