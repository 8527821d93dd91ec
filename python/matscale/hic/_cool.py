"""A cooler file through h5py: its indexes, where its pixels lie, and storing weights in it."""

import array
import contextlib
import errno
import io
import os
import re
import shutil
import signal
import sys
import threading
import uuid
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .._arrays import DOUBLE, Array

# HDF5's numbers for the two filters that the extension module undoes itself.
_SHUFFLE, _DEFLATE = 2, 1
# The types that it decodes.
_NUMBERS = ("|u1", "|i1", "<u2", "<i2", "<u4", "<i4", "<u8", "<i8", "<f4", "<f8")
# An attribute of more bytes needs HDF5's newer form of a dataset's header.
_LARGEST_ATTRIBUTE = 60_000
# Room for the headers and the index of a new column. It is generous: HDF5 takes a few kilobytes.
_SPARE_BYTES = 1 << 18


@contextlib.contextmanager
def opened(clr: Any, mode: str) -> Iterator[Any]:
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
            keywords = {**getattr(clr, "open_kws", {}), "mode": mode}
            store = stack.enter_context(h5py.File(store, **keywords))
        elif mode != "r" and store.mode == "r":
            raise ValueError(
                f"{store.filename} is open for reading; open it with mode='r+' to store"
            )
        if "pixels" not in store.get(root or "/", ()):
            raise ValueError(f"{store.filename} has no cooler at {root or '/'}; name its group")
        yield store[root or "/"]


def chromosome_starts(group: Any) -> list[int]:
    """The first bin of each chromosome, followed by the number of bins."""
    starts: list[int] = group["indexes/chrom_offset"][:].tolist()
    if starts[:1] != [0] or starts != sorted(starts) or starts[-1] != len(group["bins/start"]):
        raise ValueError("indexes/chrom_offset does not match the bins")
    return starts


def chromosome_names(group: Any) -> list[str]:
    return [name.decode(errors="replace") for name in group["chroms/name"][:]]


def chromosomes_of(group: Any, bins: list[int]) -> list[str]:
    """The names of the chromosomes that hold any of `bins`."""
    names, starts = chromosome_names(group), chromosome_starts(group)
    return [names[place - 1] for place in np.unique(np.searchsorted(starts, bins, "right"))]


def is_square(group: Any) -> bool:
    return group.attrs.get("storage-mode") in ("square", b"square")


def row_starts(group: Any) -> Array:
    """Where the pixels of each first bin start, and where all end. So `bin1_id` is never read."""
    starts: Array = group["indexes/bin1_offset"].astype(np.int64)[:]
    stored = min(len(group["pixels/bin2_id"]), len(group["pixels/count"]))
    fits = len(starts) == len(group["bins/start"]) + 1 and starts[0] == 0 and starts[-1] <= stored
    if not fits or np.any(starts[1:] < starts[:-1]):
        raise ValueError("indexes/bin1_offset does not match the bins and the pixels")
    return starts


class _Chunks(NamedTuple):
    """A column that the extension module reads by itself."""

    path: str
    number: tuple[str, int]
    length: int
    shuffled: bool
    deflated: bool
    extents: Array


class _Slices:
    """A column that h5py must decode. Sent to a worker, it opens its file for each read."""

    def __init__(self, path: str, name: str, dataset: Any = None) -> None:
        self._place, self._dataset = (path, name), dataset

    def __reduce__(self) -> tuple[Any, ...]:
        return _Slices, self._place

    def __call__(self, first: int, last: int) -> Any:
        import h5py

        if self._dataset is not None:
            return self._dataset[first:last].astype(DOUBLE)
        with h5py.File(self._place[0], "r") as file:
            return file[self._place[1]][first:last].astype(DOUBLE)


def pixel_columns(group: Any) -> tuple[Any, Any]:
    """How to read the second bins and the counts."""
    return _column(group["pixels/bin2_id"]), _column(group["pixels/count"])


def _column(dataset: Any) -> _Chunks | _Slices:
    file, number = dataset.file, dataset.dtype
    if number.kind not in "biuf" or dataset.ndim != 1:
        raise ValueError(f"{dataset.name} must hold one real number for each pixel, not {number}")
    if file.mode != "r":
        file.flush()
    settings = dataset.id.get_create_plist()
    filters = [settings.get_filter(k)[0] for k in range(settings.get_nfilters())]
    path = os.path.abspath(file.filename)
    if (
        dataset.chunks
        and filters in ([], [_SHUFFLE], [_DEFLATE], [_SHUFFLE, _DEFLATE])
        and number.str in _NUMBERS
        and hasattr(dataset.id, "chunk_iter")
        and _is_plain(file, path)
    ):
        # There is a chunk for every few thousand pixels, so none is kept as an object.
        flat, (length,) = array.array("q"), dataset.chunks
        dataset.id.chunk_iter(
            lambda each: flat.extend(
                (*each.chunk_offset, each.filter_mask, each.byte_offset, each.size)
            )
        )
        chunks = np.array(flat).reshape(-1, 4)
        chunks = chunks[chunks[:, 0].argsort()]
        # A chunk may be unwritten, or may have skipped a filter.
        regular = np.array_equal(chunks[:, 0], np.arange(0, len(dataset), length))
        if regular and not chunks[:, 1].any():
            extents = chunks[:, 2:].copy()
            kind = (number.kind, number.itemsize)
            return _Chunks(path, kind, length, _SHUFFLE in filters, _DEFLATE in filters, extents)
    return _Slices(path, dataset.name, dataset)


def _is_plain(file: Any, path: str) -> bool:
    """Whether HDF5's addresses are places in the file that `path` leads to now."""
    if file.driver != "sec2" or file.userblock_size or (file.mode != "r" and os.name != "posix"):
        return False
    try:
        return os.path.samestat(os.fstat(file.id.get_vfd_handle()), os.stat(path))
    except OSError:
        return False


def check_writable(clr: Any, name: str) -> None:
    """Refuses a file that cannot take weights, and a name under which they would damage it."""
    if name in ("", ".", "chrom", "start", "end") or "/" in name:
        raise ValueError(f"store_name cannot be {name!r}; choose a name such as 'weight'")
    with opened(clr, "r+") as group:
        _require_room(group)


def _require_room(group: Any) -> None:
    """Refuses a file that cannot grow by a column. HDF5 does not survive a write that fails."""
    path = group.file.filename
    if not os.path.isfile(path):
        return
    # A weight for each bin, which may not compress, and statistics for each chromosome.
    numbers = len(group["bins/start"]) + 3 * len(group["chroms/name"])
    needed, room = 9 * numbers + _SPARE_BYTES, shutil.disk_usage(os.path.realpath(path)).free
    if sys.platform != "win32":
        import resource

        if (limit := resource.getrlimit(resource.RLIMIT_FSIZE)[0]) != resource.RLIM_INFINITY:
            room = min(room, max(limit - os.path.getsize(path), 0))
    if room < needed:
        message = f"the weights need {needed:,} bytes, but there is room for {room:,}; make room"
        raise OSError(errno.ENOSPC, message, path)


@contextlib.contextmanager
def _held_interrupts() -> Iterator[Callable[[], None]]:
    """Holds Ctrl-C back until the block ends, or calls the function that it is given."""
    handler, held = signal.getsignal(signal.SIGINT), threading.Event()

    def deliver() -> None:
        if held.is_set() and callable(handler):
            held.clear()
            handler(signal.SIGINT, None)

    # Only the main thread is ever interrupted, and only through a handler in Python.
    holds = callable(handler) and threading.current_thread() is threading.main_thread()
    if holds:
        signal.signal(signal.SIGINT, lambda *_: held.set())
    try:
        yield deliver
    finally:
        if holds:
            signal.signal(signal.SIGINT, handler)
        deliver()


def store_weights(clr: Any, name: str, weights: Array, stats: dict[str, Any]) -> None:
    """Makes `weights` the column `name` of the bins. The old column stays until the new is whole."""
    import h5py

    attributes = {key: 0 if value is None else value for key, value in stats.items()}
    large = any(np.asarray(value).nbytes > _LARGEST_ATTRIBUTE for value in attributes.values())

    def write(group: Any, name: str, values: Array) -> None:
        column = group.create_dataset(
            name, data=values, compression="gzip", compression_opts=6, track_order=large
        )
        column.attrs.update(attributes)

    # Tried in memory first, so that whatever HDF5 refuses is refused before the file is touched.
    with h5py.File(io.BytesIO(), "w") as scratch:
        write(scratch, name, weights[:1])
    with _held_interrupts() as allow_interrupt, opened(clr, "r+") as group:
        _require_room(group)
        bins = group["bins"]
        new, old = (f"{name}-{uuid.uuid4().hex}" for _ in range(2))
        try:
            write(bins, new, weights)
            bins.file.flush()
            allow_interrupt()
            if name in bins:
                bins.move(name, old)
            bins.move(new, name)
        finally:
            if old in bins and name not in bins:
                bins.move(old, name)
            for leftover in (new, old):
                if leftover in bins:
                    del bins[leftover]
        # A store that was killed could not clear up.
        for leftover in list(bins):
            if re.fullmatch(re.escape(name) + "-[0-9a-f]{32}", leftover):
                del bins[leftover]
