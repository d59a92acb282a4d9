"""LAPACK's banded solvers, called so that the other bound's thread runs meanwhile.

SciPy's Python wrappers of these hold the interpreter's lock. Its exports for Cython do not.
"""

import ctypes
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import LinAlgError, cython_lapack

_NAME = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
_ADDRESS = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


@cache
def _routine(name: str, count: int) -> Callable[..., None]:
    capsule = cython_lapack.__pyx_capi__[name]
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * count)(_ADDRESS(capsule, _NAME(capsule)))


def _call(name: str, *arguments: bytes | int | NDArray[Any]) -> None:
    status = ctypes.c_int(0)
    pointers = [
        each
        if isinstance(each, bytes)
        else ctypes.byref(ctypes.c_int(each))
        if isinstance(each, int)
        else each.ctypes.data
        for each in arguments
    ]
    _routine(name, len(arguments) + 1)(*pointers, ctypes.byref(status))
    if status.value:
        raise LinAlgError(f"{name} returned {status.value}")


class BandLU:
    """Of a matrix with `half` diagonals on each side. Entry (i, j) is `band[j, 2 half + i - j]`."""

    def __init__(self, band: NDArray[Any]) -> None:
        self.kind = "z" if np.iscomplexobj(band) else "d"
        self.band = np.ascontiguousarray(band, complex if self.kind == "z" else float)
        size, height = self.band.shape
        self.half, self.pivots = (height - 1) // 3, np.zeros(size, np.intc)
        _call(f"{self.kind}gbtrf", size, size, self.half, self.half, self.band, height, self.pivots)

    def solve(self, right: NDArray[Any], transposed: bool = False) -> NDArray[Any]:
        size, height = self.band.shape
        found, way = np.array(right, self.band.dtype).reshape(size), b"T" if transposed else b"N"
        _call(
            f"{self.kind}gbtrs", way, size, *[self.half] * 2, 1, self.band, height, self.pivots, found, size
        )
        return found


class BandCholesky:
    """Of a positive definite matrix. Entry (i, j) of its lower half is `band[j, i - j]`."""

    def __init__(self, band: NDArray[np.float64]) -> None:
        self.band = np.array(band, float, order="C")
        size, height = self.band.shape
        _call("dpbtrf", b"L", size, height - 1, self.band, height)

    def solve(self, right: NDArray[np.float64]) -> NDArray[np.float64]:
        size, height = self.band.shape
        found = np.array(right, float, order="F")
        _call(
            "dpbtrs", b"L", size, height - 1, found.reshape(size, -1).shape[1], self.band, height, found, size
        )
        return found
