"""Reads and writes Open Matrix (OMX) files, the format of travel models. Needs h5py and pandas."""

import os
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ._arrays import Array, is_sparse
from ._labels import Labels, places, some
from ._source import read as _read

__all__ = ["read", "write"]

# HDF5 can declare far more than it holds. A table of trips is mostly zeros, so what it does hold may
# unpack as far as deflate allows.
_MAX_ENTRIES = 2_000_000_000
_FREE_BYTES, _BYTES_PER_PACKED_BYTE = 128 << 20, 1032


def read(
    path: str | os.PathLike[str],
    name: str | None = None,
    lookup: str | None = None,
    *,
    max_entries: int | None = None,
) -> Any:
    """One matrix of an OMX file, as a pandas frame that is labelled by its zones.

    Parameters
    ----------
    name : str, optional
        The matrix. It must be named if the file has several.
    lookup : str, optional
        The zones' labels. They must be named if several fit. Without any, zones count from 1.
    max_entries : int, optional
        The most entries, in place of the default limits on size.

    Cells that hold the matrix's `NA` value become NaN.
    """
    import h5py
    import pandas as pd

    size = os.path.getsize(path)
    if not h5py.is_hdf5(path):
        raise ValueError(f"{path} is no OMX file, as it is not HDF5")
    with h5py.File(path, "r") as file:

        def members(group: str) -> dict[str, Any]:
            found = file[group].items() if isinstance(file.get(group), h5py.Group) else ()
            return {key: item for key, item in found if isinstance(item, h5py.Dataset)}

        matrices, lookups = members("data"), members("lookup")
        if not matrices:
            raise ValueError(f"{path} is no OMX file, as it has no matrix under /data")
        matrix = matrices[_choose(matrices, name, "name", path)]
        if matrix.ndim != 2 or matrix.dtype.kind not in "biuf":
            raise ValueError(f"{path}: {matrix.name} is no matrix of real numbers")
        if lookup is not None:
            lookups = {lookup: lookups[_choose(lookups, lookup, "lookup", path)]}
        values = _load(matrix, size, max_entries)
        if "NA" in matrix.attrs and np.asarray(matrix.attrs["NA"]).dtype.kind in "iuf":
            absent = _equal(values, np.asarray(matrix.attrs["NA"]).ravel()[:1])
            values = np.where(absent, np.nan, values) if absent.any() else values
        axes: list[Any] = []
        is_labelled = False
        for axis, length in enumerate(values.shape):
            fitting = {
                key: item
                for key, item in lookups.items()
                if item.shape == (length,) and np.all(item.attrs.get("DIM", axis) == axis)
            }
            if not fitting:
                axes.append(pd.RangeIndex(1, length + 1))
                continue
            key, is_labelled = _choose(fitting, None, "lookup", path), True
            zones = _load(fitting[key], size, max_entries).tolist()
            axes.append(pd.Index([_text(zone) for zone in zones], name=key))
        if lookup is not None and not is_labelled:
            raise ValueError(f"{path}: the lookup {lookup!r} fits no side of {values.shape}")
        return pd.DataFrame(values, axes[0], axes[1], copy=False)


def write(path: str | os.PathLike[str], matrices: Mapping[str, Any], lookup: str = "zone") -> None:
    """Write named matrices of one shape as an OMX file, which is whole or absent.

    The labels of the first labelled matrix become the `lookup`, and the others are put in their
    order. If rows and columns have different labels, the lookups end in `_rows` and `_cols`.
    """
    import h5py

    for name in (*matrices, lookup):
        if not isinstance(name, str) or name in ("", ".") or "/" in name:
            raise ValueError(f"{name!r} cannot be a name in an OMX file; use text without '/'")
    axes: list[Labels | None] = [None, None]
    arrays = {name: _arranged(name, matrix, axes) for name, matrix in matrices.items()}
    shapes = {array.shape for array in arrays.values()}
    if len(shapes) != 1:
        raise ValueError(f"an OMX file holds matrices of one shape, not {sorted(shapes)}")
    rows, cols = (labels and labels.listed() for labels in axes)
    draft = Path(path).with_name(f".{uuid.uuid4().hex}.omx")
    try:
        with h5py.File(draft, "x") as file:
            file.attrs["OMX_VERSION"] = np.bytes_("0.2")
            file.attrs["SHAPE"] = np.array(shapes.pop(), np.int32)
            data, lookups = file.create_group("data"), file.create_group("lookup")
            for name, array in arrays.items():
                data.create_dataset(
                    name, data=array, compression="gzip", compression_opts=1, shuffle=True
                )
            if rows and rows == cols:
                lookups[lookup] = _zones(rows)
            else:
                for axis, (side, zones) in enumerate((("rows", rows), ("cols", cols))):
                    if zones:
                        lookups[f"{lookup}_{side}"] = _zones(zones)
                        lookups[f"{lookup}_{side}"].attrs["DIM"] = np.int32(axis)
        with open(draft, "rb+") as written:
            os.fsync(written.fileno())
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def _choose(members: Mapping[str, Any], name: str | None, keyword: str, path: object) -> str:
    if name is None and len(members) == 1:
        return next(iter(members))
    if name is None or name not in members:
        raise ValueError(f"{path}: give {keyword}= one of {some(members) or 'none'}, not {name!r}")
    return name


def _load(dataset: Any, size: int, max_entries: int | None) -> Array:
    """The values of a dataset in a file of `size` bytes, within the limits."""
    unpacked = dataset.size * dataset.dtype.itemsize
    packed = min(size, dataset.id.get_storage_size())
    is_sound = unpacked <= _FREE_BYTES + _BYTES_PER_PACKED_BYTE * packed
    if dataset.size > (_MAX_ENTRIES * is_sound if max_entries is None else max_entries):
        raise ValueError(
            f"{dataset.name} has {dataset.size} entries, too many for the limits on a file of "
            f"{size} bytes; raise max_entries= if that is right"
        )
    return np.asarray(dataset[()])


def _equal(values: Array, mark: Array) -> Array:
    """Where the values are `mark`, which may be stored in another precision than they are."""
    if values.dtype.kind != "f":
        return np.isin(values, mark)
    with np.errstate(over="ignore"):
        # A mark in single precision stands for its shortest decimal too.
        marks = np.concatenate([mark, mark.astype(str).astype(float)]).astype(values.dtype)
    return np.isin(values, marks[np.isfinite(marks) == np.isfinite(mark).all()])


def _text(zone: Any) -> Any:
    return zone.decode(errors="replace") if isinstance(zone, bytes) else zone


def _zones(labels: list[Any]) -> Array:
    if all(isinstance(label, int | float) for label in labels):
        return np.array(labels)
    return np.array([str(label).encode() for label in labels])


def _arranged(name: str, matrix: Any, axes: list[Labels | None]) -> Array:
    """A matrix's values in the order of `axes`. It fills those that are still open."""
    source = _read(matrix.toarray() if is_sparse(matrix) else matrix, repr(name))
    values: Array = source.data
    for axis, own in enumerate(source.labels):
        if own.keys is None:
            continue
        if (wanted := axes[axis]) is None:
            axes[axis] = own
        else:
            values = values.take(places(wanted, own, None, f"the labels of {name!r}"), axis)
    return values
