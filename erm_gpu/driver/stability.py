"""The check that rounding errors have not grown from step to step.

A kernel can drift away from the true one while every eigenvalue of γ looks clear, until a later term removes
a state that it should keep. So the steps are taken again with noise in γ and the same ranks. The trace of
γ_l depends on the kernel before it and not on its basis, and shows whether the two runs have parted.
"""

import math
import warnings
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import accumulate

import numpy as np

from erm_backends.numpy_backend import NumpyBackend
from erm_gpu.dense.rank import Known
from erm_gpu.driver.dense_engine import DenseEngine
from erm_gpu.errors import AmbiguousRankError, ErmWarning
from erm_gpu.runtime.local import LocalRunner
from erm_gpu.runtime.placement import Placer
from erm_gpu.runtime.store import Store
from erm_gpu.space.records import Step

_NOISE = 1e-11
_PARTED = 1e-3
"""Rounding, which is 1e5 times smaller than the noise, is then still far from costing a state."""

_SHARE, _ALWAYS = 0.05, 400
"""The most to spend on a space that is not empty: a share of the solve, or so many small blocks."""


def check_stability(engine: DenseEngine, steps: Sequence[Step]) -> str:
    """A remark for the result, if there is a doubt. A doubtful verdict of frustration is an error."""
    checked = _affordable(steps) if steps[-1].g else steps
    if not _could_grow(checked) or not any(step.index in engine.traces for step in checked):
        return ""
    host, store = _Noisy(), engine.runner.store
    store.make_room(min(store.budget.room // 2, 200 * max(step.largest_block for step in checked) ** 2))
    rest = Store(store.budget.less(store.in_memory), store.disk, host)
    runner = LocalRunner(rest, Placer(lambda _: "", host, lambda _: host))
    shadow = DenseEngine(engine.plan, runner, engine.dtype, Known([step.blocks for step in steps]))
    for l in range(len(checked)):
        shadow.step(l)
        if abs(shadow.traces[l] - engine.traces.get(l, shadow.traces[l])) > _PARTED:
            doubt = (
                f"Rounding errors grow more than {_PARTED / _NOISE:.0e} times by step {l}, "
                "so ground states may be lost or inaccurate. Try the reverse order of sites, or "
                "method='exact' if the terms are rational."
            )
            if not steps[-1].g:
                raise AmbiguousRankError(f"No state was left, but that may be wrong. {doubt}")
            warnings.warn(doubt, ErmWarning, stacklevel=5)
            return doubt
    return ""


def _affordable(steps: Sequence[Step]) -> Sequence[Step]:
    costs = list(accumulate(sum([1 + (size / 80) ** 3 for size in step.blocks.values()]) for step in steps))
    return steps[: bisect_right(costs, max(_ALWAYS, _SHARE * costs[-1]))]


def _could_grow(steps: Sequence[Step]) -> bool:
    """A step magnifies an error in the kernel by at most √(|γ| / gap)."""
    ratios = [len(step.terms) / step.smallest_nonzero for step in steps if step.smallest_nonzero]
    return sum(map(math.log, ratios)) / 2 > math.log(_PARTED / _NOISE)


@dataclass(frozen=True)
class _Noisy(NumpyBackend):
    rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))

    def eigh(self, stack: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return super().eigh(stack + self.rng.normal(0, _NOISE, stack.shape))
