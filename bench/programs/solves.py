"""Solves that the command cannot report on."""

import argparse
import itertools
import os
import time
from typing import Any

import erm_gpu as erm
from erm_gpu.cli import flags as cli
from erm_gpu.cli.catalogue import build


def alone(model: str, size: str, method: str, backend: str = "auto") -> dict[str, Any]:
    """Building, planning and solving, once another model has made the imports."""
    erm.solve(erm.models.majumdar_ghosh(4), method=method, backend=backend)
    start = time.perf_counter()
    space = erm.solve(build(model, size, None, {}), method=method, backend=backend)
    return {"degeneracy": space.degeneracy, "seconds": time.perf_counter() - start}


def serial(side: int) -> dict[str, Any]:
    """On one thread: the share of the steps' time outside tasks, and the most that any number of cores gains.

    Tasks that start together cannot end before the longest of them.
    """
    from unittest.mock import patch

    from erm_gpu.runtime.threads import Threads

    batches: list[list[float]] = []

    def timed(self: Any, job: Any, flops: Any, *more: Any) -> list[Any]:
        results, ends = [], [time.perf_counter()]
        for index in range(len(flops)):
            results.append(job(index))
            ends.append(time.perf_counter())
        batches.append([end - start for start, end in itertools.pairwise(ends)])
        return results

    erm.solve(erm.models.plaquette(6, 6), "exact")  # This loads the compiled loops.
    with patch.object(Threads, "map", timed):
        space = erm.solve(erm.models.plaquette(side, side), "exact")
    total = sum(step.seconds for step in space.steps)
    outside = total - sum(sum(batch) for batch in batches if len(batch) > 1)
    longest = sum(max(batch) for batch in batches if len(batch) > 1)
    return {"degeneracy": space.degeneracy, "serial": outside / total, "gain": total / (outside + longest)}


def first_run(folder: str) -> dict[str, Any]:
    """With no compiled kernel at hand: Numba is sent to an empty cache before it is imported."""
    os.environ["NUMBA_CACHE_DIR"] = folder
    return {"degeneracy": erm.solve(erm.models.plaquette(4, 4)).degeneracy}


def estimate(flags: list[str]) -> dict[str, float]:
    """The replay of the run that `erm-gpu solve` makes with these flags."""
    parser = argparse.ArgumentParser()
    for add in (cli.add_model, cli.add_method, cli.add_resources):
        add(parser)
    arguments = parser.parse_args(flags)
    resources = {name: cli.resources(arguments)[name] for name in ("backend", "memory")}
    found = erm.estimate(cli.model(arguments), **cli.method(arguments), **resources)
    if found.forecast:
        raise erm.ErmError("The true block sizes take too long to find.")
    return {"flops": float(found.flops), "host_memory": float(found.host_memory)}
