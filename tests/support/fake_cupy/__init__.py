"""A strict stand-in for CuPy, so that the real CuPy backend runs where there is no GPU.

    with fake_cupy.installed(memory=10**6) as gpu:
        gpu.fail_eigh(3)
        erm.solve(h, backend="cupy")
        assert gpu.faults == 1

It offers only names that CuPy has, and only those that the backend needs.
"""

import sys
from contextlib import contextmanager

from support.fake_cupy import machine, namespace
from support.fake_cupy.machine import Machine

import erm_backends

__all__ = ["Machine", "installed"]


@contextmanager
def installed(memory=2**34, *, devices=1, pool_limit=0, missing=None, tf32=False):
    """Make `import cupy` give the stand-in, and yield its `Machine`.

    Each of the `devices` has `memory` bytes. `missing` is None, "wheel", "driver" or "toolkit".
    Working devices have been probed already, so the counts start at zero and even a tiny memory loads.
    """
    assert missing in (None, "wheel", "driver", "toolkit")
    modules = dict.fromkeys(namespace.MODULES) if missing == "wheel" else namespace.MODULES
    replaced = {name: sys.modules[name] for name in modules if name in sys.modules}
    outer, gpu = machine.active, Machine(devices=devices, missing=missing, tf32=tf32)
    sys.modules.update(modules)
    machine.active = gpu
    erm_backends.forget_devices()
    try:
        if missing is None:
            for index in range(devices):
                erm_backends.load(f"cupy:{index}")
        gpu.reset()
        gpu.memory, gpu.pool_limit = memory, pool_limit
        yield gpu
    finally:
        machine.active = outer
        for name in modules:
            del sys.modules[name]
        sys.modules.update(replaced)
        erm_backends.forget_devices()
