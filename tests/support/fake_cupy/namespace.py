"""The stand-in's devices, and the modules that hold all its names."""

from contextlib import contextmanager
from importlib.machinery import ModuleSpec
from importlib.util import module_from_spec

from support.fake_cupy import arrays, linalg, machine
from support.fake_cupy.machine import CUDARuntimeError, OutOfMemoryError, thread


def getDeviceCount():
    if machine.active.missing == "driver":
        raise CUDARuntimeError(
            "cudaErrorInsufficientDriver: CUDA driver version is insufficient for CUDA runtime version"
        )
    if not machine.active.devices:
        raise CUDARuntimeError("cudaErrorNoDevice: no CUDA-capable device is detected")
    return machine.active.devices


def getDeviceProperties(device):
    with Device(device):
        return {"name": b"Stand-in GPU"}


def memGetInfo():
    machine.active.check()
    return machine.active.memory - machine.active.reserved(thread.devices[-1]), machine.active.memory


class Device:
    def __init__(self, device):
        self._index = device

    def __enter__(self):
        if not 0 <= self._index < getDeviceCount():
            raise CUDARuntimeError("cudaErrorInvalidDevice: invalid device ordinal")
        thread.devices.append(self._index)
        return self

    def __exit__(self, *error):
        thread.devices.pop()


class Stream:
    def __enter__(self):
        return self

    def __exit__(self, *error):
        return None

    def synchronize(self):
        machine.active.check()


Stream.null = Stream()


class MemoryPool:
    def used_bytes(self):
        return machine.active.used[thread.devices[-1]]

    def total_bytes(self):
        return machine.active.reserved(thread.devices[-1])

    def get_limit(self):
        return machine.active.pool_limit


def get_default_memory_pool():
    return MemoryPool()


@contextmanager
def errstate(*, linalg=None):
    assert linalg in (None, "ignore", "raise")
    before = thread.linalg
    thread.linalg = linalg or before
    try:
        yield
    finally:
        thread.linalg = before


OFFERED = {
    "cupy": [
        arrays.ndarray,
        arrays.ElementwiseKernel,
        arrays.asarray,
        arrays.ascontiguousarray,
        arrays.asnumpy,
        arrays.dot,
        arrays.einsum,
        arrays.empty,
        arrays.isfinite,
        arrays.take,
        arrays.vdot,
        arrays.zeros,
        get_default_memory_pool,
    ],
    "cupy.linalg": [linalg.eigh, linalg.norm, linalg.qr, linalg.svd],
    "cupy.cuda": [Device, MemoryPool, Stream],
    "cupy.cuda.memory": [OutOfMemoryError],
    "cupy.cuda.runtime": [CUDARuntimeError, getDeviceCount, getDeviceProperties, memGetInfo],
    "cupyx": [errstate],
    "cupyx.scipy": [],
    "cupyx.scipy.linalg": [linalg.lu_factor, linalg.solve_triangular],
    "cupyx.scipy.sparse": [linalg.csr_matrix],
}


def _modules():
    modules = {}
    for name, members in OFFERED.items():
        modules[name] = module_from_spec(ModuleSpec(name, None, is_package=True))
        vars(modules[name]).update({member.__name__: member for member in members})
        parent, _, child = name.rpartition(".")
        if parent:
            setattr(modules[parent], child, modules[name])
    modules["cupy"].__version__ = "14.0.0"
    return modules


MODULES = _modules()
