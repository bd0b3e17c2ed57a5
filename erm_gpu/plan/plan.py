"""The plan of a solve, which every engine reads."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from erm_gpu.errors import ErmError
from erm_gpu.hamiltonian.hamiltonian import Hamiltonian, weighted
from erm_gpu.hamiltonian.local import LocalOperator
from erm_gpu.hamiltonian.term import Term
from erm_gpu.plan.order import resolve_order
from erm_gpu.symmetry import flip
from erm_gpu.symmetry.detect import choose_symmetry
from erm_gpu.symmetry.symmetry import Symmetry


@dataclass(frozen=True, eq=False)
class Plan:
    hamiltonian: Hamiltonian
    symmetry: Symmetry
    order: tuple[int, ...]

    @cached_property
    def step_of(self) -> dict[int, int]:
        return {site: step for step, site in enumerate(self.order)}

    @cached_property
    def finishing(self) -> list[list[Term]]:
        """For each step, the terms whose last site it adds. Terms that are zero constrain nothing."""
        terms: list[list[Term]] = [[] for _ in self.order]
        for term in self.hamiltonian.terms:
            if term.norm:
                terms[max(self.step_of[site] for site in term.sites)].append(term)
        return terms

    def folded(self) -> "Plan":
        """With the spin flip added, where that applies.

        After the last term, blocks are identities that may be too large to write out, as unfolding would.
        """
        applies = self.symmetry.flip and self.finishing[-1]
        return replace(self, symmetry=flip.folded(self.symmetry)) if applies else self


def in_step_order(operator: LocalOperator, step_of: dict[int, int]) -> tuple[tuple[int, ...], list[int]]:
    """The operator's axes in the order that its sites are added, and the steps that add them."""
    steps = [step_of[site] for site in operator.sites]
    return tuple(sorted(range(len(steps)), key=steps.__getitem__)), sorted(steps)


def make_plan(
    h: Any, symmetry: Any, charges: Any, order: Any, term_order: Any, with_weights: bool = False
) -> Plan:
    if not isinstance(h, Hamiltonian):
        raise ErmError(f"Expected a Hamiltonian, not {type(h).__name__}. Make one with erm.Hamiltonian.")
    h = weighted(h) if with_weights else h.copy()
    return Plan(h, choose_symmetry(h, symmetry, charges), resolve_order(h, order, term_order))
