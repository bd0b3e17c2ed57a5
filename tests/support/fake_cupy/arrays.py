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


def launched(function, *arguments, **options):
    """One launch that makes a new array."""
    with machine.active.launch():
        return _new(function(*arguments, **options))


def _copied(array):
    """What CuPy does, unasked, to an operand that it cannot read in place."""
    machine.active.copies += 1
    return launched(np.array, _data(array), order="C")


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
    ndim = property(lambda self: self._numbers.ndim)
    flags = property(lambda self: self._numbers.flags)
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

    def __iadd__(self, other):
        with machine.active.launch():
            np.add(_data(self), _data(other), out=self._numbers)
        return self

    def __imul__(self, other):
        with machine.active.launch():
            np.multiply(_data(self), _data(other), out=self._numbers)
        return self

    def __mul__(self, other):
        return launched(np.multiply, _data(self), _data(other))

    def __matmul__(self, other):
        _data(other)
        if self.ndim == other.ndim == 2:
            return dot(self, other)
        machine.active.start_product()
        a, b = (x if x.flags.c_contiguous else _copied(x) for x in (self, other))
        return launched(np.matmul, _factor(a), _factor(b))

    def all(self):
        return launched(np.all, _data(self))

    def astype(self, dtype, *, copy=True):
        return self if not copy and self.dtype == dtype else launched(_data(self).astype, dtype)

    def conj(self):
        return launched(np.conj, _data(self)) if self.dtype.kind == "c" else self

    def diagonal(self):
        return ndarray(self._numbers.diagonal(), self._memory)

    def reshape(self, *shape):
        view = _data(self).view()
        if self.flags.c_contiguous or np.may_share_memory(view.reshape(*shape), view):
            return ndarray(view.reshape(*shape), self._memory)
        return _copied(self).reshape(*shape)

    def set(self, arr):
        if type(arr) is not np.ndarray or (arr.shape, arr.dtype) != (self.shape, self.dtype):
            raise TypeError("Only a NumPy array of the same shape and dtype can be set.")
        if not self.flags.c_contiguous:
            raise RuntimeError("Cannot set to non-contiguous array")
        machine.active.count_upload(arr.nbytes)
        _data(self)[...] = arr

    def swapaxes(self, axis1, axis2):
        return ndarray(self._numbers.swapaxes(axis1, axis2), self._memory)


class ElementwiseKernel:
    """For operations that mean the same in CUDA C and in Python, on arguments of one type T."""

    def __init__(self, in_params, out_params, operation, name="kernel"):
        self._names = [parameter.removeprefix("T ") for parameter in in_params.split(", ")]
        self._code = compile(operation.removeprefix(out_params.removeprefix("T ") + " = "), name, "eval")

    def __call__(self, *arguments):
        *inputs, out = map(_data, arguments)
        if len(inputs) != len(self._names) or any(x.dtype != out.dtype for x in inputs):
            raise TypeError("Type is mismatched.")
        if np.broadcast_shapes(*(x.shape for x in inputs), out.shape) != out.shape:
            raise ValueError("Out shape is mismatched")
        functions = {"conj": np.conj} if out.dtype.kind == "c" else {}
        with machine.active.launch():
            out[...] = eval(self._code, functions, dict(zip(self._names, inputs)))


def asarray(a):
    if isinstance(a, ndarray):
        _data(a)
        return a
    array = _new(np.array(a))
    machine.active.count_upload(array.nbytes)
    machine.active.pin(array.nbytes)
    return array


def ascontiguousarray(a):
    return a if a.flags.c_contiguous else launched(np.ascontiguousarray, _data(a))


def asnumpy(a):
    numbers = np.array(_data(a if a.flags.c_contiguous else _copied(a)))
    machine.active.count_download(numbers.nbytes)
    return numbers


def zeros(shape, dtype=float):
    return launched(np.zeros, shape, dtype)


def empty(shape, dtype=float):
    memory = Allocation(int(np.prod(shape)) * np.dtype(dtype).itemsize)
    with machine.active.timed("stand-in"):
        return ndarray(np.full(shape, np.nan if np.dtype(dtype).kind in "fc" else -1, dtype), memory)


def isfinite(x, /):
    return launched(np.isfinite, _data(x))


def einsum(subscripts, operand, /):
    """Only the diagonals of a stack, which are a view."""
    assert subscripts == "cii->ci"
    return ndarray(np.einsum(subscripts, _data(operand)), operand._memory)


def take(a, indices, axis=None):
    # NumPy refuses an index that is out of range, which CuPy would wrap around.
    return launched(np.take, _data(a), _data(indices), axis)


def dot(a, b, out=None):
    if a.ndim != 2 or b.ndim != 2:
        raise TypeError("The stand-in's dot takes only matrices.")
    machine.active.start_product()
    a, b = (x if x.flags.c_contiguous or x.flags.f_contiguous else _copied(x) for x in (a, b))
    if out is None:
        return launched(np.matmul, _factor(a), _factor(b))
    if not out.flags.c_contiguous or out.dtype != np.promote_types(a.dtype, b.dtype):
        raise ValueError("Output array must be C-contiguous, and of the result's type")
    with machine.active.launch():
        np.matmul(_factor(a), _factor(b), out=_data(out))
    return out


def vdot(a, b):
    return launched(np.vdot, *(_data(x if x.flags.c_contiguous else _copied(x)) for x in (a, b)))
