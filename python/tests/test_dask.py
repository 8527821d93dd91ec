"""Blocks of rows on two worker processes give the answer of one process."""

import pickle

import dask
import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp
from distributed import Client, LocalCluster, futures_of
from numpy.testing import assert_allclose

import matscale
from matscale import _dask

RNG = np.random.default_rng(7)
DENSE = RNG.lognormal(0, 2, (90, 60))
SPARSE = sp.csr_array(DENSE * (RNG.uniform(size=DENSE.shape) < 0.3))
ROWS = RNG.uniform(1, 2, 90)


@pytest.fixture(scope="module")
def cluster():
    settings = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(n_workers=2, processes=True, **settings) as cluster,
        Client(cluster) as client,
    ):
        yield client


def blocks(a, height=25):
    return [dask.delayed(a[top : top + height]) for top in range(0, a.shape[0], height)]


def test_a_dask_array_comes_back_lazy(cluster):
    result = matscale.scale(da.from_array(DENSE, chunks=(40, 25)), ROWS)
    assert isinstance(result.matrix(), da.Array) and result.nonzeros == DENSE.size
    assert_allclose(result.matrix().compute(), matscale.scale(DENSE, ROWS).matrix(), rtol=1e-7)


def test_futures_of_sparse_rows_stay_on_their_workers(cluster, monkeypatch):
    workers = list(cluster.nthreads())
    halves = [
        cluster.submit(sp.csr_array, SPARSE[top : top + 45], workers=[worker])
        for top, worker in zip((0, 45), workers, strict=True)
    ]
    compute, homes, returned = _dask._compute, [], []

    def watched(tasks):
        held = cluster.who_has(futures_of(tasks))
        homes.append(sorted(worker for workers in held.values() for worker in workers))
        returned.append(compute(tasks))
        return returned[-1]

    monkeypatch.setattr(_dask, "_compute", watched)
    result = matscale.scale(halves, ROWS)
    assert homes[-1] == sorted(workers)
    # After the survey, a fit returns a value for each row, and for each column from each block.
    assert max(sum(np.hstack(x).nbytes for x in answers) for answers in returned[1:]) == 8 * 210
    scaled = sp.vstack(dask.compute(*result.matrix()))
    assert_allclose(scaled.toarray(), matscale.scale(SPARSE, ROWS).matrix().toarray(), rtol=1e-7)


@pytest.mark.parametrize("a", [DENSE, SPARSE])
def test_a_block_that_dask_has_moved_still_works(a):
    block, buffers = _dask._Block(_dask._Rows(a, False), 0, ROWS, 1), []
    message = pickle.dumps(block, 5, buffer_callback=buffers.append)
    unaligned = [memoryview(b"." + buffer.raw())[1:] for buffer in buffers]
    moved = pickle.loads(message, buffers=unaligned)
    assert_allclose(moved.fit(1, np.zeros(60))[1], (ROWS / a.sum(axis=1)) @ a)


@pytest.mark.parametrize("call", ["fit", "hessian"])
def test_a_worker_may_be_restarted_during_the_solve(cluster, monkeypatch, call):
    original, calls = getattr(_dask._Passes, call), []

    def restarting(passes, *vectors):
        calls.append(None)
        if len(calls) == 3:
            victim = next(iter(cluster.who_has(futures_of(passes._blocks)).values()))[0]
            assert cluster.restart_workers([victim], timeout=120) == {victim: "OK"}
        return original(passes, *vectors)

    monkeypatch.setattr(_dask._Passes, call, restarting)
    result = matscale.scale(blocks(SPARSE), ROWS, method="newton")
    assert len(calls) > 3
    scaled = sp.vstack(dask.compute(*result.matrix()))
    assert_allclose(scaled.toarray(), matscale.scale(SPARSE, ROWS).matrix().toarray(), rtol=1e-7)


@pytest.mark.parametrize(
    "keywords",
    [{"cols": 2}, {"rows": ROWS, "cols": 1, "fit_totals": "cols"}, {"log": True}, {"tol": 1e-12}],
)
def test_the_options_mean_the_same_without_a_cluster(keywords):
    a = DENSE.copy()
    a[70] = a[:, 5] = -np.inf if "log" in keywords else 0
    with dask.config.set(scheduler="threads"):
        scaled = matscale.scale(da.from_array(a, chunks=30), drop_empty=True, **keywords).matrix()
        expected = matscale.scale(a, drop_empty=True, **keywords).matrix()
        assert_allclose(scaled.compute(), expected, atol=1e-7)


def test_errors_count_rows_from_the_top_of_the_whole_matrix():
    a = DENSE.copy()
    a[61, 1:] = 0
    with dask.config.set(scheduler="sync"):
        with pytest.raises(matscale.InfeasibleError, match="row 61") as caught:
            matscale.scale(blocks(a), cols=np.arange(60))
        assert (caught.value.certificate.members, caught.value.certificate.partners) == ([61], [0])
        a[77, 3] = -1
        with pytest.raises(ValueError, match="row 77, column 3 is -1"):
            matscale.scale(blocks(a))
        with pytest.raises(matscale.InfeasibleError, match="column 0"):
            matscale.scale(blocks(DENSE * np.arange(60)))
        with pytest.raises(ValueError, match="block 1 has 5 columns"):
            matscale.scale([dask.delayed(a), dask.delayed(a[:, :5])])
        with pytest.raises(NotImplementedError, match="symmetric"):
            matscale.scale(blocks(a), symmetric=True)
