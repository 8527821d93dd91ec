"""Reading the pixels of a cooler file, and storing weights in it, through h5py."""

import contextlib
import io
import os
import uuid
from collections.abc import Iterator
from typing import Any

import numpy as np

from . import _core
from ._arrays import Array


@contextlib.contextmanager
def _opened(clr: Any, mode: str) -> Iterator[Any]:
    """The HDF5 group of a `cooler.Cooler`, a path, or a URI `path::group`."""
    import h5py

    if isinstance(clr, str | os.PathLike):
        store, _, root = os.fspath(clr).partition("::")
    elif hasattr(clr, "store") and hasattr(clr, "root"):
        store, root = clr.store, clr.root
    else:
        raise TypeError(f"clr must be a cooler.Cooler or a path, not a {type(clr).__name__}")
    with contextlib.ExitStack() as stack:
        if not isinstance(store, h5py.File):
            store = stack.enter_context(h5py.File(store, mode, **getattr(clr, "open_kws", {})))
        if "pixels" not in store.get(root or "/", ()):
            raise ValueError(f"{store.filename} has no cooler at {root or '/'}; name its group")
        yield store[root or "/"]


def read_contacts(clr: Any, ignored_diagonals: int) -> tuple[_core.Contacts, Array]:
    """The pixels, and the first bin of each chromosome followed by the number of bins."""
    with _opened(clr, "r") as group:
        offsets = group["indexes/chrom_offset"][:].astype(np.int64)
        # The index gives every pixel's first bin, so that column is not read.
        starts = group["indexes/bin1_offset"][:].astype(np.int64)
        partners = group["pixels/bin2_id"].astype(np.int32)[: starts[-1]]
        counts = group["pixels/count"].astype(np.float64)[: starts[-1]]
    chromosomes = np.repeat(np.arange(len(offsets) - 1, dtype=np.int64), np.diff(offsets))
    return _core.Contacts((starts, partners, counts, chromosomes), ignored_diagonals), offsets


def check_column_name(name: str) -> None:
    """Refuses a name under which weights would damage the file."""
    if name in ("", ".", "chrom", "start", "end") or "/" in name:
        raise ValueError(f"store_name cannot be {name!r}; choose a name such as 'weight'")


def store_weights(clr: Any, name: str, weights: Array, stats: dict[str, Any]) -> None:
    """Makes `weights` the column `name` of the bins. The old column stays until the new is whole."""
    import h5py

    # Built in memory first, so that whatever HDF5 refuses is refused before the file is touched.
    with h5py.File(io.BytesIO(), "w") as scratch:
        column = scratch.create_dataset("new", data=weights, compression="gzip", compression_opts=6)
        column.attrs.update(stats)
        with _opened(clr, "r+") as group:
            bins = group["bins"]
            new, old = (f"{name}-{uuid.uuid4().hex}" for _ in range(2))
            try:
                bins.copy(column, new)
                bins.file.flush()
                if name in bins:
                    bins.move(name, old)
                bins.move(new, name)
            finally:
                if old in bins and name not in bins:
                    bins.move(old, name)
                for leftover in (new, old):
                    if leftover in bins:
                        del bins[leftover]
