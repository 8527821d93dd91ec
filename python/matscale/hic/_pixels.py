"""Some of a file's pixels, described in vectors that can travel, and the memory to hold them in."""

import contextlib
import dataclasses
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._arrays import Array, contiguous

# Where Linux gives the limit of a container, in the two versions of its interface.
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


class Scope(NamedTuple):
    """The bins, and which pixels count."""

    chromosome_starts: list[int]
    cis: bool | None
    ignored_diagonals: int


@dataclasses.dataclass(frozen=True)
class Part:
    """The pixels of the rows from `first_bin` on, which begin at `starts`."""

    second_bins: Any
    counts: Any
    scope: Scope
    first_bin: int
    starts: Array

    def __len__(self) -> int:
        return int(self.starts[-1] - self.starts[0])

    def open(
        self, max_memory: int, threads: int | None, tell: Callable[[float], None] | None = None
    ) -> _core.ContactMap:
        """The map that reads them."""
        source, rows = (
            (self.second_bins, self.counts, tell),
            (self.first_bin, contiguous(self.starts)),
        )
        return _core.ContactMap(source, self.scope, rows, (max_memory, threads or 0))

    def split(self, count: int) -> list["Part"]:
        """Parts with equal numbers of pixels."""
        parts = []
        for k in range(count):
            first, last = (int(self.starts[0]) + len(self) * end // count for end in (k, k + 1))
            top = int(np.searchsorted(self.starts, first, "right")) - 1
            bottom = max(top, int(np.searchsorted(self.starts, last)))
            starts = self.starts[top : bottom + 1].clip(first, last)
            parts.append(dataclasses.replace(self, first_bin=self.first_bin + top, starts=starts))
        return parts


def memory_limit(max_memory: int | None, *ceilings: int) -> int:
    """The bytes that a balancing may take: as asked, or half of what this machine has free."""
    if max_memory is not None:
        return int(max_memory)
    known = [sys.maxsize, *ceilings]
    with contextlib.suppress(AttributeError, OSError, ValueError):
        known.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with contextlib.suppress(OSError, IndexError, ValueError):
        free = Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0]
        known.append(1024 * int(free))
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            known.append(int(Path(path).read_text()))
    return min(known) // 2
