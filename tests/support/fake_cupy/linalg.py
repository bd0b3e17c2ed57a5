"""The stand-in's cuSOLVER and cuSPARSE. As in CuPy, their matrices come back in Fortran order."""

import warnings

import numpy as np
import scipy.linalg
import scipy.sparse
from support.fake_cupy import machine
from support.fake_cupy.arrays import _data, _new, launched
from support.fake_cupy.machine import Allocation, thread


def _fortran(numbers):
    with machine.active.timed("stand-in"):
        return _new(np.asfortranarray(numbers))


def eigh(a, UPLO="L"):
    numbers = _data(a)
    if numbers.ndim != 2:
        raise TypeError("The stand-in has no batched eigh: CuPy's is another algorithm.")
    fault = machine.active.start_eigh()
    if fault == "error":
        raise RuntimeError("CUSOLVER_STATUS_INVALID_VALUE")
    workspace = Allocation(4 * numbers.nbytes)
    try:
        with machine.active.launch():
            values, vectors = np.linalg.eigh(numbers, UPLO)
    except np.linalg.LinAlgError:
        fault = "status"
    if fault == "status":
        if thread.linalg == "raise":
            raise np.linalg.LinAlgError("Error reported by xsyevd in cuSOLVER. devInfo = 1.")
        values, vectors = np.sort(numbers.diagonal().real), numbers.copy()
    elif fault == "nan values":
        values[-1:] = np.nan
    elif fault == "nan vectors":
        vectors[-1:, :1] = np.nan
    result = _new(values), _fortran(vectors)
    del workspace
    return result


def norm(x, axis=None):
    return launched(np.linalg.norm, _data(x), axis=axis)


def qr(a):
    with machine.active.launch():
        q, r = np.linalg.qr(_data(a))
    return _fortran(q), _new(r)


def svd(a, full_matrices=True):
    with machine.active.launch():
        return tuple(map(_new, np.linalg.svd(_data(a), full_matrices)))


def lu_factor(a, check_finite=True):
    with machine.active.launch():
        packed, swaps, status = scipy.linalg.get_lapack_funcs("getrf", (_data(a),))(_data(a))
    if status > 0:
        warnings.warn(f"Diagonal number {status} is exactly zero. Singular matrix.", RuntimeWarning, 2)
    return _fortran(packed), _new(swaps)


def solve_triangular(a, b, trans=0, lower=False, unit_diagonal=False):
    if a.dtype != np.promote_types(a.dtype, b.dtype):
        raise TypeError("CuPy would silently cast b to the type of a.")
    with machine.active.launch():
        return _new(scipy.linalg.solve_triangular(_data(a), _data(b), trans, lower, unit_diagonal))


class csr_matrix:
    def __init__(self, arg1, shape=None):
        if [x.dtype for x in arg1[1:]] != [np.int32] * 2:
            raise TypeError("cuSPARSE is given 32-bit indices.")
        self._parts, self._matrix = arg1, scipy.sparse.csr_array(tuple(map(_data, arg1)), shape)

    def __matmul__(self, other):
        if not self._matrix.has_canonical_format:
            raise ValueError("expected canonical format for a")
        reordered = None if other.flags.f_contiguous else Allocation(other.nbytes)
        with machine.active.launch():
            numbers = self._matrix @ _data(other)
        result = _fortran(numbers)
        del reordered
        return result
