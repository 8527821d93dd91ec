"""Blocks of rows on two worker processes give the answer of one process."""

import pickle

import dask
import dask.array as da
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from distributed import futures_of
from numpy.testing import assert_allclose, assert_array_equal

import matscale
from matscale import _dask

RNG = np.random.default_rng(7)
DENSE = RNG.lognormal(0, 2, (90, 60))
SPARSE = sp.csr_array(DENSE * (RNG.uniform(size=DENSE.shape) < 0.3))
ROWS = RNG.uniform(1, 2, 90)


@pytest.fixture
def here():
    with dask.config.set(scheduler="sync"):
        yield


def whole(result):
    return sp.vstack([sp.csr_array(block) for block in dask.compute(*result.matrix())]).toarray()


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
    # After the shapes and the survey, a fit returns a value for each row, and for each column
    # from each block.
    assert max(sum(x.nbytes for x in answers) for answers in returned[2:]) == 8 * 210
    scaled = sp.vstack(dask.compute(*result.matrix()))
    assert_allclose(scaled.toarray(), matscale.scale(SPARSE, ROWS).matrix().toarray(), rtol=1e-7)


@pytest.mark.parametrize("a", [DENSE, SPARSE])
def test_blocks_that_dask_moves_before_every_question_still_work(a, monkeypatch):
    def moved(block, *vectors):
        buffers = []
        message = pickle.dumps(block, 5, buffer_callback=buffers.append)
        unaligned = [memoryview(b"." + buffer.raw())[1:] for buffer in buffers]
        return answer(pickle.loads(message, buffers=unaligned), *vectors)

    answer = _dask._Block.answer
    with dask.config.set(scheduler="sync"):
        expected = matscale.scale(blocks(a), ROWS, method="newton")
        monkeypatch.setattr(_dask._Block, "answer", moved)
        result = matscale.scale(blocks(a), ROWS, method="newton")
    assert_array_equal(result.log_col, expected.log_col)


def test_a_killed_worker_changes_nothing(cluster, kill_holder, monkeypatch):
    expected, ask, calls = matscale.scale(blocks(SPARSE), ROWS, method="newton"), _dask._ask, []

    def killing(held, *question):
        calls.append(None)
        if len(calls) == 5:
            kill_holder(futures_of(held)[0])
        return ask(held, *question)

    monkeypatch.setattr(_dask, "_ask", killing)
    result = matscale.scale(blocks(SPARSE), ROWS, method="newton")
    assert len(calls) > 5 and result.passes == expected.passes
    assert_array_equal(result.log_col, expected.log_col)
    assert_allclose(whole(result), matscale.scale(SPARSE, ROWS).matrix().toarray(), rtol=1e-7)


@pytest.mark.parametrize("name", ["494_bus", "bcspwr10", "cryg2500", "olm1000", "young1c"])
def test_a_hard_matrix_takes_at_most_three_times_the_passes(cluster, data, name):
    a = abs(sp.csr_array(scipy.io.mmread(data / "sparse" / f"{name}.mtx")))
    result = matscale.scale(blocks(a, a.shape[0] // 2 + 1))
    assert result.passes <= 3 * matscale.scale(a).passes
    scaled = sp.vstack(dask.compute(*result.matrix()))
    assert_allclose([scaled.sum(0), scaled.sum(1)], 1, rtol=1e-9)


@pytest.mark.parametrize("reg", [1e-3, 1e-4])
def test_a_sharp_dense_kernel_is_annealed_and_sampled(here, reg):
    points = np.random.default_rng(1).uniform(size=(2, 150, 2))
    logs = -((points[0][:, None] - points[1]) ** 2).sum(axis=2) / reg
    result, local = (matscale.scale(a, log=True, tol=1e-7) for a in (blocks(logs, 50), logs))
    assert result.passes <= 3 * local.passes
    assert_allclose([whole(result).sum(0), whole(result).sum(1)], 1, rtol=1e-7)


def test_narrow_histograms_get_their_cost(here):
    bins = np.arange(100)
    rows, cols = (np.exp(-((bins - centre) ** 2) / 2) for centre in (20, 60))
    costs = np.subtract.outer(bins, bins) ** 2 / 99**2
    result = matscale.scale(blocks(-costs / 1e-4), rows / rows.sum(), cols / cols.sum(), log=True)
    assert result.passes < 500
    assert_allclose((whole(result) * costs).sum(), 0.1632923138, rtol=1e-8)


@pytest.mark.parametrize("method", ["auto", "ras", "newton"])
@pytest.mark.parametrize("mask", [None, -np.inf, -1e30])
def test_a_symmetric_matrix_gets_one_vector(here, method, mask):
    a = (SPARSE[:60] + SPARSE[:60].T).toarray()
    keywords = {"rows": ROWS[:60], "method": method, "symmetric": True, "log": bool(mask)}
    if mask:
        a = np.log(a, out=np.full_like(a, mask), where=a > 0)
    if mask == -1e30 and method != "ras":
        # A padded line has a scaling only in the limit, which RAS nears too slowly.
        a[7] = a[:, 7] = mask
    result = matscale.scale(blocks(a if mask else sp.csc_array(a)), **keywords)
    assert_array_equal(result.log_row, result.log_col)
    assert_allclose(whole(result).sum(0), ROWS[:60], rtol=1e-9)
    assert_allclose(whole(result), matscale.scale(a, **keywords).matrix(), atol=1e-7)


def test_a_crossing_that_swallows_offsets_is_no_shortage(here):
    for seed in range(8):
        rng = np.random.default_rng(seed)
        logs = rng.normal(size=(5, 1)) * 1e7 + rng.normal(size=5) * 1e7 + rng.normal(size=(5, 5))
        logs[2:, :3] = -1e30
        # Beside an offset of 1e30, a remainder of 1e7 is itself rounded by 2e-9.
        scaled = whole(matscale.scale(blocks(logs, 3), log=True, tol=1e-7))
        assert_allclose([scaled.sum(0), scaled.sum(1)], 1, rtol=1e-7)


@pytest.mark.parametrize("log", [False, True])
def test_a_shortage_is_proved(here, log):
    a = DENSE.copy()
    a[10:, :20] = -np.inf if log else 0
    a[:10, 20:] = -1e30 if log else 1
    with pytest.raises(matscale.InfeasibleError) as caught:
        matscale.scale(blocks(a), log=log)
    proof = caught.value.certificate
    assert (proof.side, proof.members, proof.partners) == ("cols", [*range(20)], [*range(10)])
    assert (proof.need, proof.available) == (30, 10)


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
        a = DENSE[:60] + DENSE[:60].T
        a[41, 50] *= 1 + 1e-8
        with pytest.raises(ValueError, match="row 41 differs from column 41"):
            matscale.scale(blocks(a), symmetric=True)
        a[1:, 3] = 0
        with pytest.raises(matscale.InfeasibleError, match="column 3"):
            matscale.scale(blocks(a), np.arange(60))
