"""Stopping a hopeless run early.

If every term is diagonal, a transfer matrix over the frontier gives each g_l at once. A run that is going to
outgrow memory can then be refused before it has filled the machine.
"""

import math
from typing import Any

import numpy as np

from erm_gpu.engines.base.records import Step
from erm_gpu.errors import MemoryLimitError
from erm_gpu.plan.plan import Plan
from erm_gpu.runtime.memory import format_size
from erm_gpu.runtime.runner import Runner

_LARGEST_FRONTIER = 1 << 20


class MemoryGuard:
    """A callback for each step. It looks ahead once, when the run stops being small."""

    def __init__(self, plan: Plan, runner: Runner, dense: bool):
        self.plan, self.budget, self.dense = plan, runner.store.budget, dense
        self.looked = plan.reach is not None  # Its counts are those of the whole space.

    def __call__(self, step: Step) -> None:
        if self.looked or step.largest_block < (400 if self.dense else 50_000):
            return
        self.looked = True
        counts = classical_counts(self.plan)
        if not counts:
            return
        peak = max(counts)
        # Lower bounds: a few numbers for each word, or one eigh of an even share of the space.
        blocks = sum(self.plan.hamiltonian.dims) ** len(self.plan.symmetry.names)
        needed = 40 * (peak / blocks) ** 2 if self.dense else 48 * peak
        if needed > self.budget.room:
            raise MemoryLimitError(
                f"g would reach {peak:.3g} at step {counts.index(peak)}, which needs more than "
                f"{format_size(needed)} of memory; there is room for {format_size(self.budget.limit)}."
            )


def classical_counts(plan: Plan) -> list[float] | None:
    """g_l up to the last step that completes a term, if all terms are diagonal and the frontier is small."""
    dims, leaves = plan.hamiltonian.dims, dict(plan.step_of)
    for l, terms in enumerate(plan.finishing):
        for term in terms:
            matrix = term.constraint.matrix
            if matrix is None or np.count_nonzero(matrix) > np.count_nonzero(matrix.diagonal()):
                return None
            leaves |= dict.fromkeys(term.sites, l)
    last = max((l for l, terms in enumerate(plan.finishing) if terms), default=-1)
    frontier: list[int] = []
    ways: Any = np.ones(())
    counts = []
    for l, site in enumerate(plan.order[: last + 1]):
        frontier.append(site)
        if math.prod(dims[x] for x in frontier) > _LARGEST_FRONTIER or len(frontier) > 30:
            return None
        ways = np.repeat(ways[..., None], dims[site], axis=-1)
        for term in plan.finishing[l]:
            allowed = term.constraint.dense().diagonal().real.reshape(term.constraint.dims) < 0.5
            axes = list(range(len(frontier)))
            ways = np.einsum(ways, axes, allowed, [frontier.index(x) for x in term.sites], axes)
        counts.append(float(ways.sum()))
        if counts[-1] > 1e100:
            break
        ways = ways.sum(axis=tuple(k for k, x in enumerate(frontier) if leaves[x] <= l))
        frontier = [x for x in frontier if leaves[x] > l]
    return counts
