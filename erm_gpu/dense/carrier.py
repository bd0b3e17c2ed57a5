"""Carrying the half-finished operators of a graph along a chain of isometries."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from erm_backends import Backend
from erm_gpu.dense import step
from erm_gpu.dense.layout import Layout
from erm_gpu.dense.tasks import Handle, Inputs, Output, Runner, Task
from erm_gpu.plan.plan import Graph, Node
from erm_gpu.symmetry.channels import Channel, passing

Operator = Node[Channel]

_UNDER_THE_GIL = 4e6
"""Flops of a block that a second thread cannot speed up: handing over the GIL takes as long as they do."""


class Carrier:
    """The nodes of `graph`, each in the basis after some step.

    `layouts` and `isometries` may still be growing. While the nodes take more than `capacity` bytes, those
    that are due last are left behind, and are contracted through the stored isometries when they are due.
    """

    def __init__(
        self,
        graph: Graph[Channel],
        layouts: Sequence[Layout],
        isometries: Sequence[Handle],
        runner: Runner,
        dtype: Any,
        capacity: float = np.inf,
    ):
        self.graph, self.layouts, self.isometries = graph, layouts, isometries
        self.runner, self.dtype, self.capacity = runner, np.dtype(dtype), capacity
        self.held: dict[Operator, tuple[int, Handle]] = {}

    @property
    def nbytes(self) -> int:
        return sum([held.nbytes for _, held in self.held.values()])

    def get(self, nodes: Iterable[Operator], l: int) -> dict[Operator, Handle]:
        """`nodes` in the basis after step `l`."""
        nodes = list(nodes)
        late = [node for node in dict.fromkeys(nodes) if self.held[node][0] < l]
        for k in range(min([self.held[node][0] for node in late], default=l) + 1, l + 1):
            self._run(k, [], [node for node in late if self.held[node][0] < k], self.isometries[k])
        return {node: self.held[node][1] for node in nodes}

    def advance(self, l: int, isometry: Handle | None = None, only: set[Operator] | None = None) -> None:
        """Take the nodes through step `l`, whose isometry may be given where it is nearer at hand."""
        born = [
            node for node in self.graph.born.get(l, ()) if node.due > l and (only is None or node in only)
        ]
        self.get((parent for node in born for parent in node.parents.values()), l - 1)
        going = [node for node, (k, _) in self.held.items() if k == l - 1 and node.due > l]
        if self._bytes(l, *(node.recipe for node in born + going)) > self.capacity:
            going.sort(key=lambda node: node.due)
            while going and self._bytes(l, *(node.recipe for node in born + going)) > self.capacity:
                going.pop()
        self._run(l, born, going, self.isometries[l] if isometry is None else isometry, prune=True)

    def rebuild(self, l: int) -> None:
        """Make the nodes that step `l` and later ones need from the isometries alone."""
        needed = set(pending := self.graph.alive(l))
        while pending:
            new = set(pending.pop().parents.values()) - needed
            needed |= new
            pending += new
        self.held = {}
        for k in range(min((node.step for node in needed), default=l), l):
            self.advance(k, only=needed)

    def _run(
        self, l: int, born: list[Operator], going: list[Operator], isometry: Handle, prune: bool = False
    ) -> None:
        layout = self.layouts[l]
        tasks = [
            self._task(l, node, node.recipe, isometry, {p: self.held[x][1] for p, x in node.parents.items()})
            for node in born
        ]
        for node in going:
            channel = passing(
                layout.group, layout.site, node.recipe.rank, node.recipe.count, node.recipe.signs
            )
            tasks.append(self._task(l, node, channel, isometry, {0: self.held.pop(node)[1]}))
        if prune:
            self.held = {node: value for node, value in self.held.items() if node.due > l}
        for node, (blocks, _) in zip(born + going, self.runner.run(tasks)):
            self.held[node] = l, blocks

    def _task(
        self, l: int, node: Operator, channel: Channel, isometry: Handle, parents: dict[Any, Handle]
    ) -> Task:
        layout, size = self.layouts[l], self._bytes(l, channel)
        largest = layout.largest
        working = int(
            (3 + channel.count * (1.5 + len(layout.group.fuse(channel.rank, channel.rank)) / 4)) * largest**2
        )
        flops = max(0.0, 4.0 * largest * size / self.dtype.itemsize - _UNDER_THE_GIL * len(layout.sizes))
        arguments = (layout, channel, self.dtype)
        inputs = {"T": isometry, **parents}
        return Task(_carry, inputs, arguments, flops, working * self.dtype.itemsize, size, node.due)

    def _bytes(self, l: int, *channels: Channel) -> int:
        layout = self.layouts[l]
        return self.dtype.itemsize * sum(c.count * layout.elements(c.rank, bool(c.signs)) for c in channels)


def _carry(
    backend: Backend, inputs: Inputs, output: Output, layout: Layout, channel: Channel, dtype: Any
) -> None:
    for key, block in step.carry(backend, layout, inputs["T"], channel, inputs, dtype):
        output[key] = block
