"""The graph of half-finished operators, for any engine."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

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


class Ending(NamedTuple, Generic[Recipe]):
    """How a term is completed: `last` acts on its last site, and on the nodes that hold the rest of it."""

    term: int
    last: Recipe
    parents: dict[int, Node[Recipe]]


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
