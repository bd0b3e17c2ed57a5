"""The stand-in's array type and the functions on it."""

import numpy as np
from support.fake_cupy import machine
from support.fake_cupy.machine import Allocation, thread


def _data(operand):
    """The numbers of an operand, which must be a scalar or live on the current device."""
    if isinstance(operand, int | float | complex | np.generic):
        return operand
    if not isinstance(operand, ndarray):
        raise TypeError(f"Unsupported type {type(operand)}")
    if operand._memory.device != thread.devices[-1]:
        raise ValueError(
            f"The array is on device {operand._memory.device}, but the current one is {thread.devices[-1]}."
        )
    return operand._numbers


def _new(numbers):
    numbers = np.asarray(numbers)
    return ndarray(numbers, Allocation(numbers.nbytes))


def _factor(operand):
    """An operand as the matrix units see it."""
    numbers = _data(operand)
    if machine.active.tf32 and numbers.dtype.char in "fF":
        bits = np.ascontiguousarray(numbers).view(np.uint32)
        return (bits & np.uint32(0xFFFFE000)).view(numbers.dtype)
    return numbers


class ndarray:
    __slots__ = ("_memory", "_numbers")
    __array_ufunc__ = None

    def __init__(self, numbers, memory):
        self._numbers, self._memory = numbers, memory

    shape = property(lambda self: self._numbers.shape)
    dtype = property(lambda self: self._numbers.dtype)
    nbytes = property(lambda self: self._numbers.nbytes)

    def __array__(self, dtype=None, copy=None):
        raise TypeError("Implicit conversion to a NumPy array is not allowed.")

    def __reduce__(self):
        # CuPy would download the array, and upload it to whichever device is current on loading.
        raise TypeError("A device array must be downloaded before it is pickled.")

    def __len__(self):
        return len(self._numbers)

    def __bool__(self):
        return bool(asnumpy(self))

    def __getitem__(self, key):
        key = key if isinstance(key, tuple) else (key,)
        if not all(k is None or k is ... or isinstance(k, int | slice) for k in key):
            raise TypeError("The stand-in has no index arrays: CuPy wraps them around silently.")
        return ndarray(self._numbers[key if ... in key else (*key, ...)], self._memory)

    def __setitem__(self, key, value):
        if not isinstance(value, int | float):
            raise TypeError("The stand-in assigns only numbers.")
        self[key]._numbers[...] = value

    def __iadd__(self, other):
        np.add(_data(self), _data(other), out=self._numbers)
        return self

    def __mul__(self, other):
        return multiply(self, other)

    def __matmul__(self, other):
        machine.active.start_product()
        return _new(_factor(self) @ _factor(other))

    def all(self):
        return _new(_data(self).all())

    def astype(self, dtype, *, copy=True):
        return self if not copy and self.dtype == dtype else _new(_data(self).astype(dtype))

    def conj(self):
        return _new(_data(self).conj()) if self.dtype.kind == "c" else self

    def reshape(self, *shape):
        return _view_or_copy(self, _data(self).reshape(*shape))

    def swapaxes(self, axis1, axis2):
        return ndarray(self._numbers.swapaxes(axis1, axis2), self._memory)


def _view_or_copy(source, numbers):
    return (
        ndarray(numbers, source._memory) if np.may_share_memory(numbers, source._numbers) else _new(numbers)
    )


def asarray(a):
    if isinstance(a, ndarray):
        _data(a)
        return a
    array = _new(np.array(a))
    machine.active.count_upload(array.nbytes)
    return array


def asnumpy(a):
    numbers = np.array(_data(a), order="C")
    machine.active.count_download(numbers.nbytes)
    return numbers


def zeros(shape, dtype=float):
    memory = Allocation(int(np.prod(shape)) * np.dtype(dtype).itemsize)
    return ndarray(np.zeros(shape, dtype), memory)


def empty(shape, dtype=float):
    array = zeros(shape, dtype)
    array[...] = np.nan
    return array


def multiply(x1, x2, /, out=None):
    if out is None:
        return _new(_data(x1) * _data(x2))
    np.multiply(_data(x1), _data(x2), out=_data(out))
    return out


def isfinite(x, /):
    return _new(np.isfinite(_data(x)))


def einsum(subscripts, *operands, optimize=False):
    if len(operands) == 1:
        return _view_or_copy(operands[0], np.einsum(subscripts, _data(operands[0])))
    machine.active.start_product()
    return _new(np.einsum(subscripts, *map(_factor, operands), optimize=optimize))


def vdot(a, b):
    return _new(np.vdot(_data(a), _data(b)))


def eigh(a, UPLO="L"):
    numbers = _data(a)
    if numbers.ndim != 2:
        raise TypeError("The stand-in has no batched eigh: CuPy's is another algorithm.")
    fault = machine.active.start_eigh()
    if fault == "error":
        raise RuntimeError("CUSOLVER_STATUS_INVALID_VALUE")
    workspace = Allocation(4 * numbers.nbytes)
    try:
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
    result = _new(values), _new(np.asfortranarray(vectors))
    del workspace
    return result
