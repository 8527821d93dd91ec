"""Count the bytes that cross the loopback interface in each pass of a solve on two workers.

It needs Linux, and a machine on which nothing else uses that interface.
"""

import warnings

import dask
import numpy as np
import psutil
import scipy.sparse
from distributed import Client, LocalCluster

import matscale

SIZE, BLOCKS, FEW, MANY = 100_000, 2, 5, 25


def block(seed: int, per_row: int) -> scipy.sparse.csr_array:
    rng, height = np.random.default_rng(seed), SIZE // BLOCKS
    columns = np.resize(rng.permutation(SIZE), height * per_row)
    starts = np.arange(0, len(columns) + 1, per_row)
    values = rng.lognormal(0, 3, len(columns))
    return scipy.sparse.csr_array((values, columns, starts), shape=(height, SIZE))


def traffic(per_row: int, limit: int) -> np.ndarray:
    """The bytes and the passes of one solve."""
    blocks = [dask.delayed(block)(seed, per_row) for seed in range(BLOCKS)]
    before = psutil.net_io_counters(pernic=True)["lo"].bytes_sent
    passes = matscale.scale(blocks, method="ras", max_passes=limit).passes
    return np.array([psutil.net_io_counters(pernic=True)["lo"].bytes_sent - before, passes])


def main() -> None:
    warnings.simplefilter("ignore", matscale.ConvergenceWarning)
    cluster = LocalCluster(n_workers=2, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster) as client:
        print(f"vectors in a pass: {8 * (2 * BLOCKS * SIZE + SIZE):,} bytes")
        for per_row in (10, 100):
            sent, passes = traffic(per_row, MANY) - traffic(per_row, FEW)
            print(f"{SIZE * per_row:,} non-zeros: {sent // passes:,} bytes a pass")
        received = client.run(lambda dask_worker: len(dask_worker.transfer_incoming_log))
        print(f"transfers between workers: {sum(received.values())}")


if __name__ == "__main__":
    main()
