"""Records and margins through `rake`, judged by Python's csv, openpyxl and pyarrow."""

import csv
import datetime as dt
import gzip
import json
import os
import random
import subprocess

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlwt

TEXTS = [
    "Süd",
    "a, b",
    "a;b",
    'say "x"',
    "two\nlines",
    " padded ",
    "a|b",
    "東京",
    "it's",
]
TEXTS += ["NA", "-", "# 1", "Note: x", "1/2/2024", "18-34", "55+", "+44 20 7946", ""]


def day(rng):
    return dt.datetime(1950, 1, 1) + dt.timedelta(days=rng.randrange(40_000))


# Each kind of column: a value, and its number format in a worksheet.
KINDS = {
    "text": (lambda rng: rng.choice(TEXTS), "General"),
    "code": (lambda rng: f"0{rng.randrange(10_000):04}", "General"),
    "long": (lambda rng: str(rng.randrange(10**18, 10**19)), "General"),
    "whole": (lambda rng: rng.randrange(-999, 10**9), "General"),
    "real": (
        lambda rng: float(f"{rng.uniform(-9, 9):.12}e{rng.randrange(-9, 9)}"),
        "General",
    ),
    "thousandths": (lambda rng: rng.randrange(1001, 9999) / 1000, "0.000"),
    "share": (lambda rng: rng.randrange(1, 999) / 1000, "0.0%"),
    "flag": (lambda rng: rng.random() < 0.5, "General"),
    "day": (day, "dd/mm/yyyy"),
    "moment": (
        lambda rng: day(rng) + dt.timedelta(seconds=rng.randrange(1, 86_400)),
        "d-mmm-yy h:mm",
    ),
    "time": (lambda rng: dt.time(*(rng.randrange(1, 24) for _ in range(3))), "h:mm:ss"),
}
# A file's extension, delimiter and decimal mark.
FORMS = [("csv", ",", "."), ("csv", ";", ","), ("csv", ";", "."), ("csv", "|", ".")]
FORMS += [
    ("tsv", "\t", "."),
    ("tsv", "\t", ","),
    ("xlsx", ",", "."),
    ("parquet", ",", "."),
]


def run(folder, *arguments):
    command = [os.environ["MATSCALE"], *map(str, arguments), "--json"]
    return subprocess.run(
        command, cwd=folder, capture_output=True, text=True, timeout=60, check=False
    )


def report(folder, *arguments):
    done = run(folder, *arguments)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def spelled(kind, value, mark):
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, float):
        forms = {"share": f"{value:.1%}", "thousandths": f"{value:.3f}"}
        return forms.get(kind, repr(value)).replace(".", mark)
    return str(value.date() if kind == "day" else value).upper()


def survey(rng):
    """Columns of every kind, in any order and with gaps, around a variable and the seeds."""
    columns = {
        kind: [KINDS[kind][0](rng) if rng.random() < 0.85 else None for _ in range(8)]
        for kind in rng.sample(sorted(KINDS), rng.randrange(3, len(KINDS) + 1))
    }
    columns |= {
        "sex": ["m", "f"] * 4,
        "base": [rng.randrange(4, 40) / 4 for _ in range(8)],
    }
    return dict(rng.sample(list(columns.items()), len(columns)))


def save(columns, path, delimiter, mark):
    rows = list(zip(*columns.values(), strict=True))
    if path.suffix == ".parquet":
        pq.write_table(pa.table(columns), path)
    elif path.suffix == ".xlsx":
        book = openpyxl.Workbook()
        book.active.append(list(columns))
        for row in rows:
            book.active.append(row)
            for kind, cell in zip(
                columns, book.active[book.active.max_row], strict=True
            ):
                cell.number_format = KINDS.get(kind, (0, "General"))[1]
        book.save(path)
    else:
        lines = [
            [spelled(*pair, mark) for pair in zip(columns, row, strict=True)]
            for row in rows
        ]
        with open(path, "w", encoding="utf-8", newline="") as file:
            csv.writer(file, delimiter=delimiter).writerows([list(columns), *lines])


def load(path, delimiter):
    """The columns of a file by their headings: text, or a worksheet's cells."""
    if path.suffix == ".xlsx":
        return {
            line[0].value: line[1:]
            for line in openpyxl.load_workbook(path).active.columns
        }
    with (gzip.open if path.suffix == ".gz" else open)(
        path, "rt", encoding="utf-8", newline=""
    ) as file:
        return {
            line[0]: line[1:]
            for line in zip(*csv.reader(file, delimiter=delimiter), strict=True)
        }


@pytest.mark.parametrize(("extension", "delimiter", "mark"), FORMS)
def test_records_come_back_unchanged_and_their_weights_read_back(
    tmp_path, extension, delimiter, mark
):
    (tmp_path / "m.csv").write_text("sex,n\nm,490\nf,510\n")
    is_text = extension in ("csv", "tsv")
    own = extension if is_text else "csv"
    for seed in range(6):
        columns = survey(random.Random(f"{seed}{extension}{delimiter}{mark}"))
        save(columns, tmp_path / f"in.{extension}", delimiter, mark)
        base = columns["base"]
        weights = [
            w * (490, 510)[k % 2] / sum(base[k % 2 :: 2]) for k, w in enumerate(base)
        ]
        exact = []
        for name in (f"out.{own}", f"out.{own}.gz", "out.xlsx"):
            report(
                tmp_path,
                "rake",
                f"in.{extension}",
                "--margin=m.csv",
                "--weight=base",
                "-o",
                name,
            )
            out = load(tmp_path / name, delimiter)
            assert list(out) == [*columns, "fitted"]
            for kind, values in columns.items():
                for value, cell in zip(values, out[kind], strict=True):
                    if name == "out.xlsx":
                        assert cell.value == (None if value == "" else value), (
                            seed,
                            kind,
                        )
                        assert isinstance(cell.value, bool) == isinstance(value, bool)
                        if extension == "xlsx" and kind in KINDS and value is not None:
                            assert cell.number_format == KINDS[kind][1]
                    elif isinstance(value, float) and not is_text:
                        assert float(cell) == value
                    else:
                        assert cell == spelled(kind, value, mark), (seed, kind)
            # With each weight as a category, a second report gives the weights as they were read.
            fitted = [getattr(cell, "value", cell) for cell in out["fitted"]]
            fitted = [
                float(w.replace(mark, ".")) if isinstance(w, str) else w for w in fitted
            ]
            assert fitted == pytest.approx(weights, rel=1e-12)
            (tmp_path / "each.csv").write_text(
                "fitted,n\n" + "".join(f'"{w}",1\n' for w in labels(out))
            )
            again = report(
                tmp_path, "rake", name, "--margin=each.csv", "--weight=fitted"
            )
            read = {line["labels"][0]: line["before"] for line in again["margins"]}
            for label, weight in zip(labels(out, distinct=False), fitted, strict=True):
                assert read[label] == pytest.approx(
                    weight * fitted.count(weight), rel=1e-15, abs=0
                )
            exact.append(fitted)
        assert exact[0] == exact[1] == exact[2]


def labels(out, distinct=True):
    """The weights as text."""
    cells = [str(getattr(cell, "value", cell)) for cell in out["fitted"]]
    return list(dict.fromkeys(cells)) if distinct else cells


def dressed(rng, targets):
    """A margin of age by sex in some dress, and the flags that settle any doubt about it."""
    lines = [[age, sex, n] for (age, sex), n in targets.items()]
    header, flags = ["age", "sex", "people"], []
    if is_wide := rng.random() < 0.3:
        header, lines = (
            ["age", "m", "f"],
            [[age, targets[age, "m"], targets[age, "f"]] for age in "abc"],
        )
    rng.shuffle(lines)
    if rng.random() < 0.3:
        sums = [sum(line[k] for line in lines) for k in ([1, 2] if is_wide else [2])]
        if is_wrong := rng.random() < 0.3:
            flags += ["--totals", "drop"]
        word = rng.choice(["Total", "All", "Summe"])
        lines.append([word, *[""] * (not is_wide), *(n * (1 + is_wrong) for n in sums)])
    for name, chance, cell in [
        ("source", 0.3, lambda: "census"),
        ("year", 0.2, lambda: 2021),
        ("error", 0.2, lambda: rng.randrange(9)),
    ]:
        if rng.random() < chance:
            header, lines = [*header, name], [[*line, cell()] for line in lines]
            flags += ["--skip", name] * (name == "error")
    if rng.random() < 0.3:
        order = rng.sample(range(len(header)), len(header))
        header, *lines = ([line[k] for k in order] for line in [header, *lines])
    if rng.random() < 0.3:
        header, lines = ["", *header], [[k + 1, *line] for k, line in enumerate(lines)]
    if rng.random() < 0.3:
        header, *lines = (
            [str(cell).upper() for cell in line] for line in [header, *lines]
        )
    above = [["Population by age and sex"], []] * (rng.random() < 0.3)
    below = [[], ["Source: the census"]] * (rng.random() < 0.3)
    return [*above, header, *lines, *below], flags


def test_a_dressed_margin_gives_the_clean_result_or_names_the_cause(tmp_path):
    cells = [(age, sex) for age in "abc" for sex in "mf"]
    (tmp_path / "r.csv").write_text(
        "age,sex\n" + "".join(f"{a},{s}\n" for a, s in cells)
    )
    refused = 0
    for seed in range(120):
        rng = random.Random(seed)
        targets = {cell: rng.randrange(10, 9000) for cell in cells}
        lines, flags = dressed(rng, targets)
        name = rng.choice(["m.csv", "m.csv", "m.xlsx"])
        if name == "m.xlsx":
            book = openpyxl.Workbook()
            for line in lines:
                book.active.append(line)
            book.save(tmp_path / name)
        else:
            with open(tmp_path / name, "w", newline="") as file:
                csv.writer(file, delimiter=rng.choice(",;\t")).writerows(lines)
        line = ["rake", "r.csv", "--margin", name]
        if flags:
            done, refused = run(tmp_path, *line), refused + 1
            causes = ["--totals drop"] * ("drop" in flags) + ['"error"'] * (
                "error" in flags
            )
            assert done.returncode == 2, (seed, lines)
            assert any(cause in done.stderr.lower() for cause in causes), (
                lines,
                done.stderr,
            )
        margins = report(tmp_path, *line, *flags)["margins"]
        found = {tuple(sorted(it["labels"])): it["after"] for it in margins}
        assert found == pytest.approx(targets, rel=1e-9), (seed, lines)
    assert 10 < refused < 60


def test_a_damaged_margin_is_read_or_refused(tmp_path):
    (tmp_path / "r.csv").write_text("age,sex\na,m\nb,f\n")
    words = [
        "",
        "age",
        "sex",
        "m",
        "f",
        "a",
        "b",
        "Total",
        "1",
        "2",
        "NA",
        "zone",
        "1,250",
        "x",
    ]
    flags = ["", "--by=zone", "--skip=m", "--col-key=sex", "--where=age=a", "--value=1"]
    for seed in range(100):
        rng = random.Random(seed)
        width = rng.randrange(1, 5)
        lines = [
            ";".join(rng.choices(words, k=width)) for _ in range(rng.randrange(1, 5))
        ]
        (tmp_path / "m.csv").write_text("\n".join(lines))
        part = rng.choice(["", "", "#1", "#sex"])
        done = run(
            tmp_path,
            "rake",
            "r.csv",
            f"--margin=m.csv{part}",
            *rng.choice(flags).split(),
        )
        assert done.returncode in (0, 2, 3), (lines, done.stderr)


def test_text_in_a_worksheet_that_has_two_readings_is_refused(tmp_path):
    pd.DataFrame({"zone": ["A", "B"], "trips": ["7.200", 950]}).to_excel(
        tmp_path / "a.xlsx", index=False
    )
    done = run(tmp_path, "show", "a.xlsx")
    assert (
        done.returncode == 2
        and "cell B2" in done.stderr
        and "7.2 or 7200" in done.stderr
    )
    assert report(tmp_path, "show", "a.xlsx", "--decimal=comma")["total"] == 8150


def test_an_xls_formula_without_its_result_is_refused(tmp_path):
    for formula, code in [("A1+A2", 2), ('IF(A1>0;"";1)', 0)]:
        book = xlwt.Workbook()
        sheet = book.add_sheet("Trips")
        for place, cell in enumerate([5, 2, 3, xlwt.Formula(formula)]):
            sheet.write(place // 2, place % 2, cell)
        book.save(str(tmp_path / "a.xls"))
        done = run(tmp_path, "show", "a.xls")
        assert done.returncode == code, done.stderr
        assert ("cell B2: the formula has no saved result" in done.stderr) == (
            code == 2
        )


def test_dates_from_1904_and_long_durations_keep_their_value(tmp_path):
    book = openpyxl.Workbook()
    book.epoch = openpyxl.utils.datetime.CALENDAR_MAC_1904
    row = [dt.datetime(2024, 2, 29), dt.timedelta(hours=36, minutes=5), dt.time(8, 30)]
    book.active.append(["day", "span", "time"])
    book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    (tmp_path / "m.csv").write_text("n\n4\n")
    for name in ("out.xlsx", "out.csv"):
        report(tmp_path, "rake", "a.xlsx", "--margin=m.csv", "-o", name)
    assert [cells[0].value for cells in load(tmp_path / "out.xlsx", "").values()] == [
        *row,
        4,
    ]
    assert (tmp_path / "out.csv").read_text().split()[
        1
    ] == "2024-02-29,36:05:00,08:30:00,4.0"


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(3, 0, -1),
        pd.RangeIndex(3, name="zone"),
        pd.Index([30, 10, 20]),
        pd.Index([30, 10, 20], name="región"),
        pd.Index([30, 10, 20], name='a]"{b'),
    ],
)
def test_targets_land_on_the_rows_that_a_pandas_index_names(tmp_path, index):
    pd.DataFrame({"bus": [1.5, 2, 3], "car": [4, 5, 6.5]}, index).to_parquet(
        tmp_path / "a.parquet"
    )
    (tmp_path / "t.csv").write_text(
        "zone,n\n" + "".join(f"{k},{k + 7}\n" for k in sorted(index))
    )
    report(
        tmp_path, "scale", "a.parquet", "--rows=t.csv", "--cols=free", "-o", "out.csv"
    )
    out = pd.read_csv(tmp_path / "out.csv", index_col=0)
    assert list(out.index) == list(index) and list(out) == ["bus", "car"]
    assert list(out.sum(axis=1)) == pytest.approx([k + 7 for k in index])


def test_a_parquet_page_that_fails_its_checksum_is_refused(tmp_path):
    path, plain = (
        tmp_path / "a.parquet",
        {"compression": "none", "use_dictionary": False},
    )
    pq.write_table(
        pa.table({"a": [1.5, 2.5], "b": [3.5, 4.5]}),
        path,
        write_page_checksum=True,
        write_statistics=False,
        **plain,
    )
    assert report(tmp_path, "show", path)["total"] == 12
    path.write_bytes(path.read_bytes().replace(b"\0\xf8\x3f", b"\0\xf9\x3f"))
    done = run(tmp_path, "show", path)
    assert done.returncode == 2 and "checksum" in done.stderr


@pytest.mark.parametrize("unit", ["ms", "us", "ns"])
def test_parquet_times_are_read_as_times(tmp_path, unit):
    moments = [dt.datetime(1969, 12, 31, 23, 59, 59, 250_000), dt.datetime(2024, 2, 29)]
    columns = {
        "local": pa.array(moments, pa.timestamp(unit)),
        "utc": pa.array(moments, pa.timestamp(unit, "UTC")),
        "time": pa.array(
            [it.time() for it in moments],
            (pa.time32 if unit == "ms" else pa.time64)(unit),
        ),
        "day": [it.date() for it in moments],
    }
    pq.write_table(pa.table(columns), tmp_path / "a.parquet")
    (tmp_path / "m.csv").write_text("n\n4\n")
    report(tmp_path, "rake", "a.parquet", "--margin=m.csv", "-o", "out.csv")
    assert (tmp_path / "out.csv").read_text().splitlines()[1:] == [
        "1969-12-31 23:59:59.25,1969-12-31 23:59:59.25Z,23:59:59.25,1969-12-31,2.0",
        "2024-02-29,2024-02-29 00:00:00Z,00:00:00,2024-02-29,2.0",
    ]
