"""What one solve found. All selections from a ground space share it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

from erm_gpu.engines.base.records import Frustration, Provenance, Step
from erm_gpu.hamiltonian.hamiltonian import Hamiltonian
from erm_gpu.mps.open_mps import OpenMPS, StateBasis, StateLabel
from erm_gpu.mps.unfold import unfolded
from erm_gpu.plan.plan import Plan
from erm_gpu.runtime.local import LocalRunner
from erm_gpu.symmetry.flip import O2


class States(Protocol):
    """Where an orthonormal basis comes from."""

    def basis(self, solution: "Solution", labels: Sequence[StateLabel]) -> StateBasis:
        """The states with these quantum numbers, in one part for each."""


class MPSStates:
    """States that are an MPS of isometries already."""

    def __init__(self, mps: OpenMPS):
        self._mps = mps

    @property
    def mps(self) -> OpenMPS:
        """One that was solved with the spin flip doubles in size, so it is unfolded only now."""
        if isinstance(self._mps.symmetry.group, O2):
            self._mps = unfolded(self._mps)
        return self._mps

    def basis(self, solution: "Solution", labels: Sequence[StateLabel]) -> StateBasis:
        return self.mps.basis(labels)


@dataclass(frozen=True, eq=False)
class Solution:
    plan: Plan
    steps: tuple[Step, ...]
    frustration: Frustration | None
    provenance: Provenance
    states: States | None
    """None if only the count was kept."""
    runner: LocalRunner

    @property
    def approximate(self) -> bool:
        return self.provenance.cutoff is not None

    @property
    def frustration_free(self) -> bool:
        return self.frustration is None and not self.approximate

    @property
    def energy(self) -> float | None:
        return self.plan.hamiltonian.ground_energy if self.frustration_free else None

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
    def sizes(self) -> dict[StateLabel, int]:
        """How many ground states have each set of quantum numbers."""
        return self.plan.state_counts(self.steps[-1].blocks)


Selection = Sequence[StateLabel] | StateBasis
"""Some of the ground states: whole sectors whose states need not exist yet, or a basis that has been made."""
