"""Trip tables against AequilibraE."""

import pandas as pd
import pytest
from aequilibrae.distribution.cython.ipf_core import ipf_core
from numpy.testing import assert_allclose

import matscale


@pytest.mark.parametrize("city", ["barcelona", "berlin", "chicago", "winnipeg"])
def test_trip_tables_equal_aequilibraes(data, city):
    seed, rows, cols = (
        pd.read_csv(data / "trips" / f"{city}{part}.csv", index_col=0)
        for part in ("", ".rows", ".cols")
    )
    rows, cols = rows["trips"], cols["trips"]
    expected = seed.to_numpy(float).copy(order="C")
    targets = rows[seed.index].to_numpy(), cols[seed.columns].to_numpy()
    _, gap = ipf_core(expected, *targets, max_iterations=20_000, tolerance=1e-11, cores=1)
    assert gap < 1e-10

    fitted = matscale.scale(seed, rows.sample(frac=1, random_state=0), cols[::-1], tol=1e-11)
    assert_allclose(fitted.matrix(), expected, rtol=1e-7)
