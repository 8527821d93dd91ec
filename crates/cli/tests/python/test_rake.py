"""`rake` and `scale --signed` on public data, and beside R's survey and loglin."""

import json
import os
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

DATA = Path(os.environ["MATSCALE_DATA"])
CENSUS = DATA / "census"
VARIABLES = ["size", "age", "income"]


def matscale(folder, *args, code=0):
    command = [os.environ["MATSCALE"], *map(str, args), "--json"]
    ran = subprocess.run(
        command, cwd=folder, capture_output=True, text=True, check=False
    )
    assert ran.returncode == code, ran.stderr
    return json.loads(ran.stdout)


def test_census_zones_are_fitted_or_proved_infeasible(tmp_path):
    margins = [
        flag for name in VARIABLES for flag in ("--margin", CENSUS / f"zone-{name}.csv")
    ]
    records = CENSUS / "households.csv"
    report = matscale(
        tmp_path,
        "rake",
        records,
        *margins,
        "--weight",
        "weight",
        "--by",
        "zone",
        "-o",
        "out.csv",
        code=3,
    )
    assert report["statuses"] == {"converged": 778 + 149, "infeasible": 3}
    assert report["empty_zones"] == 149
    assert list(report["certificates"]) == ["195", "233", "369"]

    households = pd.read_csv(records)
    out = pd.read_csv(
        tmp_path / "out.csv",
        dtype=dict.fromkeys([*VARIABLES, "workers", "dwelling"], "category"),
    )
    assert list(out) == ["zone", *households, "fitted"]
    zone = out[out.zone == 101]
    assert zone.fitted[:2].tolist() == pytest.approx(
        [0.0738284801, 0.0097835730], abs=1e-9
    )
    assert zone.fitted @ zone.persons == pytest.approx(873.208958, abs=2e-6)
    targets = {
        name: pd.read_csv(CENSUS / f"zone-{name}.csv", index_col=[0, 1]).households
        for name in VARIABLES
    }
    for name, wanted in targets.items():
        sums = out.groupby(["zone", name], observed=True).fitted.sum()
        assert len(sums) == 927 * 4
        np.testing.assert_allclose(sums, wanted[sums.index], rtol=1e-9)

    for zone, certificate in report["certificates"].items():
        need, values = 0, 0
        for term in certificate["terms"]:
            (name,), (label,) = term["variables"], term["labels"]
            need += term["coefficient"] * targets[name][int(zone), label]
            values += term["coefficient"] * (households[name] == label)
        assert need > 0 >= values[households.weight > 0].max()


def test_gras_updates_germany_from_1995_to_2009(tmp_path):
    old, new = (
        pd.read_csv(DATA / f"input-output/germany-{year}.csv") for year in (1995, 2009)
    )
    old.iloc[:6, 5:16].to_csv(tmp_path / "seed.csv", header=False, index=False)
    cells = new.drop(columns="TOTAL").iloc[:6, 5:16].to_numpy()
    rows, cols = (",".join(map(str, cells.sum(axis))) for axis in (1, 0))
    matscale(
        tmp_path,
        "scale",
        "seed.csv",
        "--signed",
        "--rows",
        rows,
        "--cols",
        cols,
        "-o",
        "out.csv",
    )
    out = np.loadtxt(tmp_path / "out.csv", delimiter=",")
    assert [out[0, 0], out[1, 1], out[0, 9]] == pytest.approx(
        [3.5107552359, 324.3269624384, -137.7871617547], rel=1e-8
    )


R_SCRIPT = """
suppressMessages(library(survey)); data(api)
save <- function(table, name) write.csv(table, paste0(name, ".csv"), row.names = FALSE)
names <- c("stype", "sch.wide", "comp.imp")
margins <- lapply(names, function(name) as.data.frame(table(apipop[name], dnn = name)))
for (k in 1:3) save(margins[[k]], names[k])
design <- svydesign(id = ~dnum, weights = ~pw, data = apiclus1)
formulas <- list(~stype, ~sch.wide, ~comp.imp)
model <- ~stype + sch.wide + comp.imp
schools <- apiclus1[c(names, "pw")]
schools$raked <- weights(rake(design, formulas, margins, list(maxit = 5000, epsilon = 1e-13)))
schools$bounded <- weights(calibrate(design, model, colSums(model.matrix(model, apipop)),
    calfun = "raking", bounds = c(0.65, 2), epsilon = 1e-12, maxit = 500))
save(schools, "schools")

faces <- list(c(1, 2), c(1, 3), c(2, 3))
cells <- as.data.frame(HairEyeColor)
cells$loglin <- c(loglin(HairEyeColor, faces, fit = TRUE, eps = 1e-11, iter = 500, print = FALSE)$fit)
save(cells, "cells")
for (k in 1:3) save(as.data.frame(margin.table(HairEyeColor, faces[[k]])), paste0("face", k))
"""


@pytest.fixture(scope="module")
def from_r(tmp_path_factory):
    folder = tmp_path_factory.mktemp("r")
    (folder / "peer.R").write_text(R_SCRIPT)
    subprocess.run(["Rscript", "peer.R"], cwd=folder, check=True)
    return folder


SCHOOLS = "schools.csv --margin stype.csv --margin sch.wide.csv --margin comp.imp.csv --weight pw"


@pytest.mark.parametrize(
    ("peer", "flags"),
    [
        ("raked", SCHOOLS),
        ("bounded", f"{SCHOOLS} --bounds 0.65,2"),
        (
            "loglin",
            "cells.csv --margin face1.csv --margin face2.csv --margin face3.csv",
        ),
    ],
)
def test_the_weights_are_those_of_r(from_r, peer, flags):
    matscale(from_r, "rake", *flags.split(), "--tol", "1e-12", "-o", "out.csv")
    out = pd.read_csv(from_r / "out.csv")
    print(f"{peer}: differs from R by {abs(out.fitted / out[peer] - 1).max():.1e}")
    np.testing.assert_allclose(out.fitted, out[peer], rtol=1e-9)
    if peer == "bounded":
        ratios = out.fitted / out.pw
        assert [ratios.min(), ratios.max()] == pytest.approx([0.65, 2])


def test_a_census_zone_meets_its_persons(tmp_path):
    for name in VARIABLES:
        table = pd.read_csv(CENSUS / f"zone-{name}.csv", index_col=0)
        table.loc[101].to_csv(tmp_path / f"{name}.csv", index=False)
    (tmp_path / "persons.csv").write_text("persons\n900\n")
    flags = [f"--margin={name}.csv" for name in VARIABLES]
    flags += ["--sum=persons.csv", "--weight=weight", "--output=out.csv"]
    matscale(tmp_path, "rake", CENSUS / "households.csv", *flags)
    found = pd.read_csv(tmp_path / "out.csv").fitted[:2].tolist()
    assert found == pytest.approx([0.0614300982, 0.0097404432], abs=1e-9)


def test_every_census_zone_gets_its_count_of_whole_households(tmp_path):
    flags = [f"--margin={CENSUS}/zone-{name}.csv" for name in VARIABLES]
    flags += ["--weight=weight", "--by=zone", "--round", "--drop-zeros"]
    flags += ["--output=out.csv", "--report=report.csv", "--statuses=statuses.csv"]
    report = matscale(tmp_path, "rake", CENSUS / "households.csv", *flags, code=3)
    out = pd.read_csv(tmp_path / "out.csv")
    assert (out.fitted >= 1).all() and (out.fitted % 1 == 0).all()
    told = (
        pd.read_csv(tmp_path / "report.csv", index_col=[1, 0, 2]).sort_index().rounded
    )
    misses = []
    for name in VARIABLES:
        wanted = pd.read_csv(CENSUS / f"zone-{name}.csv", index_col=[0, 1]).households
        sums = (
            out.groupby(["zone", name]).fitted.sum().reindex(wanted.index, fill_value=0)
        )
        assert (sums.groupby("zone").sum() == wanted.groupby("zone").sum()).all()
        assert (told[name][wanted.index] == sums).all()
        misses.append(abs(sums - wanted))
    misses = pd.concat(misses).groupby("zone")
    statuses = pd.read_csv(tmp_path / "statuses.csv", index_col=0).sort_index()
    assert statuses.count_miss.tolist() == misses.max().tolist()
    missed = misses.sum()[misses.sum() > 0]
    print(f"{out.fitted.sum():.0f} households; misses by zone: {missed.to_dict()}")
    assert missed.index.tolist() == [195, 233, 369]
    assert report["rounded"] == {
        "count_miss": 1,
        "sum_miss": 0,
        "zones": 930,
        "zones_with_a_miss": 3,
    }


R_CALIBRATION = """
suppressMessages(library(survey)); data(api)
save <- function(table, name) write.csv(table, paste0(name, ".csv"), row.names = FALSE)
save(as.data.frame(table(apipop["stype"], dnn = "stype")), "stype")
save(data.frame(api99 = sum(apipop$api99)), "api99")
save(aggregate(meals ~ stype, apipop, sum), "meals")
fit <- function(design, model, population = colSums(model.matrix(model, apipop)), ...)
    calibrate(design, model, population, calfun = "raking", epsilon = 1e-13, maxit = 500, ...)
model <- ~stype + api99 + stype:meals

design <- svydesign(id = ~dnum, weights = ~pw, data = apiclus1)
schools <- apiclus1[c("stype", "api99", "meals", "pw")]
schools$totals <- weights(fit(design, model))
schools$bounded <- weights(fit(design, model, bounds = c(0.5, 2.5)))
jackknife <- as.svrepdesign(design, type = "JK1", compress = FALSE)
seeds <- matrix(weights(jackknife, "analysis"), ncol = 15)
fitted <- fit(jackknife, ~stype + api99, compress = FALSE)
fitted <- matrix(weights(fitted, "analysis"), ncol = 15)
colnames(seeds) <- paste0("r", 1:15); colnames(fitted) <- paste0("peer", 1:15)
save(cbind(schools, seeds, fitted), "schools")

design <- svydesign(id = ~dnum + snum, weights = ~pw, data = apiclus2)
districts <- apiclus2[c("dnum", "stype", "api99", "pw")]
districts$staged <- weights(fit(design, ~stype + api99, aggregate.stage = 1))
columns <- as.data.frame(rowsum(model.matrix(~0 + stype + api99, apiclus2), apiclus2$dnum))
whole <- svydesign(id = ~1, weights = c(tapply(apiclus2$pw, apiclus2$dnum, mean)), data = columns)
found <- weights(fit(whole, ~0 + stypeE + stypeH + stypeM + api99,
    colSums(model.matrix(~0 + stype + api99, apipop))))
districts$summed <- found[match(apiclus2$dnum, rownames(columns))]
save(districts, "districts")
"""


@pytest.fixture(scope="module")
def calibrated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("calibration")
    (folder / "peer.R").write_text(R_CALIBRATION)
    subprocess.run(["Rscript", "peer.R"], cwd=folder, check=True)
    return folder


TOTALS = "--margin stype.csv --sum api99.csv --tol 1e-12 -o out.csv"


@pytest.mark.parametrize(
    ("peer", "flags"),
    [
        ("totals", "schools.csv --sum meals.csv"),
        ("bounded", "schools.csv --sum meals.csv --bounds 0.5,2.5"),
        ("staged", "districts.csv --cluster dnum --per-member"),
        ("summed", "districts.csv --cluster dnum"),
    ],
)
def test_calibrated_weights_are_those_of_r(calibrated, peer, flags):
    matscale(calibrated, "rake", *f"{flags} {TOTALS} --weight pw".split())
    out = pd.read_csv(calibrated / "out.csv")
    print(f"{peer}: differs from R by {abs(out.fitted / out[peer] - 1).max():.1e}")
    np.testing.assert_allclose(out.fitted, out[peer], rtol=1e-9)


def test_replicate_weights_are_those_of_r(calibrated):
    flags = [f"--weight=r{k}" for k in range(1, 16)]
    matscale(calibrated, "rake", "schools.csv", *TOTALS.split(), *flags)
    out = pd.read_csv(calibrated / "out.csv")
    ours, theirs = (out.filter(like=name).to_numpy() for name in ("fitted_r", "peer"))
    gap = abs(ours[theirs > 0] / theirs[theirs > 0] - 1).max()
    print(f"replicates: differ from R by {gap:.1e}")
    assert ours.shape == (183, 15)
    np.testing.assert_allclose(ours, theirs, rtol=1e-9)
