"""Tables that pandas, pyarrow, polars, xlwt and odfpy write, and public ones, through `show`."""

import csv
import json
import os
import random
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlwt

DATA = Path(os.environ["MATSCALE_DATA"])
FOLDER = Path(__file__).parents[1] / "cases"
with open(FOLDER / "expected.tsv") as lines:
    CASES = list(csv.DictReader(lines, delimiter="\t"))


def run(*arguments):
    command = [os.environ["MATSCALE"], *map(str, arguments), "--json"]
    return subprocess.run(
        command, capture_output=True, text=True, timeout=60, check=False
    )


def show(path, flags=""):
    done = run("show", path, *flags.split())
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def cells(source):
    def typed(cell):
        return int(cell) if cell.isdigit() else cell or None

    with open(source, encoding="utf-8") as lines:
        return [[typed(cell) for cell in line] for line in csv.reader(lines)]


def save_xls(source, path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Trips")
    for row, line in enumerate(cells(source)):
        for col, cell in enumerate(line):
            sheet.write(row, col, cell)
    book.save(str(path))


def save_ods(source, path):
    pd.DataFrame(cells(source), dtype=object).to_excel(path, header=False, index=False)


def save_parquet(source, path):
    pl.read_csv(source).write_parquet(path)


SAVERS = {"xls": save_xls, "ods": save_ods, "parquet": save_parquet}


@pytest.mark.parametrize(
    ("case", "extension"),
    [
        pytest.param(case, extension, id=f"{case['file']} as {extension}")
        for case in CASES
        for extension in SAVERS
        # Parquet has one header and no titles.
        if extension != "parquet" or "title" not in case["file"]
    ],
)
def test_a_case_reads_alike_in_every_format(case, extension, tmp_path):
    path = tmp_path / f"table.{extension}"
    SAVERS[extension](FOLDER / case["file"], path)
    shown = show(path, case["flags"])
    keys = ("rows", "cols", "total")
    assert [shown[key] for key in keys] == [int(case[key]) for key in keys]
    assert shown["warnings"] == []


@pytest.mark.parametrize("version", ["1.0", "2.0"])
@pytest.mark.parametrize("compression", ["none", "snappy", "gzip", "zstd"])
def test_parquet_keeps_every_bit_and_a_frames_index(compression, version, tmp_path):
    values = np.random.default_rng(1).random((300, 5))
    values[7, 2] = np.nan
    frame = pd.DataFrame(values, [f"Z{k}" for k in range(300)], list("vwxyz"))
    path = tmp_path / "table.parquet"
    frame.to_parquet(
        path, compression=compression, data_page_version=version, row_group_size=128
    )
    shown = show(path)
    assert (shown["row_labels"], shown["col_labels"]) == (
        list(frame.index),
        list(frame.columns),
    )
    assert shown["total"] == np.nancumsum(values)[-1]


def test_parquet_that_cannot_be_read_is_refused(tmp_path):
    path = tmp_path / "table.parquet"
    for table, compression, words in [
        ({"a": [[1, 2], [3]]}, "snappy", "lists"),
        ({"a": [1, 2]}, "brotli", "compression"),
        ({"a": pa.repeat(1, 30_000_000)}, "zstd", "--max-entries"),
    ]:
        pq.write_table(pa.table(table), path, compression=compression)
        done = run("show", path)
        assert done.returncode == 2 and words in done.stderr


@pytest.mark.parametrize("extension", SAVERS)
def test_limits_hold_and_damage_is_an_error(extension, tmp_path):
    path = tmp_path / f"table.{extension}"
    SAVERS[extension](FOLDER / "two-value-columns.csv", path)
    for flag in ("--max-entries", "--max-bytes"):
        assert flag in run("show", path, flag, 20).stderr
    sound, rng, codes = path.read_bytes(), random.Random(1), set()
    for _ in range(100):
        damaged = bytearray(sound)
        for _ in range(4):
            damaged[rng.randrange(8, len(sound))] = rng.randrange(256)
        path.write_bytes(damaged)
        done = run("show", path, "--value", "car")
        assert "panicked" not in done.stderr
        codes.add(done.returncode)
    assert codes - {0} == {2}


@pytest.mark.parametrize("name", ["germany-1995.csv", "germany-2009.csv"])
def test_the_block_of_industries(name):
    path = DATA / "input-output" / name
    frame = pd.read_csv(path, index_col="iotables_row")
    others = [*frame.index[6:], *frame.columns[:4], *frame.columns[10:]]
    by_labels = "--row-key iotables_row " + " ".join(
        f"--skip {label}" for label in others
    )
    for flags in ("--range E1:K7", by_labels):
        shown = show(path, flags)
        assert (shown["rows"], shown["cols"], shown["warnings"]) == (6, 6, [])
        assert shown["total"] == frame.iloc[:6, 4:10].to_numpy().sum()


@pytest.mark.parametrize(
    "city", ["barcelona", "berlin", "chicago", "winnipeg", "sioux-falls-long"]
)
def test_real_trip_tables_raise_no_doubt(city):
    path = DATA / "trips" / f"{city}.csv"
    frame, shown = pd.read_csv(path), show(path)
    values = frame.iloc[:, 2:] if frame.shape[1] == 3 else frame.iloc[:, 1:]
    assert shown["warnings"] == []
    assert shown["total"] == pytest.approx(np.nansum(values.to_numpy()), rel=1e-9)
