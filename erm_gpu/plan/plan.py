"""The plan of a solve, which both engines read, and the graph of half-finished operators."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Generic, TypeVar

from erm_gpu.problem.hamiltonian import Hamiltonian
from erm_gpu.problem.local import LocalOperator
from erm_gpu.problem.term import Term
from erm_gpu.symmetry import flip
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


Recipe = TypeVar("Recipe")


@dataclass(eq=False)
class Node(Generic[Recipe]):
    """A half-finished operator: made at `step` from `parents` by `recipe`, and carried until `due`."""

    index: int
    step: int
    recipe: Recipe
    parents: dict[int, "Node[Recipe]"]
    due: int
    """The last step that reads it."""


@dataclass
class Graph(Generic[Recipe]):
    """Half-finished operators. Those that begin alike are one node."""

    nodes: dict[Hashable, Node[Recipe]] = field(default_factory=dict)
    born: dict[int, list[Node[Recipe]]] = field(default_factory=dict)

    def node(
        self, step: int, key: Hashable, recipe: Recipe, parents: dict[int, Node[Recipe]]
    ) -> Node[Recipe]:
        """The node that `recipe`, which `key` identifies, makes from `parents`."""
        key = (step, key, *parents.values())
        if key not in self.nodes:
            self.nodes[key] = Node(len(self.nodes), step, recipe, parents, step)
            self.born.setdefault(step, []).append(self.nodes[key])
            self.read(step, list(parents.values()))
        return self.nodes[key]

    def read(self, step: int, nodes: Sequence[Node[Recipe]]) -> None:
        """Keep `nodes` alive until `step`."""
        for node in nodes:
            node.due = max(node.due, step)

    def alive(self, step: int) -> list[Node[Recipe]]:
        """The nodes that exist before `step` and are read at it or later."""
        return [node for node in self.nodes.values() if node.step < step <= node.due]
