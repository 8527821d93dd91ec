"""Results that leave the process, arrays from other libraries, and options without effect."""

import copy
import pickle
import warnings

import dask.array as da
import ml_dtypes
import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import matscale
from matscale import _dlpack

A = np.array([[1.0, 2.0, 0.0], [3.0, 4.0, 0.5], [6.0, 0.0, 8.0]])
KINDS = {
    "array": np.array,
    "single": lambda a: np.asfortranarray(a.astype(np.complex64 if a.dtype == complex else "f4")),
    "csr": sp.csr_array,
    "coo": sp.coo_matrix,
    "frame": lambda a: pd.DataFrame(a, index=list("abc"), columns=list("xyz")),
}
JOBS = {
    "scale": (matscale.scale, A, ["log_row", "log_col"]),
    "equilibrate": (matscale.equilibrate, -A, ["row_factors", "col_factors"]),
    "complex": (matscale.equilibrate, A * (1 - 2j), ["row_factors"]),
    "balance": (matscale.balance, -A, ["log_factors", "blocks"]),
}
REPORTED = ["status", "converged", "error", "passes", "seconds", "shape", "certificate"]


def dense(matrix):
    return matrix.toarray() if sp.issparse(matrix) else np.asarray(matrix)


def sent(result):
    """The result after two journeys, the second in an old protocol."""
    return pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(result)), 2))


@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
@pytest.mark.parametrize(("job", "a", "vectors"), JOBS.values(), ids=JOBS)
def test_a_pickled_result_has_the_same_numbers_and_kind(job, a, vectors, kind):
    result = job(kind(a))
    for moved in (sent(result), copy.deepcopy(result)):
        assert repr(moved) == repr(result)
        assert [getattr(moved, n) for n in REPORTED] == [getattr(result, n) for n in REPORTED]
        for name in vectors:
            assert type(getattr(moved, name)) is type(getattr(result, name))
            assert_array_equal(getattr(moved, name), getattr(result, name))
        first = moved.matrix()
        first *= 0
        assert type(first) is type(result.matrix())
        assert_array_equal(dense(moved.matrix()), dense(result.matrix()), strict=True)


def test_a_pickled_result_is_a_warm_start_and_no_larger_than_its_matrix():
    a = np.random.default_rng(0).uniform(size=(100, 100)) ** 8
    result = matscale.scale(a)
    assert len(pickle.dumps(result)) < 1.1 * a.nbytes
    assert matscale.scale(a, warm_start=sent(result)).passes < result.passes / 2


def test_a_pickled_dask_result_stays_lazy():
    moved = sent(matscale.scale(da.from_array(A, chunks=(2, 3))))
    assert_allclose(moved.matrix().compute().sum(0), 1)


def test_a_pickled_batch_keeps_its_failures():
    stack = np.stack([A, -A, [[1, 0, 0], [1, 0, 0], [1, 1, 1]], A.T]).reshape(2, 2, 3, 3)
    with pytest.warns(matscale.ConvergenceWarning):
        result = matscale.scale_batch(stack)
    moved = sent(result)
    assert moved.statuses == {"converged": 2, "infeasible": 1, "invalid": 1}
    for name in ("status", "passes", "error", "log_row", "log_col"):
        assert_array_equal(getattr(moved, name), getattr(result, name))
    assert_array_equal(moved.matrix(), result.matrix())
    for place in np.ndindex(2, 2):
        assert moved.reason(place) == result.reason(place)
        assert moved.certificate(place) == result.certificate(place)
    many = sent(matscale.scale_batch(sp.csr_array(A), [[1, 1, 1], [2, 2, 2]])).matrix()
    assert_allclose([matrix.sum(1) for matrix in many], [[1] * 3, [2] * 3])


def test_bounds_diagnoses_and_errors_are_pickled():
    stuck = KINDS["frame"]([[1, 0, 0], [1, 0, 0], [1, 1, 1]])
    bounds = sent(matscale.permanent_bounds(stuck))
    assert bounds.log_upper == -np.inf
    assert bounds.certificate == matscale.permanent_bounds(stuck).certificate
    assert sent(matscale.check(stuck)).certificate == matscale.check(stuck).certificate
    for a in (stuck, -stuck):
        with pytest.raises(ValueError, match="'a'|'y'") as caught:
            matscale.scale(a)
        moved = sent(caught.value)
        assert (type(moved), str(moved)) == (caught.type, str(caught.value))


def test_targets_may_be_columns():
    a, rows, cols = A[:, :2] + 1, np.array([[1.0], [2.0], [3.0]]), np.array([[4.0], [2.0]])
    expected = matscale.scale(a, rows.ravel(), cols.ravel()).matrix()
    for found in (
        matscale.scale(a, rows, cols).matrix(),
        matscale.transport(-np.log(a), rows, cols, reg=1).matrix(),
        matscale.scale_batch([a] * 4, rows, cols).matrix()[3],
        matscale.scale_batch([a] * 4, [rows] * 4, [cols] * 4).matrix()[3],
        matscale.scale_batch(a, rows, [cols.ravel()] * 4).matrix()[3],
    ):
        assert_allclose(found, expected, rtol=1e-7)
    # Where a column has one number for each matrix, that is what it means.
    assert_allclose(matscale.scale_batch([a] * 3, rows).matrix().sum(2), np.tile(rows, 3))


class Foreign:
    """An array that offers DLPack alone."""

    def __init__(self, array):
        self.array = np.asarray(array)

    def __dlpack_device__(self):
        return self.array.__dlpack_device__()

    def __dlpack__(self, **keywords):
        return self.array.__dlpack__(**keywords)


class Tensor(Foreign):
    """A bfloat16 array that, like PyTorch's, refuses to become NumPy's."""

    def __array__(self, *_, **__):
        raise TypeError("unsupported type")

    def __dlpack__(self, **_):
        capsule = self.array.astype(ml_dtypes.bfloat16).view(np.uint16).__dlpack__()
        _dlpack.head(capsule).code = 4
        return capsule


def bfloat16(values):
    return np.asarray(values).astype(ml_dtypes.bfloat16)


@pytest.mark.parametrize(("kind", "dtype"), [(Foreign, "f8"), (Tensor, "f4"), (bfloat16, "f4")])
def test_other_arrays_give_the_answer_of_their_values(kind, dtype):
    rows = np.array([1.0, 2.0, 3.0])
    for call in (
        lambda of: matscale.scale(of(A.T), of(rows), of(rows)),
        lambda of: matscale.scale_batch(of(np.stack([A, A.T])), of(rows), of(rows)),
        lambda of: matscale.transport(of(A), of(rows), of(rows), reg=1),
        lambda of: matscale.transport(source=of(A), target=of(A.T), reg=10),
        lambda of: matscale.equilibrate(of(-A)),
        lambda of: matscale.balance(of(-A)),
    ):
        expected = call(lambda values: values.astype(dtype)).matrix()
        assert_array_equal(call(kind).matrix(), expected, strict=True)


def test_an_array_that_cannot_be_exported_is_named():
    class Attached(Foreign):
        def __dlpack__(self, **_):
            raise BufferError("it requires a gradient")

    with pytest.raises(TypeError, match=r"the row targets cannot be read .*requires a gradient"):
        matscale.scale(A, Attached([1, 1, 1]))


@pytest.mark.parametrize(
    ("job", "given", "unused"),
    [
        (matscale.scale, {}, {"schedule": "textbook"}),
        (matscale.scale, {"rounds": 3}, {"max_passes": 2}),
        (matscale.transport, {"reg": 1}, {"schedule": "textbook"}),
        (matscale.balance, {}, {"method": "newton"}),
        (matscale.balance, {"for_eigenvectors": True}, {"tol": 1e-3}),
        (matscale.equilibrate, {}, {"method": "ras"}),
        (matscale.scale_batch, {"rows": [[1, 1, 1]], "rounds": 3}, {"method": "newton"}),
    ],
)
def test_an_option_without_effect_warns_the_caller(job, given, unused):
    with pytest.warns(UserWarning, match=f"{next(iter(unused))} has no effect") as caught:
        found = job(A, **given, **unused)
    assert [warning.filename for warning in caught] == [__file__]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert_array_equal(found.matrix(), job(A, **given).matrix())


def residual(a, balanced, factors):
    """That of the eigenvectors of `balanced`, carried back. QZ does not balance again."""
    values, vectors = scipy.linalg.eig(balanced, np.eye(len(a)))
    vectors = vectors / np.asarray(factors)[:, None]
    vectors /= np.linalg.norm(vectors, axis=0)
    return np.linalg.norm(a @ vectors - vectors * values) / np.linalg.norm(a)


@pytest.mark.parametrize("pow2", [False, True])
@pytest.mark.parametrize("corner", [1e-32, 1e-12, 1e-300])
def test_balancing_for_eigenvectors_keeps_them_accurate(corner, pow2):
    a = np.diag([1.0, 2, 3, 4]) + np.eye(4, k=1)
    a[3, 0] = corner
    result = matscale.balance(a, for_eigenvectors=True, pow2=pow2)
    assert residual(a, result.matrix(), np.exp(result.log_factors)) < 1e-14


def test_balancing_for_eigenvectors_still_undoes_a_bad_choice_of_units():
    rng = np.random.default_rng(1)
    good, units = rng.normal(size=(20, 20)), 10 ** rng.uniform(-8, 8, 20)
    result = matscale.balance(good * units[:, None] / units, for_eigenvectors=True)
    assert np.linalg.norm(result.matrix()) < 1.5 * np.linalg.norm(good)
