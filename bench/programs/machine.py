"""What this machine is, and how fast it is now."""

import os
import platform
import re
import time
from pathlib import Path

import numpy as np


def product(order: int) -> dict[str, float]:
    """The time of one float64 matrix product, with BLAS started and the memory already mapped."""
    a, b = np.random.default_rng(0).random((2, order, order))
    out = np.ones((order, order))
    np.matmul(a[: order // 10], b, out=out[: order // 10])
    start = time.perf_counter()
    np.matmul(a, b, out=out)
    return {"seconds": time.perf_counter() - start}


def describe() -> dict[str, str]:
    import psutil

    info = Path("/proc/cpuinfo")
    text = info.read_text() if info.exists() else ""
    model, family = (re.search(rf"{name}\s*: (.*)", text) for name in ("model name", "cpu family"))
    parts = [
        (model[1] if model else platform.machine()) + (f" (family {family[1]})" if family else ""),
        f"{len(os.sched_getaffinity(0)) if hasattr(os, 'sched_getaffinity') else os.cpu_count()} cores",
        f"{psutil.virtual_memory().total / 1e9:.0f} GB",
        f"Python {platform.python_version()}",
        f"NumPy {np.__version__}",
    ]
    return {"machine": ", ".join(parts)}
