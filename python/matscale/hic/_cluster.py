"""A map whose parts are read and held by Dask's workers.

A part's answers depend on the question alone. So a part that Dask builds again, after the loss of
its worker, reads its pixels anew and answers to the same bits.
"""

import threading
from functools import cached_property
from typing import Any

import numpy as np

from .. import _core
from .._arrays import Array, contiguous
from ._pixels import Part, memory_limit

# About what a pixel takes in memory.
_PIXEL_BYTES = 6


class _Held:
    """A part, on a worker."""

    def __init__(self, part: Part, max_memory: int | None, threads: int | None) -> None:
        self._arguments = (part, max_memory, threads)
        self._lock = threading.Lock()

    @cached_property
    def _map(self) -> _core.ContactMap:
        """Opened by the first task: Dask unpickles a part where no worker can be asked its limit."""
        from distributed import get_worker

        part, max_memory, threads = self._arguments
        # Dask spills what a worker holds from 60% of its limit on.
        limits = filter(None, [get_worker().memory_manager.memory_limit])
        return part.open(memory_limit(max_memory, *limits), threads)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Held, self._arguments

    def __sizeof__(self) -> int:
        # Dask weighs this before it moves a part to another worker.
        part, max_memory, _ = self._arguments
        return min(memory_limit(max_memory), _PIXEL_BYTES * len(part))

    def survey(self) -> Array | Exception:
        """Bad input is returned, since a worker would log it as its own failure."""
        with self._lock:
            try:
                return self._map.survey()
            except (ValueError, OSError) as error:
                return error

    def multiply(self, bins: Array, vector: Array, draw: Array | bool) -> tuple[Array, Array]:
        with self._lock:
            return self._map.multiply(contiguous(bins), contiguous(vector), draw)


class Cluster:
    """The sweeps over all the parts, as the extension module asks for them."""

    def __init__(
        self, client: Any, whole: Part, max_memory: int | None, threads: int | None
    ) -> None:
        if not hasattr(client, "nthreads"):
            raise TypeError(f"client must be a distributed.Client, not a {type(client).__name__}")
        workers = sorted(client.nthreads().items())
        if not workers:
            raise ValueError("the cluster has no workers; call client.wait_for_workers(1) first")
        self.scope, self._client = whole.scope, client
        # A part keeps its threads wherever it is built again, since they order its sums.
        self._parts = [
            client.submit(
                _Held,
                part,
                max_memory,
                threads or own,
                workers=[worker],
                allow_other_workers=True,
                pure=False,
            )
            for (worker, own), part in zip(workers, whole.split(len(workers)), strict=True)
        ]

    def _ask(self, method: Any, *arguments: Any) -> list[Any]:
        asked = [self._client.submit(method, part, *arguments, pure=False) for part in self._parts]
        return list(self._client.gather(asked))

    def survey(self) -> Array:
        answers = self._ask(_Held.survey)
        for answer in answers:
            if isinstance(answer, Exception):
                raise answer
        return sum(answers, np.zeros(len(answers[0])))

    def multiply(self, bins: Array, vector: Array, draw: Array | bool) -> tuple[Array, Array]:
        products, drawn = zip(*self._ask(_Held.multiply, bins, vector, draw), strict=True)
        return sum(products, np.zeros(len(bins))), np.concatenate(drawn)
