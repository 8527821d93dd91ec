"""Arrays of other libraries, by the DLPack protocol."""

import ctypes
from typing import Any

import numpy as np
from numpy.typing import NDArray

# DLPack's codes for kinds of number.
_UNSIGNED, _BFLOAT = 1, 4


class _Head(ctypes.Structure):
    """The first fields of a `DLTensor`, with which a capsule named "dltensor" begins."""

    _fields_ = (
        ("data", ctypes.c_void_p),
        ("device", ctypes.c_int32 * 2),
        ("ndim", ctypes.c_int32),
        ("code", ctypes.c_uint8),
        ("bits", ctypes.c_uint8),
    )


def head(capsule: object) -> _Head:
    """The description in a capsule that nobody has consumed; any other is a ValueError."""
    signature = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    pointer = signature(("PyCapsule_GetPointer", ctypes.pythonapi))
    return _Head.from_address(pointer(capsule, b"dltensor"))


class _Bits:
    """Offers bfloat16 values, for which NumPy has no type, as unsigned integers."""

    def __init__(self, values: Any) -> None:
        self._capsule = values.__dlpack__()
        self.__dlpack_device__ = values.__dlpack_device__
        # The description is the consumer's own; the values are not touched.
        found = head(self._capsule)
        if (found.code, found.bits) != (_BFLOAT, 16):
            raise TypeError("NumPy cannot read this type of number")
        found.code = _UNSIGNED

    def __dlpack__(self, **_: Any) -> Any:
        return self._capsule


def read(values: Any, what: str) -> NDArray[Any]:
    """The values, in place; or as float32, if they are bfloat16."""
    try:
        return np.from_dlpack(values)
    except (BufferError, RuntimeError, TypeError) as error:
        try:
            bits = np.from_dlpack(_Bits(values))
        except (BufferError, RuntimeError, TypeError, ValueError):
            advice = "pass real numbers in the host's memory, with no gradient attached"
            raise TypeError(f"{what} cannot be read ({error}); {advice}") from None
    # A bfloat16 is the upper half of a float32.
    return np.asarray(bits.astype(np.uint32) << 16, np.uint32).view(np.float32)
