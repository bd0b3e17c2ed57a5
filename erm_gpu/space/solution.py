"""What one solve found. All selections from a ground space share it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

from erm_gpu.plan.plan import Plan
from erm_gpu.problem.hamiltonian import Hamiltonian
from erm_gpu.runtime.local import LocalRunner
from erm_gpu.space.chain import Cell, Chain, Frame
from erm_gpu.space.records import Frustration, Provenance, Step
from erm_gpu.space.unfold import unfolded
from erm_gpu.symmetry.flip import O2


class States(Protocol):
    """Where an orthonormal basis comes from."""

    def frame(self, solution: "Solution", labels: Sequence[Cell]) -> Frame:
        """The states with these quantum numbers, in one part for each."""


class DenseStates:
    def __init__(self, chain: Chain):
        self._chain = chain

    @property
    def chain(self) -> Chain:
        """One that was solved with the spin flip doubles in size, so it is unfolded only now."""
        if isinstance(self._chain.symmetry.group, O2):
            self._chain = unfolded(self._chain)
        return self._chain

    def frame(self, solution: "Solution", labels: Sequence[Cell]) -> Frame:
        return self.chain.frame(labels)


@dataclass(frozen=True, eq=False)
class Solution:
    plan: Plan
    steps: tuple[Step, ...]
    frustration: Frustration | None
    provenance: Provenance
    states: States | None
    """None if only the count was kept."""
    runner: LocalRunner

    @cached_property
    def hamiltonian(self) -> Hamiltonian:
        """H as it was given. Under a cutoff the plan's terms are their own constraints, weights and all."""
        h = self.plan.hamiltonian.copy()
        if self.provenance.cutoff is not None:
            given = {term.operator.key: term for term in h._checked.values()}
            h._terms = [
                replace(given[term.operator.key].on(term.sites, term.index, term.name), shift=term.shift)
                for term in h.terms
            ]
        return h

    @cached_property
    def sizes(self) -> dict[Cell, int]:
        """How many ground states have each set of quantum numbers."""
        group = self.plan.symmetry.group
        blocks = sorted(self.steps[-1].blocks.items())
        return {(irrep, m): size for irrep, size in blocks for m in range(group.dimension(irrep))}
