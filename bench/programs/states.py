"""The cost of the first measurement after an exact solve."""

import time

import erm_gpu as erm
from erm_gpu.ops import Sz


def first_expectation(length: int) -> dict[str, float]:
    """On an AKLT chain. A short one goes first, so that neither time includes loading the engine."""
    for sites in (10, length):
        h, start = erm.models.aklt(sites), time.perf_counter()
        space = erm.solve(h, method="exact")
        solved = time.perf_counter()
        value = space.expectation(Sz(sites // 2) @ Sz(sites // 2 + 1))
    return {"zz": value, "solve seconds": solved - start, "expectation seconds": time.perf_counter() - solved}
