"""Totals, clusters, groups, caps and whole weights, judged by sums, forms and a linear program."""

import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import linprog

from matscale import ConvergenceWarning, InfeasibleError, fit, rake

FIRMS = {"sector": ["shop", "shop", "mill"], "staff": [10, 30, 200]}
PEOPLE = {
    "home": list("aabcccdee"),
    "tenure": ["own"] * 2 + ["rent"] * 4 + ["own"] + ["rent"] * 2,
    "sex": list("mffmmfmff"),
}
HOMES = {"cluster": "home", "cluster_margins": {"tenure": {"own": 40, "rent": 60}}}
CENSUS = ["size", "age", "income"]


@pytest.mark.parametrize("kind", [dict, pd.DataFrame, pl.DataFrame])
def test_firms_meet_their_staff_totals(kind):
    table = pd.DataFrame({"sector": ["shop", "mill"], "staff": [400, 1000]})
    for sums in ({("staff", "sector"): {"shop": 400, "mill": 1000}}, [table]):
        found = rake(kind(FIRMS), sums=sums).weights
        assert_allclose(found, [2.3244110521, 12.5585296493, 5], rtol=1e-9)
    part = rake(kind(FIRMS), sums={("staff", "sector"): {"shop": 400}})
    assert_allclose(part.weights, [2.3244110521, 12.5585296493, 1], rtol=1e-9)
    assert np.dot(rake(kind(FIRMS), sums={"staff": 1400}).weights, FIRMS["staff"]) == pytest.approx(
        1400
    )
    with pytest.warns(UserWarning, match="pass them in sums"):
        rake(kind(FIRMS), [table])


def test_each_zone_has_its_own_totals():
    table = pd.DataFrame({"zone": ["a", "b"], "x": [6, 1]})
    for sums in ({"x": {"a": 6, "b": 1}}, {("x", "zone"): {"a": 6, "b": 1}}, [table]):
        assert_allclose(rake({"x": [2]}, by="zone", sums=sums).weights, [[3], [0.5]])


def test_households_and_persons_are_fitted_together():
    found = rake(PEOPLE, {"sex": {"m": 85, "f": 105}}, **HOMES).weights
    right = [23.2258064516, 15.7258064516, 22.5, 16.7741935484, 21.7741935484]
    assert_allclose(found, np.repeat(right, [2, 1, 3, 1, 2]), rtol=1e-8)
    with pytest.raises(InfeasibleError, match=r"in every cluster, .*tenure=own"):
        rake(PEOPLE, {"sex": {"m": 30, "f": 105}}, **HOMES)
    with pytest.raises(
        ValueError, match="record 0 and record 1 are in one cluster, but differ in sex"
    ):
        rake(PEOPLE, cluster="home", cluster_margins={"sex": {"m": 3, "f": 4}})


def census(data):
    tables = {
        name: pd.read_csv(data / f"census/zone-{name}.csv", index_col=[0, 1]).households
        for name in CENSUS
    }
    return pd.read_csv(data / "census/households.csv"), tables


def test_a_census_zone_meets_its_persons(data):
    households, tables = census(data)
    margins = {name: table[101] for name, table in tables.items()}
    found = rake(households, margins, "weight", sums={"persons": 900}).weights
    assert_allclose(found[:2], [0.0614300982, 0.0097404432], atol=1e-9, rtol=0)


def test_every_census_zone_gets_its_count_of_whole_households(data):
    households, tables = census(data)
    with pytest.warns(ConvergenceWarning):
        zones = rake(households, tables, "weight", by="zone")
    with pytest.warns(UserWarning, match="by up to 1, in 3 of 930 zones"):
        whole = pd.DataFrame(zones.rounded(), zones.zones)
    assert_array_equal(whole, whole.round())
    assert_array_equal(whole.sum(axis=1), tables["size"].groupby("zone").sum()[whole.index])
    assert np.nanmax(abs(whole.to_numpy() - zones.weights)) < 1
    missed = set()
    for name, table in tables.items():
        sums = whole.T.groupby(households[name]).sum().T.stack()
        missed |= {zone for zone, _ in sums.index[sums != table[sums.index]]}
        told = [c for c in zones.rounded_margins[195] if c.margin == (name,)]
        assert [c.after for c in told] == [sums[195, c.levels[0]] for c in told]
    assert missed == set(zones.certificates)


def drawn(rng, case):
    """Records, keywords, and the problem as a matrix with a column for each cluster."""
    count = rng.integers(12, 50)
    home = np.sort(rng.integers(0, count // 2, count)) if case % 2 else np.arange(count)
    home = np.unique(home, return_inverse=True)[1]
    frame = pd.DataFrame({"home": home, "a": rng.integers(0, 3, count)})
    frame["b"] = rng.integers(0, 2, count)[home]
    frame["seed"] = rng.uniform(0.5, 2, count)[home]
    frame["x"] = rng.lognormal(0, 1, count) * 10.0 ** rng.integers(-4, 7)
    frame["y"] = rng.normal(0, 5, count)
    members = np.equal.outer(home, np.arange(home.max() + 1)).astype(float)
    size, rows = members.sum(0), {}
    for k in frame.a.unique():
        rows[("a",), (k,)] = (frame.a == k) @ members
    for k in frame.b.unique():
        rows[("home", "b"), ("(count)", k)] = (frame.b == k) @ members / size
        rows[("x", "b"), ("(sum)", k)] = (frame.x * (frame.b == k)) @ members
    rows[("y",), ("(sum)",)] = frame.y @ members
    seeds = frame.seed @ members / size
    truth = seeds * rng.lognormal(0, 0.3, len(size))
    spread = [0, 0.1, 0.5][case % 3]
    targets = {
        key: row @ truth * rng.lognormal(0, spread * (key[0][0] in "xy"))
        for key, row in rows.items()
    }

    def own(name):
        return {levels[-1]: t for (margin, levels), t in targets.items() if margin[0] == name}

    keywords = {
        "margins": {"a": own("a")},
        "cluster": "home",
        "cluster_margins": {"b": own("home")},
        "sums": {("x", "b"): own("x"), "y": own("y")["(sum)"]},
        "per_member": case % 7 < 2,
    }
    limits = np.outer(np.ones(len(size)), [0, np.inf])
    if case % 5 == 1:
        keywords["bounds"], limits = (0.6, 1.6), np.outer(seeds, [0.6, 1.6])
    elif case % 5 == 2:
        keywords["cap"] = (0.4, 1.8)
        limits = np.outer(np.full(len(size), sum(own("a").values()) / count), [0.4, 1.8])
    return frame, keywords, rows, targets, limits


def test_verdicts_are_those_of_a_linear_program():
    rng, feasible = np.random.default_rng(1), 0
    for case in range(210):
        frame, keywords, rows, targets, limits = drawn(rng, case)
        matrix, wanted = np.array([*rows.values()]), np.array([*targets.values()])
        unit = abs(matrix).max(1)
        program = linprog(
            0 * matrix[0], A_eq=matrix / unit[:, None], b_eq=wanted / unit, bounds=limits
        )
        try:
            result = rake(frame, weights="seed", **keywords)
        except InfeasibleError as error:
            assert program.status == 2, case
            terms = error.certificate.terms
            v = sum(t.coefficient * rows[t.margin, t.levels] for t in terms)
            v[
                abs(v) < 1e-13 * sum(abs(t.coefficient * rows[t.margin, t.levels]) for t in terms)
            ] = 0
            need = sum(t.coefficient * targets[t.margin, t.levels] for t in terms)
            assert need > v @ np.where(v > 0, limits[:, 1], limits[:, 0]), case
            continue
        assert program.status == 0 and result.converged, case
        homes = frame.assign(w=result.weights).groupby("home")
        assert (homes.w.nunique() == 1).all()
        weights = homes.w.first().to_numpy()
        assert_allclose(matrix @ weights, wanted, rtol=1e-8)
        inside = (weights > limits[:, 0] * (1 + 1e-9)) & (weights < limits[:, 1] * (1 - 1e-9))
        assert_allclose(weights, weights.clip(*limits.T), rtol=1e-12)
        # The optimum's logarithms lie in the span of the rows.
        logs = np.log(weights[inside] / homes.seed.first()[inside])
        logs *= homes.size()[inside] if keywords["per_member"] else 1
        span = (matrix / unit[:, None]).T[inside]
        assert_allclose(span @ np.linalg.lstsq(span, logs, rcond=None)[0], logs, atol=1e-6)
        feasible += 1
    assert 70 < feasible < 200


def test_a_total_out_of_reach_is_named():
    counts = {"sector": {"shop": 10, "mill": 5}}
    with pytest.raises(InfeasibleError, match="staff in sector=shop is at most 30 × sector=shop"):
        rake(FIRMS, counts, sums={("staff", "sector"): {"shop": 400}})
    with pytest.raises(InfeasibleError, match="staff has a target of -5, but no record"):
        rake(FIRMS, sums={"staff": -5})
    with pytest.raises(InfeasibleError, match="the cap is too tight"):
        rake(FIRMS, {"sector": {"shop": 2, "mill": 10}}, cap=(0, 2))
    with pytest.raises(ValueError, match="within both the bounds on its seed and the cap"):
        rake(FIRMS, counts, cap=(0.9, 2), bounds=(0, 2))
    with pytest.raises(ValueError, match="record 1 has inf for x"):
        rake({"x": [1, np.inf]}, sums={"x": 5})
    assert_allclose(rake({"x": [-1, 4]}, sums={"x": 0}).weights, [4**0.2, 4**-0.8], rtol=1e-8)


def waves(count=200):
    rng = np.random.default_rng(2)
    frame = pd.DataFrame(rng.integers(0, 3, (count, 3)), columns=["wave", "a", "b"])
    return frame.assign(w=rng.lognormal(0, 1, count), v=rng.random(count), x=rng.random(count))


def test_each_group_gets_the_weights_that_it_would_alone():
    frame, shares = waves(), {0: 0.2, 1: 0.3, 2: 0.5}
    counts = pd.Series(
        np.arange(20.0, 29), pd.MultiIndex.from_product([range(3)] * 2, names=["wave", "a"])
    )
    totals = {0: 30, 1: 37, 2: 40}
    found = rake(
        frame, {"a": counts, "b": shares}, "w", within="wave", cap=(0.3, 3), sums={"x": totals}
    )
    whole = found.rounded()
    for wave, own in frame.groupby("wave"):
        alone = rake(
            own, {"a": counts[wave], "b": shares}, "w", cap=(0.3, 3), sums={"x": totals[wave]}
        )
        assert_allclose(found.weights[own.index], alone.weights, rtol=1e-7)
        assert alone.weights.max() == pytest.approx(3 * alone.weights.mean())
        assert whole[own.index].sum() == counts[wave].sum()


def test_replicates_are_each_fitted():
    frame, margins = waves(), {"a": {0: 20, 1: 30, 2: 50}}
    found = pickle.loads(pickle.dumps(rake(frame, margins, weights=["w", "v"])))
    assert found.converged and list(found.weights) == ["fitted_w", "fitted_v"]
    for name in found:
        assert_array_equal(found.weights[f"fitted_{name}"], rake(frame, margins, name).weights)
    with pytest.raises(InfeasibleError, match="with the weights 1, a=0 has a target"):
        rake(frame, margins, [frame.w, frame.w * (frame.a > 0)])


def test_codes_mean_missing_in_categories_and_numbers():
    frame = {"sex": ["m", "f", "refused", "f", "f"], "x": [1, 2, 3, 99, 4]}
    keywords = {"sums": {"x": 34}, "missing_codes": ["refused", 99]}
    with pytest.raises(ValueError, match="record 2 has no value for sex"):
        rake(frame, {"sex": {"m": 4, "f": 10}}, **keywords)
    found = rake(frame, {"sex": {"m": 4, "f": 10}}, missing="drop", **keywords).weights
    assert_allclose(found, [4, 5, 0, 0, 5], rtol=1e-8)
    kept = rake({"x": [2, np.nan]}, sums={"x": 40}, missing="keep").weights
    assert_allclose(kept, [10, 1])


def test_shares_are_read_to_their_rounding():
    frame = {"a": list("xyz") * 2, "w": [100] * 6}
    for share in (0.3333, 0.33):
        assert_allclose(rake(frame, {"a": dict.fromkeys("xyz", share)}, "w").weights, 100)
    assert rake(frame, {"a": dict.fromkeys("xyz", 0.331)}, "w").weights.sum() == pytest.approx(
        0.993
    )
    with pytest.raises(InfeasibleError, match=r"add up to 100 and the seeds to 600.*total=600"):
        rake(frame, {"a": {"x": 30, "y": 30, "z": 40}}, "w", bounds=(0.5, 2))


def test_totals_that_were_rounded_apart_are_fitted():
    frame = waves()
    margins = {
        "a": {0: 53, 1: 100, 2: 100},
        "b": {0: 56, 1: 100, 2: 100},
        "wave": {0: 54, 1: 100, 2: 100},
    }
    with pytest.raises(InfeasibleError, match="fit_totals=True"):
        rake(frame, margins)
    found = rake(frame, margins, fit_totals=True).weights
    assert_allclose(found.groupby(frame.b).sum(), np.array([56, 100, 100]) * 253 / 256)
    zoned = {
        k: pd.concat({7: pd.Series(t), 8: 2 * pd.Series(t)}, names=["zone", k])
        for k, t in margins.items()
    }
    assert_allclose(
        rake(frame, zoned, by="zone", fit_totals=True).weights, [found, 2 * found], rtol=1e-7
    )
    joint = {(a, b): 28.0 + a for a in range(3) for b in range(3)}
    found = rake(frame, {"a": {0: 85, 1: 86, 2: 91}, ("a", "b"): joint}, fit_totals=True).weights
    assert_allclose(found.groupby(frame.a).sum(), [85, 86, 91])


@pytest.mark.parametrize("lacking", ["a", "b", "ab", "abc"])
@pytest.mark.parametrize("keys", [["ab", "b"], ["ab", "bc"], ["ab", "a", "b"], ["ab", "bc", "ac"]])
def test_overlapping_margins_still_agree_when_missing_values_are_kept(lacking, keys):
    frame = waves().rename(columns={"wave": "c"})
    margins = [frame.groupby(list(key)).w.sum().rename("n") for key in keys]
    for row, name in enumerate(lacking):
        frame[name] = frame[name].where(frame.index != row)
    found = rake(frame, margins, missing="keep").weights
    assert found.sum() == pytest.approx(frame.w.sum())
    if lacking == "a" and keys[1] in ("b", "bc") and len(keys) == 2:
        assert_allclose(found.groupby(frame.b).sum(), frame.groupby("b").w.sum())


def test_all_unknown_categories_are_listed_with_near_matches():
    frame = {"sex": ["male", "femal", "female"], "region": ["Nord", "south", "isles"]}
    margins = {"sex": {"male": 1, "female": 2}, "region": {"north": 1, "South ": 2, "Nordd": 0}}
    words = (
        r"sex=femal \(did you mean female\?\).*region=Nord \(did you mean Nordd\?\), region=isles;"
    )
    with pytest.raises(ValueError, match=words):
        rake(frame, margins)
    assert_allclose(rake({"k": [7, 8]}, {"k": {"007": 2, "8": 3}}).weights, [2, 3])
    assert_allclose(fit(pd.Series([1, 1], [7, 8]), {0: {"8": 3, "007": 2}}).weights, [2, 3])


def test_whole_weights_keep_two_margins_and_say_what_more_miss():
    rng = np.random.default_rng(4)
    counts = rng.integers(0, 9, (30, 20))
    whole = fit(rng.random((30, 20)), {0: counts.sum(1), 1: counts.sum(0)}).rounded()
    assert (whole.sum(1) == counts.sum(1)).all() and (whole.sum(0) == counts.sum(0)).all()
    result = rake(PEOPLE, {"sex": {"m": 85, "f": 105}}, **HOMES)
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        people = pd.DataFrame(PEOPLE).assign(w=result.rounded())
    assert people.groupby("home").w.first().sum() == 100
    assert (abs(people.w - result.weights) < 1).all() and (
        people.groupby("home").w.nunique() == 1
    ).all()
    sums = people.groupby("sex").w.sum()[["m", "f"]].tolist()
    assert [c.after for c in result.rounded_margins[:2]] == sums
    assert bool(told) == any(c.after != c.target for c in result.rounded_margins)
