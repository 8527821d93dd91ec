"""Compares the readers and writers with SciPy, NumPy and openpyxl, through the `convert` example."""

import gzip
import os
import re
import resource
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.sparse as sp

DATA = Path(os.environ["MATSCALE_DATA"])
CONVERT = os.environ["MATSCALE_CONVERT"]
FORMAT_TESTS = sorted((DATA / "matrix-market").rglob("*.mtx"))
INVALID = [path for path in FORMAT_TESTS if path.parent.name == "invalid"]
VALID = [path for path in FORMAT_TESTS if path not in INVALID]
REAL = sorted(DATA.glob("sparse/*.mtx")) + sorted(DATA.glob("hic/*.mtx.gz"))
RNG = np.random.default_rng(1)


def run(*args, **options):
    return subprocess.run(
        [CONVERT, *args], capture_output=True, timeout=120, check=False, **options
    )


def convert(source, destination, kind="matrix"):
    done = run(kind, source, destination)
    assert done.returncode == 0, done.stderr
    return destination


def assert_same(ours, theirs):
    assert ours.shape == theirs.shape
    assert (sp.csr_array(ours) != sp.csr_array(theirs)).nnz == 0


def test_the_data_is_there():
    assert VALID and INVALID and REAL


@pytest.mark.parametrize("path", VALID + REAL, ids=lambda path: path.name)
def test_matrix_market_reads_as_in_scipy(path, tmp_path):
    expected = scipy.io.mmread(path)
    assert_same(sp.load_npz(convert(path, tmp_path / "a.npz")), expected)
    assert_same(scipy.io.mmread(convert(path, tmp_path / "a.mtx")), expected)


@pytest.mark.parametrize("path", INVALID, ids=lambda path: path.name)
def test_invalid_matrix_market_is_refused_with_a_line(path):
    done = run("matrix", path)
    assert done.returncode == 2
    assert re.search(rf"{path.name}, line \d+: ", done.stderr.decode())


def test_the_long_trip_table_reads_as_its_triplets(tmp_path):
    path = DATA / "trips/sioux-falls-long.csv"
    origin, destination, trips = np.loadtxt(
        path, delimiter=",", skiprows=1, dtype=int
    ).T
    expected = sp.coo_array((trips, (origin - 1, destination - 1)))
    assert_same(np.load(convert(path, tmp_path / "a.npy")), expected)


@pytest.mark.parametrize("name", ["barcelona", "berlin", "chicago", "winnipeg"])
def test_wide_trip_tables_read_as_in_numpy(name, tmp_path):
    path = DATA / f"trips/{name}.csv"
    expected = np.loadtxt(path, delimiter=",", skiprows=1, dtype=str)[:, 1:].astype(
        float
    )
    assert np.array_equal(np.load(convert(path, tmp_path / "a.npy")), expected)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(
    "dtype",
    ["<f8", ">f8", "<f4", ">f4", "<f2", "<i8", ">i4", "<u2", "i1", "?", "<c16", ">c8"],
)
def test_arrays_survive_numpy(dtype, order, tmp_path):
    array = np.array(RNG.random((3, 5)) * 100, dtype=dtype, order=order)
    np.save(tmp_path / "in.npy", array)
    assert np.array_equal(
        np.load(convert(tmp_path / "in.npy", tmp_path / "a.npy")), array
    )


@pytest.mark.parametrize("order", "CF")
def test_stacks_survive_numpy(order, tmp_path):
    stack = np.array(RNG.random((2, 3, 4)), dtype="f4", order=order)
    np.save(tmp_path / "in.npy", stack)
    back = np.load(convert(tmp_path / "in.npy", tmp_path / "a.npy", "stack"))
    assert back.dtype == stack.dtype and np.array_equal(back, stack)


@pytest.mark.parametrize("compressed", [True, False])
@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "bsr", "dia"])
def test_sparse_archives_survive_scipy(layout, compressed, tmp_path):
    matrix = sp.random_array((6, 8), density=0.4, rng=RNG)
    saved = matrix.tobsr((3, 2)) if layout == "bsr" else matrix.asformat(layout)
    sp.save_npz(tmp_path / "in.npz", saved, compressed=compressed)
    assert_same(sp.load_npz(convert(tmp_path / "in.npz", tmp_path / "a.npz")), matrix)


def test_a_workbook_holds_labels_as_text_and_exact_numbers(tmp_path):
    (tmp_path / "in.csv").write_text(
        "zone,=1+1,007\n<b>,0.30000000000000004,1e-300\nB,1,2\n"
    )
    sheet = openpyxl.load_workbook(
        convert(tmp_path / "in.csv", tmp_path / "a.xlsx")
    ).active
    assert list(sheet.values)[:2] == [
        ("zone", "=1+1", "007"),
        ("<b>", 0.1 + 0.2, 1e-300),
    ]
    assert sheet["B1"].data_type == "s"


def test_a_formula_without_a_saved_result_is_refused(tmp_path):
    book = openpyxl.Workbook()
    book.active.append([1.5, "=A1*2"])
    book.save(tmp_path / "in.xlsx")
    assert (
        b"cell B1: the formula has no saved result"
        in run("matrix", tmp_path / "in.xlsx").stderr
    )


def test_a_dash_is_standard_input_and_output():
    done = run("matrix", "-", "-", input=gzip.compress(b"1;2,5\r\n3;4\r\n"))
    assert done.stdout == b"1.0,2.5\n3.0,4.0\n"


def test_running_out_of_room_keeps_the_old_file(tmp_path):
    def little_room():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))

    for name in ["a.csv", "a.mtx.gz", "a.npy", "a.npz", "a.xlsx"]:
        out = tmp_path / name
        out.write_text("old")
        done = run("matrix", DATA / "trips/winnipeg.csv", out, preexec_fn=little_room)
        assert done.returncode == 2 and b"free some space" in done.stderr
        assert list(tmp_path.iterdir()) == [out] and out.read_text() == "old"
        out.unlink()


@pytest.mark.parametrize("sign", [signal.SIGINT, signal.SIGKILL])
def test_a_signal_during_the_write_leaves_nothing(sign, tmp_path):
    source, folder = tmp_path / "in.mtx", tmp_path / "out"
    source.write_text("%%MatrixMarket matrix coordinate real general\n40000 40000 0\n")
    folder.mkdir()
    # A shell's background job ignores SIGINT, and only a handler here resets that in the child.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen([CONVERT, "matrix", source, folder / "a.csv"]) as process:
        counters = Path(f"/proc/{process.pid}/io")
        while process.poll() is None and "wchar: 0\n" in counters.read_text():
            time.sleep(0.01)
        process.send_signal(sign)
    assert process.returncode == -sign
    assert not list(folder.iterdir())
