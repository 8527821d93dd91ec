"""`matscale.hic` against cooler."""

import inspect
import shutil

import cooler
import h5py
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import matscale
from matscale.hic import balance_cooler

NO_FILTERS = {"mad_max": 0, "min_nnz": 0}


def made(path, counts, chromosomes):
    """A cooler of the symmetric matrix `counts`."""
    sizes = pd.Series(chromosomes, [f"chr{k}" for k in range(len(chromosomes))])
    first, second = np.nonzero(np.triu(counts))
    pixels = pd.DataFrame({"bin1_id": first, "bin2_id": second, "count": counts[first, second]})
    cooler.create_cooler(str(path), cooler.binnify(sizes, 1), pixels)
    return cooler.Cooler(str(path))


@pytest.fixture
def small(tmp_path):
    rng = np.random.default_rng(6)
    depth = rng.lognormal(0, 0.5, 70)
    depth[[4, 30]], depth[[11, 50]], depth[-2:] = 0, 0.02, 0
    counts = np.triu(rng.poisson(6 * np.outer(depth, depth)))
    return made(tmp_path / "small.cool", counts + np.triu(counts, 1).T, [25, 23, 20, 2])


def compare(clr, tol=1e-14, **keywords):
    ours, stats = balance_cooler(clr, tol=tol, **keywords)
    theirs, their_stats = cooler.balance_cooler(clr, tol=tol, max_iters=5000, **keywords)
    assert np.all(their_stats["converged"]) and np.all(stats["converged"])
    assert_array_equal(np.isnan(ours), np.isnan(theirs))
    assert_allclose(ours, theirs, rtol=1e-6)
    assert stats.keys() == their_stats.keys()
    assert np.shape(stats["var"]) == np.shape(their_stats["var"])
    assert_allclose(stats["scale"], their_stats["scale"], rtol=0.3)


def test_the_arguments_are_coolers():
    ours, theirs = (
        inspect.signature(f).parameters for f in (balance_cooler, cooler.balance_cooler)
    )
    assert [key for key in theirs if ours[key].default != theirs[key].default] == ["max_iters"]


@pytest.mark.parametrize(("name", "tol"), [("gm12878-2mb", 1e-14), ("yeast-10kb", 1e-7)])
def test_public_maps_get_coolers_masks_and_weights(data, name, tol):
    compare(cooler.Cooler(str(data / "hic" / f"{name}.cool")), tol)


@pytest.mark.filterwarnings("ignore::RuntimeWarning:numpy", "ignore::RuntimeWarning:cooler")
@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"cis_only": True},
        {"trans_only": True},
        {"ignore_diags": False},
        {"ignore_diags": 5, "mad_max": 1},
        {"mad_max": 0, "min_nnz": 1},
        {"min_count": 300, "blacklist": [0, 40]},
        {"chunksize": None, "use_lock": True},
    ],
)
def test_every_filter_is_coolers(small, keywords):
    compare(small, **keywords)


def test_unscaled_weights_give_the_reported_scale_and_variance(small):
    bias, stats = balance_cooler(small, rescale_marginals=False, ignore_diags=0)
    weights = np.nan_to_num(bias)
    sums = (weights * (small.matrix(balance=False)[:] @ weights))[weights > 0]
    assert_allclose(sums, stats["scale"], rtol=1e-5)
    assert_allclose(sums.var(), stats["var"], rtol=1e-3)


def test_x0_masks_starts_and_is_left_alone(small):
    x0 = balance_cooler(small, blacklist=[7], tol=1e-12)[0]
    before = x0.copy()
    assert_allclose(balance_cooler(small.uri, x0=x0, max_iters=2)[0], before, rtol=1e-6)
    assert_array_equal(x0, before)
    with pytest.warns(matscale.ConvergenceWarning):
        assert not balance_cooler(small, max_iters=2)[1]["converged"]


def test_cooler_reads_stored_weights_back(data, tmp_path):
    path = shutil.copyfile(data / "hic" / "yeast-10kb.cool", tmp_path / "yeast.cool")
    bias, _ = balance_cooler(cooler.Cooler(str(path)), ignore_diags=0, store=True)
    clr = cooler.Cooler(str(path))
    assert list(clr.bins().columns) == ["chrom", "start", "end", "weight"]
    assert_array_equal(clr.bins()["weight"][:], bias)
    assert_allclose(np.nansum(clr.matrix()[:], axis=0), ~np.isnan(bias), rtol=1e-6)
    with clr.open() as group:
        assert group["bins/weight"].attrs["converged"]


def test_a_failed_store_keeps_the_old_column(small, monkeypatch):
    old, _ = balance_cooler(small, store=True)
    move, calls = h5py.Group.move, []

    def fail_second(group, *names):
        calls.append(names)
        if len(calls) == 2:
            raise OSError("no space left")
        move(group, *names)

    monkeypatch.setattr(h5py.Group, "move", fail_second)
    with pytest.raises(OSError, match="no space"):
        balance_cooler(small, cis_only=True, store=True)
    with pytest.raises(ValueError, match="store_name"):
        balance_cooler(small, store=True, store_name="start")
    assert len(small.bins().columns) == 4
    assert_array_equal(small.bins()["weight"][:], old)


@pytest.mark.parametrize("cis_only", [False, True])
def test_bins_that_allow_no_balancing_are_named_or_masked(tmp_path, cis_only):
    counts = np.ones((10, 10), int)
    counts[8:] = counts[:, 8:] = 0
    counts[8:, 5] = counts[5, 8:] = 3
    path = tmp_path / "star.cool"
    clr = made(path, counts, [3, 7])
    before, keywords = path.read_bytes(), {"ignore_diags": 0, "cis_only": cis_only, **NO_FILTERS}
    with pytest.raises(matscale.InfeasibleError, match="bins 8, 9 .* only with bin 5") as caught:
        balance_cooler(clr, store=True, **keywords)
    assert caught.value.certificate.members == [8, 9] and path.read_bytes() == before
    with pytest.warns(UserWarning, match="masked bins 8, 9"):
        bias, stats = balance_cooler(clr, mask_infeasible=True, **keywords)
    assert np.flatnonzero(np.isnan(bias)).tolist() == [8, 9] and np.all(stats["converged"])


@pytest.mark.parametrize("mask", [False, True])
def test_a_sparse_map_without_filters_is_balanced(data, mask):
    clr = cooler.Cooler(str(data / "hic" / "gm12878-2mb.cool"))
    with pytest.warns(UserWarning, match=r"masked bins \d" if mask else r"of bins \d.* grow"):
        bias, stats = balance_cooler(clr, mask_infeasible=mask, **NO_FILTERS)
    assert (np.nanmax(bias) < 100) == mask
    weights, counts = np.nan_to_num(bias), np.triu(clr.matrix(balance=False)[:], 2)
    sums = weights * ((counts + counts.T) @ weights)
    assert stats["converged"] and np.count_nonzero(sums) > 1400
    assert_allclose(sums[sums > 0], 1, rtol=1e-5)


def test_a_corrupt_pixel_is_named(small):
    with small.open("r+") as group:
        group["pixels/bin2_id"][17] = 70
    with pytest.raises(ValueError, match="pixel 17"):
        balance_cooler(small)
