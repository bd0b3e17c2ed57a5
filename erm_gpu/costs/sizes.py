"""The sizes of the first steps, or of all, from a solve that keeps no states."""

import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from erm_gpu._api import solve
from erm_gpu.engines.base.records import Step
from erm_gpu.errors import MemoryLimitError
from erm_gpu.hamiltonian.hamiltonian import Hamiltonian

_CHEAP_BLOCK = 2000
_CHEAP_WORDS = 300_000
"""A block of the dense engine, and an h of the exact one, that are reached in about a minute."""

_PATIENCE = {"auto": 60.0, "exact": float("inf"), "forecast": 3.0}
"""Seconds. A long chain takes many steps before any of them is large."""

_FEWEST = 40
"""Steps that a trend is read from, even on a slow machine."""


class _EnoughError(Exception):
    pass


def _is_large(step: Step) -> bool:
    return step.largest_block > _CHEAP_BLOCK


ENOUGH: Mapping[str, Callable[[Step], bool]] = {
    "auto": lambda step: step.h > _CHEAP_WORDS if step.largest_zero is None else _is_large(step),
    "exact": lambda step: False,
    "forecast": _is_large,
}
"""For each value of `sizes=`, the step after which the rest is extrapolated."""


def first_steps(h: Hamiltonian, how: str, method: str, settings: Mapping[str, Any]) -> list[Step]:
    steps: list[Step] = []

    deadline = time.monotonic() + _PATIENCE[how]

    def watch(step: Step) -> None:
        steps[step.index :] = [step]
        late = time.monotonic() > deadline and step.index >= _FEWEST
        if (late or ENOUGH[how](step)) and step.index + 1 < len(h.dims):
            raise _EnoughError

    try:
        with suppress(_EnoughError):
            solve(h, method, count_only=True, seed=0, progress=watch, **settings)
    except MemoryLimitError:
        if how == "exact" or not steps:
            raise
    return steps


def is_whole(steps: list[Step], h: Hamiltonian) -> bool:
    return len(steps) == len(h.dims) or not steps[-1].g
