"""Handing diagonal terms with no narrow order to pyganak, an exact model counter."""

import importlib.util
import itertools
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Sequence

from erm_gpu.engines.counting.budget import Budget
from erm_gpu.engines.counting.equations import Lead
from erm_gpu.errors import ErmError

_PROGRAM = """
import json, sys, pyganak
variables, clauses, seed = json.load(sys.stdin)
counter = pyganak.Counter(seed=seed)
counter.new_vars(variables)
counter.add_clauses(clauses)
print(hex(counter.count()))
"""


def available() -> bool:
    return importlib.util.find_spec("pyganak") is not None


def formula(dims: Sequence[int], leads: Iterable[Lead]) -> tuple[int, list[list[int]]]:
    """The number of variables, and clauses that are true exactly for the words that hold no lead.

    A qubit is one variable. Any other site has one for each state, of which exactly one is true.
    """
    variables, clauses, literals = 0, list[list[int]](), []
    for dim in dims:
        own = list(range(variables + 1, variables + (1 if dim == 2 else dim) + 1))
        variables += len(own)
        literals.append([-own[0], own[0]] if dim == 2 else own)
        if dim != 2:
            clauses += [own, *([-a, -b] for a, b in itertools.combinations(own, 2))]
    return variables, clauses + [[-literals[l][state] for l, state in lead] for lead in leads]


def count_models(dims: Sequence[int], leads: Iterable[Lead], seed: int, budget: Budget) -> int:
    """pyganak has no limits and does not hear Ctrl-C, so it runs in a process that can be ended."""
    import psutil

    with tempfile.TemporaryFile("w+") as given, tempfile.TemporaryFile("w+") as printed:
        json.dump([*formula(dims, leads), seed % 2**31], given)
        given.seek(0)
        command = [sys.executable, "-P", "-c", _PROGRAM]
        process = subprocess.Popen(command, stdin=given, stdout=printed, stderr=subprocess.STDOUT)
        try:
            watched, used = psutil.Process(process.pid), 0.0
            while process.poll() is None:
                budget.need(watched.memory_info().rss)
                budget.used, used = budget.used - used + (now := sum(watched.cpu_times()[:2])), now
                budget.check()
                time.sleep(0.01)
        except psutil.NoSuchProcess:
            process.wait()
        finally:
            process.kill()
            process.wait()
        printed.seek(0)
        last = ["", *printed.read().strip().splitlines()][-1]
    if process.returncode or not last.startswith("0x"):
        raise ErmError(f"pyganak failed with status {process.returncode}: {last or 'it gave no reason'}.")
    return int(last, 16)
