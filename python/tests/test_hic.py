"""`matscale.hic` against cooler."""

import inspect
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import cooler
import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import matscale
from matscale import hic
from matscale.hic import _balance, _cluster, balance_cooler
from matscale.hic.__main__ import main

NO_FILTERS = {"mad_max": 0, "min_nnz": 0}


def made(path, counts, chromosomes, **options):
    """A cooler of the matrix `counts`, dense or sparse; by default, of its upper triangle."""
    sizes = pd.Series(chromosomes, [f"chr{k}" for k in range(len(chromosomes))])
    kept = sp.coo_array(sp.triu(counts) if options.get("symmetric_upper", True) else counts)
    pixels = pd.DataFrame({"bin1_id": kept.row, "bin2_id": kept.col, "count": kept.data})
    cooler.create_cooler(str(path), cooler.binnify(sizes, 1), pixels, **options)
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
        {"blacklist": 3, "min_count": None},
        {"blacklist": np.arange(70) % 9 == 0},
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
    with pytest.raises(
        matscale.InfeasibleError, match="chr1: bins 8, 9 .* only with bin 5"
    ) as caught:
        balance_cooler(clr, store=True, **keywords)
    assert caught.value.certificate.members == [8, 9] and path.read_bytes() == before
    with pytest.warns(UserWarning, match="masked bins 8, 9, on chromosome chr1"):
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


def test_a_damaged_chunk_is_an_error_and_no_answer(small):
    with small.open() as group:
        chunk = group["pixels/count"].id.get_chunk_info(0)
    with open(small.filename, "r+b") as file:
        file.seek(chunk.byte_offset + chunk.size // 2)
        file.write(b"damage")
    with pytest.raises(OSError, match="small.cool: .* damaged"):
        balance_cooler(small)


def test_a_map_may_be_open_for_reading(small):
    expected = hic.iterative_correction(small)[0]
    assert_array_equal(balance_cooler(cooler.Cooler(small.uri, mode="r"))[0], expected)
    with h5py.File(small.filename, "r") as file:
        assert_array_equal(balance_cooler(cooler.Cooler(file))[0], expected)
        with pytest.raises(ValueError, match="open for reading"):
            balance_cooler(cooler.Cooler(file), store=True)


def test_a_tol_of_zero_gives_the_best_weights_and_a_warning(small):
    with pytest.warns(matscale.ConvergenceWarning):
        bias, stats = balance_cooler(small, tol=0)
    assert stats["var"] < 1e-18 and not stats["converged"]
    assert_allclose(bias, balance_cooler(small)[0], rtol=1e-5)


def test_a_full_square_gets_coolers_weights(tmp_path):
    counts = np.random.default_rng(1).poisson(5, (30, 30))
    with pytest.warns(UserWarning, match="full square"):
        compare(made(tmp_path / "square.cool", counts, [30], symmetric_upper=False), ignore_diags=0)


def test_nan_is_refused_only_where_it_counts(tmp_path):
    counts = np.random.default_rng(1).uniform(1, 2, (30, 30))
    np.fill_diagonal(counts, np.nan)
    clr = made(tmp_path / "nan.cool", counts, [30], dtypes={"count": float})
    compare(clr)
    with pytest.raises(ValueError, match="bins 0 and 0 has the count NaN"):
        balance_cooler(clr, ignore_diags=0)


@pytest.mark.parametrize(
    ("dtype", "storage"),
    [
        ("<u1", {"chunks": (100,)}),
        ("<i2", {"chunks": (77,), "shuffle": True}),
        ("<f4", {"chunks": (500,), "compression": "gzip"}),
        ("<i8", {"chunks": (64,), "compression": "gzip", "shuffle": True}),
        (">i4", {"chunks": (100,)}),
        ("<i4", {"compression": "lzf", "fletcher32": True}),
        ("<f8", {}),
    ],
)
def test_every_storage_of_the_columns_gives_the_same_weights(small, dtype, storage):
    expected = balance_cooler(small)[0]
    with small.open("r+") as group:
        for name in ("pixels/bin2_id", "pixels/count"):
            values = group.pop(name)[:]
            group.create_dataset(name, data=values.astype(dtype), **storage)
    assert_array_equal(balance_cooler(small)[0], expected)


def test_the_statistics_of_many_scaffolds_are_stored(tmp_path):
    pairs = sp.kron(sp.eye_array(10_000), [[1, 2], [2, 4]]).astype(int)
    clr = made(tmp_path / "scaffolds.cool", pairs, [2] * 10_000)
    balance_cooler(clr, cis_only=True, ignore_diags=0, store=True, **NO_FILTERS)
    assert_allclose(clr.bins()["weight"][:], np.tile([2, 1], 10_000) / 8**0.5, rtol=1e-5)
    with clr.open() as group:
        assert_allclose(group["bins/weight"].attrs["scale"], np.full(10_000, 4.5))


def test_ctrl_c_keeps_the_old_column(small, monkeypatch, interruptible):
    old, _ = balance_cooler(small, store=True)
    monkeypatch.setattr(
        _balance._Reading, "__call__", lambda *_: signal.raise_signal(signal.SIGINT)
    )
    assert main([small.uri, "--force", "--cis-only", "--progress"]) == 130
    assert_array_equal(small.bins()["weight"][:], old)


def test_ctrl_c_at_any_step_of_a_store_leaves_one_whole_column(small, monkeypatch, interruptible):
    old, _ = balance_cooler(small, store=True)
    new, _ = balance_cooler(small, cis_only=True)

    def interrupted(step):
        def call(*arguments, **keywords):
            if arguments[0].name == "/bins":
                signal.raise_signal(signal.SIGINT)
            return step(*arguments, **keywords)

        return call

    for step, expected in [("create_dataset", old), ("move", new), ("__delitem__", new)]:
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(h5py.Group, step, interrupted(getattr(h5py.Group, step)))
            balance_cooler(small, cis_only=True, store=True)
        assert list(small.bins().columns) == ["chrom", "start", "end", "weight"]
        assert_array_equal(small.bins()["weight"][:], expected)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_store_removes_what_a_killed_one_left(small):
    with small.open("r+") as group:
        for name in (f"weight-{'0a' * 16}", "weight-mine"):
            group["bins"][name] = np.zeros(len(group["bins/start"]))
    balance_cooler(small, store=True)
    assert set(small.bins().columns) == {"chrom", "start", "end", "weight", "weight-mine"}


def test_a_file_that_cannot_grow_is_refused_and_unchanged(small, monkeypatch):
    path = Path(small.filename)
    before = path.read_bytes()
    limit = (len(before) + 100,) * 2
    script = (
        f"import resource, sys; resource.setrlimit(resource.RLIMIT_FSIZE, {limit})\n"
        "from matscale.hic.__main__ import main; sys.exit(main(sys.argv[1:]))"
    )
    command = [sys.executable, "-Bc", script, path]
    ran = subprocess.run(command, capture_output=True, text=True, check=False)
    assert ran.returncode == 1 and "there is room for 100;" in ran.stderr
    # The disk may also fill up during the solve.
    free = iter([10**9, 7])
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=next(free)))
    with pytest.raises(OSError, match="there is room for 7;"):
        balance_cooler(small, store=True)
    assert path.read_bytes() == before


def test_streaming_gives_the_same_weights(data):
    path = data / "hic" / "yeast-10kb.cool"
    assert_allclose(balance_cooler(path, max_memory=1)[0], balance_cooler(path)[0], rtol=1e-9)


@pytest.mark.parametrize("keywords", [{}, {"cis_only": True}, {"trans_only": True}])
def test_workers_give_the_same_weights(cluster, small, keywords):
    bias, _ = balance_cooler(small, client=cluster, tol=1e-14, **keywords)
    assert_allclose(bias, balance_cooler(small, tol=1e-14, **keywords)[0], rtol=1e-8)


def test_workers_mask_the_same_bins(cluster, data):
    path, keywords = data / "hic" / "gm12878-2mb.cool", {"mask_infeasible": True, **NO_FILTERS}
    with pytest.warns(UserWarning, match="masked bins"):
        biases = [balance_cooler(path, client=each, **keywords)[0] for each in (cluster, None)]
    assert_allclose(*biases, rtol=1e-4)


def test_a_part_may_be_copied_to_another_worker(cluster, small, monkeypatch):
    expected, multiply = balance_cooler(small, client=cluster)[0], _cluster.Cluster.multiply

    def copying(parts, *question):
        for worker in cluster.nthreads():
            cluster.submit(len, parts._parts, workers=[worker], pure=False).result(timeout=60)
        return multiply(parts, *question)

    monkeypatch.setattr(_cluster.Cluster, "multiply", copying)
    assert_array_equal(balance_cooler(small, client=cluster)[0], expected)


def test_a_killed_worker_changes_no_weight(cluster, kill_holder, small, monkeypatch):
    expected, multiply, calls = (
        balance_cooler(small, client=cluster)[0],
        _cluster.Cluster.multiply,
        [],
    )

    def killing(parts, *question):
        calls.append(None)
        if len(calls) == 4:
            kill_holder(parts._parts[0])
        return multiply(parts, *question)

    monkeypatch.setattr(_cluster.Cluster, "multiply", killing)
    assert_array_equal(balance_cooler(small, client=cluster)[0], expected)
    assert len(calls) > 4


def test_the_command_has_coolers_flags_and_weights(small, tmp_path, capsys):
    from cooler.cli.balance import balance

    with pytest.raises(SystemExit):
        main(["--help"])
    words = capsys.readouterr().out.replace(",", " ").split()
    assert [flag for each in balance.params[1:] for flag in each.opts if flag not in words] == []
    bed = tmp_path / "bad.bed"
    bed.write_text("chrom\tstart\tend\nchr1\t2\t5\nchr0\t0\t1\n")
    flags = [small.uri, "--ignore-dist", "3", "--blacklist", str(bed), "--tol", "1e-12"]
    balance([*flags, "--name", "theirs", "-p", "1"], standalone_mode=False)
    assert (main([*flags, "--check"]), main(flags), main([*flags, "--check"])) == (1, 0, 0)
    assert_allclose(small.bins()["weight"][:], small.bins()["theirs"][:], rtol=1e-6)
    assert main(flags) == 1 and "--force" in capsys.readouterr().err
    assert main([*flags, "--stdout"]) == 0
    printed = [float(line or "nan") for line in capsys.readouterr().out.splitlines()]
    assert_allclose(printed, small.bins()["weight"][:], rtol=1e-5)


@pytest.mark.parametrize(
    ("policy", "status", "stored"),
    [("store_final", 0, True), ("store_nan", 0, False), ("discard", 0, None), ("error", 1, None)],
)
def test_the_command_follows_the_convergence_policy(small, capsys, policy, status, stored):
    assert main([small.uri, "--max-iters", "1", "--convergence-policy", policy]) == status
    assert "raise --max-iters" in capsys.readouterr().err
    bins = small.bins()[:]
    assert (bins["weight"].notna().any() if "weight" in bins else None) == stored


def test_the_command_balances_each_resolution(small, tmp_path, capsys):
    path = str(tmp_path / "small.mcool")
    cooler.zoomify_cooler(small.uri, path, [1, 2], chunksize=10_000)
    assert main([path, "--tol", "1e-12", "--progress"]) == 0
    assert capsys.readouterr().err.count("] 100% pass") == 2
    for resolution in (1, 2):
        clr = cooler.Cooler(f"{path}::resolutions/{resolution}")
        assert_allclose(
            clr.bins()["weight"][:], cooler.balance_cooler(clr, tol=1e-12)[0], rtol=1e-6
        )
