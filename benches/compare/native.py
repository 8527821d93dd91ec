"""Calls into `benches/src/lib.rs`."""

import ctypes
import sys
from ctypes import c_bool, c_double, c_size_t, c_void_p
from typing import Any

import numpy as np
from inputs import Array, Setup


class _Square(ctypes.Structure):
    _fields_ = (
        ("side", c_size_t),
        ("values", c_void_p),
        ("starts", c_void_p),
        ("indices", c_void_p),
    )


def _call(setup: Setup, name: str, *arguments: Any) -> float:
    library = f"libmatscale_bench.{'dylib' if sys.platform == 'darwin' else 'so'}"
    function = ctypes.CDLL(str(setup.built / library))[name]
    function.restype = c_double
    return float(function(*arguments))


def one_pass(setup: Setup, matrix: Any, simd: bool) -> tuple[float, Array]:
    """The seconds of a pass over an array or a CSR matrix with 32-bit indices, and its sums."""
    dense = isinstance(matrix, np.ndarray)
    arrays = [matrix] if dense else [matrix.data, matrix.indptr, matrix.indices]
    square = _Square(matrix.shape[0], *(array.ctypes.data for array in arrays))
    sums = np.empty(matrix.shape[0], matrix.dtype)
    arguments = ctypes.byref(square), c_bool(simd), c_void_p(sums.ctypes.data)
    return _call(setup, f"pass_{matrix.dtype}", *arguments), sums


def streaming_read(setup: Setup, array: Array, streams: int) -> float:
    """The seconds in which all cores fetch the array."""
    words = c_void_p(array.ctypes.data), c_size_t(array.nbytes // 8)
    return _call(setup, "streaming_read", *words, c_size_t(streams))


def wass(setup: Setup, costs: Array, rounds: int) -> tuple[float, Array]:
    """The seconds of wass's `sinkhorn` on f32 costs, and its plan."""
    plan = costs.copy()
    arguments = c_void_p(plan.ctypes.data), c_size_t(len(plan)), c_size_t(rounds)
    return _call(setup, "wass_sinkhorn", *arguments), plan
