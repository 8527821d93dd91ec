"""Many margins: a survey, a three-way table, and the zones of a census.

On the zones the peers get the households already merged into a table, and only the zones that have
an answer. They may leave one zone in a hundred unfinished.
"""

import contextlib
import io
import shutil
import subprocess
import time
from functools import partial
from typing import Any

import humanleague
import leafblower
import matscale
import numpy as np
import pandas as pd
from inputs import Array, Setup, sums_miss
from ipfn.ipfn import ipfn
from race import Contender, Runner, race, timed
from table import Table, figure, verdict

TOLERANCE = 1e-6
SETTINGS = (1e-6, 1e-7, 1e-8, 1e-10)
LEVELS = (2, 4, 6, 9, 12)
R_SCRIPT = """
suppressMessages(library(survey))
people <- read.csv(commandArgs(TRUE)[1]); targets <- read.csv(commandArgs(TRUE)[2])
margins <- lapply(names(people), function(v) setNames(targets[targets$v == v, -1], c(v, "Freq")))
design <- svydesign(id = ~1, weights = rep(1, nrow(people)), data = people)
formulas <- lapply(names(people), reformulate)
cat(system.time(rake(design, formulas, margins, list(maxit = 100, epsilon = 1e-6)))[[3]])
"""
R_CALIBRATE = """
suppressMessages(library(survey))
files <- commandArgs(TRUE); count <- as.integer(files[4])
columns <- matrix(readBin(files[1], "double", 9 * count), count)
people <- data.frame(lapply(1:5, function(k) factor(columns[, k])), columns[, 6:8])
names(people) <- c(paste0("v", 0:4), paste0("x", 0:2))
model <- reformulate(names(people))
totals <- setNames(scan(files[2], quiet = TRUE), colnames(model.matrix(model, people[1, ])))
design <- svydesign(id = ~1, weights = columns[, 9], data = people)
cat(system.time(design <- calibrate(design, model, totals, calfun = "raking", epsilon = 1e-6))[[3]])
writeBin(as.vector(weights(design)), files[3])
"""

Shares = dict[str, dict[str, float]]


def _people(
    count: int, levels: tuple[int, ...] = LEVELS
) -> tuple[pd.DataFrame, Shares]:
    """Respondents whose answers go together, in categorical columns, and shares to reach."""
    rng = np.random.default_rng(1)
    common, columns, shares = rng.random(count, np.float32), {}, {}
    for place, size in enumerate(levels):
        mixed = np.where(
            rng.random(count, np.float32) < 0.4, common, rng.random(count, np.float32)
        )
        labels = [f"level {level}" for level in range(size)]
        codes = np.minimum(mixed * size, size - 1).astype(np.int8)
        columns[f"v{place}"] = pd.Categorical.from_codes(codes, labels)
        shares[f"v{place}"] = dict(
            zip(labels, rng.dirichlet([20] * size).tolist(), strict=True)
        )
    return pd.DataFrame(columns), shares


def _survey(
    table: Table, case: str, people: pd.DataFrame, shares: Shares, setup: Setup
) -> None:
    def judge(weights: Any) -> float:
        weights = pd.Series(np.asarray(weights) / np.sum(weights))
        sums = {
            name: weights.groupby(people[name], observed=True).sum() for name in shares
        }
        return max(
            sums_miss(sums[v][list(t)], np.array([*t.values()]))
            for v, t in shares.items()
        )

    def harvest(method: str, tolerance: float) -> Any:
        return leafblower.harvest(
            people,
            shares,
            max_weight=1e9,
            method=method,
            attach_weights=False,
            convergence={"absolute": tolerance},
        )["weights"]

    ours = timed(lambda _: matscale.rake(people, shares, tol=TOLERANCE).weights, judge)
    peers = [
        Contender(
            f"leafblower's {method}", timed(partial(harvest, method), judge), SETTINGS
        )
        for method in ("oris", "raking", "newton_kl")
    ]
    table.compare(
        case, race(Contender("matscale", ours), peers, TOLERANCE, setup.rounds), 5
    )


def _in_r(people: pd.DataFrame, shares: Shares, setup: Setup) -> str:
    """One run of survey's `rake`, without reading the file or making the design."""
    if not shutil.which("Rscript"):
        return "R is not installed."
    files = [setup.out / name for name in ("rake.R", "people.csv", "targets.csv")]
    files[0].write_text(R_SCRIPT)
    people.to_csv(files[1], index=False)
    rows = [
        (v, k, share * len(people)) for v in shares for k, share in shares[v].items()
    ]
    pd.DataFrame(rows, columns=["v", "level", "count"]).to_csv(files[2], index=False)
    seconds = float(subprocess.check_output(["Rscript", *files]))
    return f"R's survey takes {figure(1e3 * seconds)} ms on the respondents."


def _table_miss(fitted: Array, axes: list[list[int]], targets: list[Array]) -> float:
    others = (tuple(set(range(fitted.ndim)) - set(own)) for own in axes)
    return max(
        sums_miss(fitted.sum(o), t.ravel())
        for o, t in zip(others, targets, strict=True)
    )


def _ipfn(
    seed: Array, axes: list[list[int]], targets: list[Array], tolerance: float
) -> Any:
    job = ipfn(seed.copy(), targets, axes, convergence_rate=tolerance, rate_tolerance=0)
    with contextlib.redirect_stdout(io.StringIO()):
        return job.iteration()


def _humanleague(
    seed: Array, axes: list[list[int]], targets: list[Array], _: float
) -> Any:
    return humanleague.ipf(seed, axes, targets)[0]


def _faces(table: Table, setup: Setup) -> None:
    side, rng, axes = (
        setup.size(100),
        np.random.default_rng(1),
        [[0, 1], [0, 2], [1, 2]],
    )
    seed, truth = rng.lognormal(0, 1, (2, side, side, side))
    targets = [truth.sum(axis) for axis in (2, 1, 0)]
    margins = dict(zip(map(tuple, axes), targets, strict=True))
    judge = partial(_table_miss, axes=axes, targets=targets)
    ours = timed(lambda _: matscale.fit(seed, margins, tol=TOLERANCE).array(), judge)
    peers = [
        Contender(
            "humanleague", timed(partial(_humanleague, seed, axes, targets), judge)
        ),
        Contender("ipfn", timed(partial(_ipfn, seed, axes, targets), judge), SETTINGS),
    ]
    results = race(Contender("matscale", ours), [], TOLERANCE, setup.rounds)
    # The peers take longer than a race waits for, so each runs alone.
    results += [race(peer, [], TOLERANCE, 3)[0] for peer in peers]
    table.compare(f"A table of {side}³ to its three faces", results, 20)


def _zones(table: Table, setup: Setup) -> None:
    assert setup.data
    folder, names, axes = (
        setup.data / "census",
        ["size", "age", "income"],
        [[0], [1], [2]],
    )
    households = pd.read_csv(folder / "households.csv")
    tables = [pd.read_csv(folder / f"zone-{name}.csv") for name in names]
    merged = households.groupby(names).weight.sum().astype(float)
    seed = merged.reindex(pd.MultiIndex.from_product(merged.index.levels), fill_value=0)
    seed = seed.to_numpy().reshape(4, 4, 4)
    wide = [
        t.set_index(["zone", v]).households.unstack()
        for t, v in zip(tables, names, strict=True)
    ]

    def ours(_: float) -> Any:
        return matscale.rake(households, tables, "weight", by="zone", tol=TOLERANCE)

    with contextlib.closing(Runner(lambda _: ours(0).statuses)) as runner:
        statuses = runner.call(0)
    fitted = [
        z for z, s in statuses.items() if s == "converged" and wide[0].loc[z].any()
    ]
    targets = [[side.loc[zone].to_numpy(float) for side in wide] for zone in fitted]

    def our_miss(zones: Any) -> float:
        weights = pd.DataFrame(zones.weights, zones.zones).loc[fitted].T
        sums = [weights.groupby(households[name]).sum().T for name in names]
        pairs = zip(sums, wide, strict=True)
        return max(sums_miss(s, w.loc[fitted].to_numpy().ravel()) for s, w in pairs)

    def their_miss(tables: list[Array]) -> float:
        misses = [
            _table_miss(t, axes, own) for t, own in zip(tables, targets, strict=True)
        ]
        return float(np.sort(misses)[-len(misses) // 100])

    def each(solve: Any, tolerance: float) -> list[Array]:
        return [solve(seed, axes, own, tolerance) for own in targets]

    peers = [
        Contender("humanleague", timed(partial(each, _humanleague), their_miss)),
        Contender("ipfn", timed(partial(each, _ipfn), their_miss), SETTINGS),
    ]
    mine = Contender("matscale", timed(ours, our_miss))
    results = race(mine, peers, TOLERANCE, setup.rounds, every=True)
    table.compare(
        f"{len(households):,} households to {len(statuses)} zones", results, 20
    )


def margins(setup: Setup) -> Table:
    """To a largest relative miss of 1e-6."""
    table, count = Table("Many margins"), setup.size(1_000_000)
    people, shares = _people(count)
    _survey(table, f"{count:,} respondents on 5 variables", people, shares, setup)
    _survey(table, "The same, in columns of text", people.astype(str), shares, setup)
    _faces(table, setup)
    if setup.data:
        _zones(table, setup)
    table.notes.append(_in_r(people, shares, setup))
    return table


def _peak_bytes() -> int:
    with open("/proc/self/status") as status:
        return next(
            1024 * int(line.split()[1]) for line in status if line.startswith("VmHWM")
        )


def _cost(people: pd.DataFrame, shares: Shares, _: float) -> tuple[float, int]:
    before, start = _peak_bytes(), time.perf_counter()
    assert matscale.rake(people, shares).converged
    return time.perf_counter() - start, _peak_bytes() - before


def growth(setup: Setup) -> Table:
    """With 15 variables, nearly every record is of a kind of its own."""
    table = Table(
        "Raking by size", ("Records", "Variables", "ns a record", "Bytes a record")
    )
    for levels in (LEVELS, 3 * LEVELS):
        for count in map(setup.size, (100_000, 1_000_000, 10_000_000)):
            with contextlib.closing(
                Runner(partial(_cost, *_people(count, levels)))
            ) as runner:
                seconds, peak = runner.call(0)
            cells = figure(1e9 * seconds / count), figure(peak / count)
            table.add(f"{count:,}", str(len(levels)), *cells)
    return table


def _respondents(count: int) -> tuple[pd.DataFrame, Shares, dict[str, float]]:
    """With a seed and three numeric columns; their counts, and totals a few percent off the seeds'."""
    (people, shares), rng = _people(count), np.random.default_rng(2)
    people["x0"] = rng.lognormal(10 + people.v1.cat.codes / 10, 0.6)
    people["x1"] = rng.uniform(18, 90, count)
    people["x2"] = rng.poisson(1.5, count).astype(float)
    people["seed"] = rng.uniform(20, 60, count)
    total = people.seed.sum()
    counts = {v: {k: total * s for k, s in own.items()} for v, own in shares.items()}
    moves = {"x0": 1.05, "x1": 0.97, "x2": 1.04}
    return people, counts, {x: by * people.seed @ people[x] for x, by in moves.items()}


def _calibration_miss(
    people: pd.DataFrame, counts: Shares, sums: dict[str, float], weights: Array
) -> float:
    found: list[Any] = [np.bincount(people[v].cat.codes, weights) for v in counts]
    found += [[weights @ people[x].to_numpy()] for x in sums]
    wanted = [t for own in counts.values() for t in own.values()] + [*sums.values()]
    return sums_miss(np.concatenate(found), np.array(wanted))


def _calibrate(
    people: pd.DataFrame, counts: Shares, sums: dict[str, float], _: float
) -> tuple[float, int]:
    before, start = _peak_bytes(), time.perf_counter()
    result = matscale.rake(people, counts, "seed", sums=sums, tol=TOLERANCE)
    seconds, peak = time.perf_counter() - start, _peak_bytes() - before
    assert (
        _calibration_miss(people, counts, sums, result.weights.to_numpy()) <= TOLERANCE
    )
    return seconds, peak


def _calibrate_in_r(
    people: pd.DataFrame, counts: Shares, sums: dict[str, float], setup: Setup
) -> tuple[float, Array]:
    """The seconds and the weights of one `calibrate`, without reading or making the design."""
    files = [
        setup.out / name
        for name in ("calibrate.R", "people.bin", "totals.txt", "weights.bin")
    ]
    files[0].write_text(R_CALIBRATE)
    columns = [people[v].cat.codes for v in counts] + [
        people[x] for x in (*sums, "seed")
    ]
    np.array(columns, float).tofile(files[1])
    # R's model has the total, and then each level but the first.
    levels = [t for own in counts.values() for t in [*own.values()][1:]]
    np.savetxt(files[2], [people.seed.sum(), *levels, *sums.values()])
    seconds = float(subprocess.check_output(["Rscript", *files, str(len(people))]))
    return seconds, np.fromfile(files[3])


def calibration(setup: Setup) -> Table:
    """To 5 margins and 3 numeric totals, within 1e-6. Ours is the median of three runs."""
    columns = (
        "Respondents",
        "Ours, ms",
        "ns each",
        "Bytes each",
        "R's survey, ms",
        "Ratio",
        "Target",
    )
    table = Table("Calibration", columns)
    for full in (100_000, 1_000_000) + (() if setup.quick else (10_000_000,)):
        count = setup.size(full)
        problem = _respondents(count)
        with contextlib.closing(Runner(partial(_calibrate, *problem))) as runner:
            runs = [runner.call(0) for _ in range(3)]
        seconds, peer = float(np.median([run[0] for run in runs])), ["", "", ""]
        if full == 1_000_000 and shutil.which("Rscript"):
            theirs, weights = _calibrate_in_r(*problem, setup)
            ratio, miss = theirs / seconds, _calibration_miss(*problem, weights)
            peer = [
                figure(1e3 * theirs),
                f"{figure(ratio)}×",
                verdict("10×", ratio >= 10),
            ]
            table.notes.append(
                f"R's `calibrate` ran once, to a largest miss of {miss:.0e}."
            )
        each = figure(1e9 * seconds / count), figure(runs[0][1] / count)
        table.add(f"{count:,}", figure(1e3 * seconds), *each, *peer)
    return table
