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
