"""Entering a CUDA device, and telling its faults apart."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

from erm_backends.interface import Array, DeviceError, DeviceLostError

_CUDA_PACKAGES = ("cupy", "cupy_backends", "cuda", "nvmath")


def is_device_fault(error: Exception) -> bool:
    """Tell a failure of CUDA from a mistake of the caller, which the CPU would only repeat."""
    # The errors of the kernel compiler and of NVIDIA's own bindings derive straight from Exception.
    package = type(error).__module__.partition(".")[0]
    # A missing library of the toolkit is an ImportError when it is first used.
    kinds = MemoryError | RuntimeError | ImportError | np.linalg.LinAlgError
    return isinstance(error, kinds) or package in _CUDA_PACKAGES


@contextmanager
def using(index: int, task: str) -> Iterator[Any]:
    """Give `cupy`, set to one device for this thread, and turn its faults into `DeviceError`."""
    import cupy

    try:
        # Each thread has its own current stream. One stream for all keeps their work in order.
        with cupy.cuda.Device(index), cupy.cuda.Stream.null:
            yield cupy
    except Exception as error:
        if not is_device_fault(error):
            raise
        if isinstance(error, MemoryError):
            raise DeviceError(f"cupy:{index} ran out of memory in {task}: {error}") from error
        kind = DeviceError if _responds(cupy, index) else DeviceLostError
        raise kind(f"cupy:{index} failed in {task}: {error}") from error


def _responds(cupy: Any, index: int) -> bool:
    """After a sticky error, such as an illegal address or a memory fault, every call of the process fails."""
    try:
        with cupy.cuda.Device(index):
            cupy.cuda.Stream.null.synchronize()
    except RuntimeError:
        return False
    return True


def send(cupy: Any, array: np.ndarray) -> Array:
    """A C-ordered copy on the current device.

    `cupy.asarray` would stage it in pinned host memory, rounded up to a power of two and never given back.
    """
    array = np.asarray(array, order="C")
    result = cupy.empty(array.shape, array.dtype)
    if array.size:
        result.set(array)
        # The copy is only queued, and must not outlive `array`.
        cupy.cuda.Stream.null.synchronize()
    return result


@cache
def rounds_to_tf32(index: int) -> bool:
    """Whether float32 products keep only the 10 bits of TF32. CuPy settles this at its first product."""
    # cuBLAS may pass over the tensor cores for a product this small, so a good result alone proves nothing.
    if os.environ.get("CUPY_TF32", "0") != "0":
        return True
    entry = 1 + 2.0**-14
    with using(index, "a test product") as cupy:
        matrix = send(cupy, np.full((128, 128), entry, np.float32))
        product = cupy.asnumpy(matrix @ send(cupy, np.eye(128, dtype=np.float32)))
    return bool((product != entry).any())
