"""Two checks of a dense solve, for faults that its margins cannot show. Each returns a warning, or ""."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import accumulate

import numpy as np

from erm_backends.numpy.backend import NumpyBackend
from erm_gpu.engines.base.records import Step
from erm_gpu.engines.dense.engine import DenseEngine
from erm_gpu.engines.dense.rank import Known
from erm_gpu.errors import AmbiguousRankError
from erm_gpu.measure.residual import residuals
from erm_gpu.runtime.local import LocalRunner
from erm_gpu.runtime.placement import Placer
from erm_gpu.runtime.store import Store

_NOISE = 1e-11
_PARTED = 1e-3
"""Rounding, which is 1e5 times smaller than the noise, is then still far from costing a state."""

_SHARE, _ALWAYS = 0.05, 400
"""The most to spend on a space that is not empty: a share of the solve, or so many small blocks."""


_FEW_BLOCKS = 1000
_WIDEST = 200_000
"""The most states times entries of a term's vector that the residual is found for."""

_ROUNDING = 2e-15
"""The zeros of γ stay below this, for each term in it, unless its blocks are large."""


def violation(engine: DenseEngine, steps: Sequence[Step]) -> str:
    """Whether too many states were kept.

    γ shows the square of a violation, so one of 1e-7 looks like a zero. The residual shows it unsquared. It
    is found for a small solve, and for a larger one if a zero stands out from the others.
    """
    terms = engine.plan.hamiltonian.terms
    zeros = sorted(step.largest_zero / len(step.terms) for step in steps if step.terms and step.largest_zero)
    stands_out = bool(zeros) and zeros[-1] > max(_ROUNDING, 10 * zeros[3 * len(zeros) // 4])
    labels = sum(engine.group.dimension(irrep) for step in steps for irrep in step.blocks)
    small = labels + _costs(steps)[-1] <= _FEW_BLOCKS
    widest = max(step.g for step in steps) * max(
        (t.constraint.dimension for t in terms if t.matrix is not None), default=1
    )
    fits = widest <= _WIDEST and labels <= 100 * _FEW_BLOCKS
    if not steps[-1].g or not fits or not (small or stands_out):
        return ""
    mps = engine.mps()
    found = residuals(mps.basis(mps.labels()), terms)
    if found.max(initial=0) <= max([1e-10, *(100 * term.noise for term in terms)]):
        return ""
    return (
        f"{terms[found.argmax()].label} is violated by {found.max():.0e}, more than rounding and too "
        "little for the dense engine to act on. The count is that of a Hamiltonian so close to H, and may be "
        "too high for H itself. Give the parameters to full precision, or as fractions with method='exact'."
    )


def drift(engine: DenseEngine, steps: Sequence[Step]) -> str:
    """Whether rounding errors have grown from step to step. If no state is left, that is an error.

    A kernel can drift from the true one while every eigenvalue looks clear, until a later term removes a
    state that it should keep. So the steps are taken again with noise in γ and the same ranks. The trace of
    γ_l depends on the kernel before it and not on its basis, and shows whether the two runs have parted.
    """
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
            return doubt
    return ""


def _costs(steps: Sequence[Step]) -> list[float]:
    """Up to each step, in units of the time of one small block."""
    return list(
        accumulate(sum([1 + (min(size, 10**9) / 80) ** 3 for size in step.blocks.values()]) for step in steps)
    )


def _affordable(steps: Sequence[Step]) -> Sequence[Step]:
    costs = _costs(steps)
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
