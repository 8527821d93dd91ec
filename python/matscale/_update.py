"""The parts of `scale` for negative cells, fixed cells and whole numbers."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from . import _core
from ._arrays import DOUBLE, Array, is_a, is_sparse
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
        raise ValueError("fixed must be a mask of True and False; a cell keeps its own value")
    if np.shape(mask) != source.shape:
        raise ValueError(f"fixed must have shape {source.shape}, not {np.shape(mask)}")
    if is_a(mask, "xarray", "DataArray"):
        mask = mask.to_pandas()
    if is_a(mask, "pandas", "DataFrame"):
        import pandas as pd

        places = [pd.Series(np.arange(len(axis)), axis) for axis in mask.axes]
        order = [source.along(k, places[k], "the labels of fixed").astype(int) for k in (0, 1)]
        mask = mask.to_numpy()[np.ix_(*order)]
    found = mask.nonzero() if is_sparse(mask) else np.nonzero(mask)
    return np.ascontiguousarray(np.column_stack(found), np.uintp)


def update(
    source: Source, problem: Any, signed: bool, fixed: Any, settings: Mapping[str, Any]
) -> tuple[_core.Report, Any]:
    """The report and the answer. Raises if there is none."""
    report, answer, reason = _core.update(problem, signed, _cells(fixed, source), settings)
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
