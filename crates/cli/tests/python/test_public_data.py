"""Scales public data with the binary in $MATSCALE, and recomputes the sums from its log-factors."""

import csv
import json
import os
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy.io import mmread
from scipy.sparse import coo_array

DATA = Path(os.environ["MATSCALE_DATA"])
TOLERANCE = 1e-9
MOST_PASSES = 500


def records(path, **options):
    with open(path, newline="") as file:
        return list(csv.DictReader(file, **options))


EXPECTED = records(DATA / "expected.tsv", delimiter="\t")
INVALID = sorted((DATA / "matrix-market/invalid").iterdir())


def matscale(*args, code):
    command = [os.environ["MATSCALE"], *map(str, args), "--json"]
    ran = subprocess.run(
        command, capture_output=True, text=True, timeout=300, check=False
    )
    assert ran.returncode == code, ran.stderr
    return (
        ran.stderr if code == 2 else json.loads(ran.stdout, parse_constant=pytest.fail)
    )


def scale(path, folder, *flags):
    """The report, and the factors' records of the rows and of the columns."""
    report = matscale("scale", path, "--factors", folder / "f.csv", *flags, code=0)
    assert report["status"] == "converged"
    factors = records(folder / "f.csv")
    return report, [
        [line for line in factors if line["axis"] == axis] for axis in ("row", "col")
    ]


def assert_fits(name, matrix, report, factors, targets):
    x, y = (np.array([float(line["log_factor"]) for line in side]) for side in factors)
    matrix = coo_array(matrix)
    matrix.eliminate_zeros()
    scaled = np.exp(np.log(matrix.data) + x[matrix.row] + y[matrix.col])
    sums = np.concatenate(
        [
            np.bincount(matrix.row, scaled, len(x)),
            np.bincount(matrix.col, scaled, len(y)),
        ]
    )
    targets = np.concatenate(targets)
    assert not sums[targets == 0].any()
    miss = np.abs(sums[targets > 0] / targets[targets > 0] - 1).max()
    print(
        f"\n{name:24}{report['passes']:4} passes, recomputed error {miss:.1e} ", end=""
    )
    assert miss <= TOLERANCE
    assert report["passes"] <= MOST_PASSES


def magnitudes(name):
    return abs(coo_array(mmread(DATA / name)).tocsr()).astype(float)


def matrices(scalable):
    return [
        it["matrix"]
        for it in EXPECTED
        if (it["scalability"] != "infeasible") == scalable
    ]


def test_the_data_is_there():
    assert matrices(True) and matrices(False) and INVALID


@pytest.mark.parametrize("expected", EXPECTED, ids=lambda it: it["matrix"])
def test_check_gives_the_expected_verdict(expected):
    feasible = expected["scalability"] != "infeasible"
    path = DATA / "sparse" / expected["matrix"]
    report = matscale("check", path, "--abs", code=0 if feasible else 3)
    assert report["scalability"] == expected["scalability"]
    assert report["nonzeros"] == int(expected["nonzeros"])
    vanishing = int(expected["vanishing_entries"]) if feasible else None
    assert report["vanishing_entries"] == vanishing


@pytest.mark.parametrize("name", matrices(True))
def test_scalable_matrix_converges_within_the_passes(name, tmp_path):
    matrix = magnitudes(f"sparse/{name}")
    answer = scale(DATA / "sparse" / name, tmp_path, "--abs")
    assert_fits(name, matrix, *answer, [np.ones(size) for size in matrix.shape])


@pytest.mark.parametrize("name", matrices(False))
def test_infeasible_matrix_has_a_true_certificate_and_no_output(name, tmp_path):
    report = matscale(
        "scale", DATA / "sparse" / name, "--abs", "-o", tmp_path / "o.mtx", code=3
    )
    assert report["status"] == "infeasible" and not list(tmp_path.iterdir())
    proof, matrix = report["certificate"], magnitudes(f"sparse/{name}")
    lines = (matrix if proof["side"] == "rows" else matrix.T.tocsr())[proof["members"]]
    assert set(lines.nonzero()[1]) <= set(proof["partners"])
    assert (
        proof["need"]
        == len(proof["members"])
        > len(proof["partners"])
        == proof["available"]
    )


@pytest.mark.parametrize("city", ["barcelona", "berlin", "chicago", "winnipeg"])
def test_trip_table_meets_its_targets(city, tmp_path):
    table, rows, cols = (
        DATA / f"trips/{city}{part}.csv" for part in ("", ".rows", ".cols")
    )
    report, factors = scale(table, tmp_path, "--rows", rows, "--cols", cols)
    matrix = np.loadtxt(table, delimiter=",", dtype=str)[1:, 1:].astype(float)
    wanted = [
        {it["zone"]: float(it["trips"]) for it in records(path)}
        for path in (rows, cols)
    ]
    targets = [
        [sums[line["label"]] for line in side] for sums, side in zip(wanted, factors)
    ]
    assert_fits(city, matrix, report, factors, targets)


def test_contact_map_balances_with_one_vector(tmp_path):
    name = "hic/yeast-10kb.mtx.gz"
    report, factors = scale(DATA / name, tmp_path, "--symmetric", "--drop-empty")
    rows, cols = ([line["log_factor"] for line in side] for side in factors)
    assert rows == cols
    matrix = magnitudes(name)
    occupied = (matrix.sum(axis=1) > 0).astype(float)
    assert_fits(name, matrix, report, factors, [occupied, occupied])


def test_long_table_scales_and_keeps_its_lines(tmp_path):
    source = DATA / "trips/sioux-falls-long.csv"
    scale(source, tmp_path, "-o", tmp_path / "o.csv")
    before, after = records(source), records(tmp_path / "o.csv")
    for side in "OD":
        assert [line[side] for line in after] == [line[side] for line in before]
        sums = np.bincount(
            [int(it[side]) - 1 for it in after], [float(it["Ton"]) for it in after]
        )
        assert np.abs(sums - 1).max() <= TOLERANCE


@pytest.mark.parametrize("path", INVALID, ids=lambda path: path.name)
def test_invalid_file_is_refused_with_its_line(path):
    assert re.search(
        rf"{re.escape(path.name)}, line \d+", matscale("scale", path, code=2)
    )
