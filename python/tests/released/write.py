"""Writes the pickles and files by which the tests show that a release's output still opens.

Usage, with that release's package installed: python write.py COMMIT PATH_OF_ITS_COMMAND_LINE
"""

import pickle
import subprocess
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy.io

import matscale

ROOT = Path(__file__).resolve().parents[3]
DATA = ROOT / "examples" / "data"


def raised(call: Any, *arguments: Any) -> ValueError:
    try:
        call(*arguments)
    except ValueError as error:
        return error
    raise AssertionError("the call was meant to fail")


def results() -> dict[str, Any]:
    frame, origins, destinations, depots, shops, region = (
        pd.read_csv(DATA / f"{name}.csv", index_col=0)
        for name in ("trips", "origins", "destinations", "depots", "shops", "region")
    )
    trips, rows, cols = (x.to_numpy(float).squeeze() for x in (frame, origins, destinations))
    survey, ages, wards = (
        pd.read_csv(DATA / f"{x}.csv") for x in ("survey", "age-sex", "ward-age")
    )
    system = scipy.io.mmread(DATA / "system.mtx").toarray()
    points = {"source": depots.to_numpy(), "target": shops.to_numpy(), "reg": 5.0}
    # The airport has no trips to itself, so it cannot send more than the others receive.
    too_many = [1, 1, 1, 3796, 1]
    return {
        "scale": matscale.scale(trips, rows, cols),
        "frame": matscale.scale(frame, origins, destinations),
        "sparse": matscale.scale(scipy.sparse.csr_array(trips), rows, cols),
        "fixed": matscale.scale(trips, rows, cols, fixed=np.eye(5, dtype=bool)),
        "soft": matscale.scale(trips, rows, matscale.Soft(cols, 2.0)),
        "batch": matscale.scale_batch(np.stack([trips, -trips]), rows, cols),
        "check": matscale.check(trips, too_many, cols),
        "infeasible": raised(matscale.scale, trips, too_many, cols),
        "refused": raised(matscale.scale, -frame),
        "plan": matscale.transport(**points),
        "plans": matscale.transport_batch(np.stack([trips, -np.inf * (trips + 1)]), reg=200.0),
        "equilibrated": matscale.equilibrate(system),
        "balanced": matscale.balance(trips),
        "permanent": matscale.permanent_bounds(trips),
        "raked": matscale.rake(survey, [ages, region.iloc[:, 0]], "base"),
        "zones": matscale.rake(survey, [wards], by="ward"),
        "fit": matscale.fit(trips, {0: rows, 1: cols}),
        "unraked": raised(matscale.fit, trips, {0: too_many, 1: cols}),
        "rules": [matscale.Soft(cols, 2.0), matscale.Between(1, 2), matscale.Free()],
    }


def write_python(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", matscale.ConvergenceWarning)
    found = results()
    # Each is pickled apart, so that one which no longer loads fails by itself.
    pickles = {name: pickle.dumps(result, 4) for name, result in found.items()}
    (folder / "results.pickle").write_bytes(pickle.dumps(pickles, 4))
    matscale.omx.write(folder / "fitted.omx", {"trips": found["frame"].matrix()})


def write_files(folder: Path, program: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)

    def run(line: str, flag: str, name: str) -> None:
        subprocess.run([program, *line.split(), flag, folder / name, "-q"], cwd=DATA, check=True)

    scale = "scale trips.csv --rows origins.csv --cols destinations.csv"
    rake = "rake survey.csv --margin age-sex.csv --margin region.csv --weight base"
    for kind in ("csv", "tsv", "xlsx", "mtx", "npy", "npz", "csv.gz"):
        run(scale, "-o", f"fitted.{kind}")
    for kind in ("csv", "tsv", "xlsx"):
        run(scale, "--factors", f"factors.{kind}")
    for kind in ("csv", "tsv", "xlsx", "csv.gz"):
        run(rake, "-o", f"raked.{kind}")
    run(scale, "--trace", "trace.csv")


if __name__ == "__main__":
    commit, program = sys.argv[1:]
    write_python(ROOT / "python" / "tests" / "released" / commit)
    write_files(ROOT / "crates" / "cli" / "tests" / "released" / commit, Path(program).resolve())
