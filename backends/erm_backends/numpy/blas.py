"""The BLAS and LAPACK routines that NumPy does not offer, on strided matrices and without the GIL.

SciPy's Python wrappers would copy a window and hold the GIL, so these call its Cython interface.
"""

import ctypes
from functools import cache
from typing import Any

import numpy as np

_PREFIX = {"f": "s", "d": "d", "F": "c", "D": "z"}


def can_pass(matrix: np.ndarray) -> bool:
    """Whether BLAS can read it in place."""
    short, long = sorted(matrix.strides)
    fastest = matrix.shape[matrix.strides.index(short)]
    plain = matrix.dtype.char in _PREFIX and matrix.dtype.isnative and matrix.flags.aligned
    return plain and min(matrix.shape) > 1 and short == matrix.itemsize and short * fastest <= long < 2**31


def times_lower(out: np.ndarray, triangle: np.ndarray) -> None:
    """out ← out @ triangle. Only the lower triangle is read."""
    flipped, *operand = _fortran(triangle)
    mirrored, *target = _fortran(out)
    sizes = out.shape[::-1] if mirrored else out.shape
    flags = b"L" if mirrored else b"R", b"U" if flipped else b"L", b"N" if flipped == mirrored else b"T", b"N"
    _call("trmm", out.dtype, *flags, *sizes, np.ones(1, out.dtype), *operand, *target)


def add_product(out: np.ndarray, a: np.ndarray, b: np.ndarray) -> None:
    """out += a @ b."""
    if _fortran(out)[0]:
        out, a, b = out.T, b.T, a.T
    (flip_a, *first), (flip_b, *second), one = _fortran(a), _fortran(b), np.ones(1, out.dtype)
    flags = b"T" if flip_a else b"N", b"T" if flip_b else b"N"
    _call("gemm", out.dtype, *flags, *out.shape, len(b), one, *first, *second, one, *_fortran(out)[1:])


def single_eigh(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """eigh of the lower triangle of a float32 matrix. NumPy's would work in float64."""
    order, vectors = len(matrix), np.array(matrix, np.float32, order="C")
    values, status = np.empty(order, np.float32), np.zeros(1, np.intc)
    work = np.empty(2 * order * order + 256 * order, np.float32)
    integers = np.empty(3 + 5 * order, np.intc)
    spaces = work, len(work), integers, len(integers)
    _call("syevd", vectors.dtype, b"V", b"U", order, vectors, order, values, *spaces, status)
    if status[0]:
        raise np.linalg.LinAlgError(f"ssyevd returned {status[0]}")
    return values, vectors.T


def _fortran(matrix: np.ndarray) -> tuple[bool, np.ndarray, int]:
    """Whether Fortran sees its transpose, the matrix, and its leading dimension."""
    return matrix.strides[0] > matrix.strides[1], matrix, max(matrix.strides) // matrix.itemsize


def _call(name: str, dtype: np.dtype, *arguments: Any) -> None:
    def pointer(x: Any) -> Any:
        if isinstance(x, np.ndarray):
            return ctypes.c_void_p(x.ctypes.data)
        return x if isinstance(x, bytes) else ctypes.byref(ctypes.c_int(x))

    _routine(_PREFIX[dtype.char] + name)(*map(pointer, arguments))


@cache
def _routine(name: str) -> Any:
    from scipy.linalg import cython_blas, cython_lapack

    capsule, api = (cython_blas.__pyx_capi__ | cython_lapack.__pyx_capi__)[name], ctypes.pythonapi
    label = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", api))(capsule)
    address = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", api)
    )
    return ctypes.CFUNCTYPE(None)(address(capsule, label))
