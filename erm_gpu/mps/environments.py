"""Carrying the half-finished operators of a graph through the isometries of an MPS."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from erm_backends import Backend
from erm_gpu.mps import contractions, sparse_contractions
from erm_gpu.mps.open_mps import SparseBlocks
from erm_gpu.mps.structure import BlockStructure
from erm_gpu.plan.graph import Graph, Node
from erm_gpu.runtime.runner import Runner
from erm_gpu.runtime.tasks import Inputs, Output, StoredBlocks, Task
from erm_gpu.symmetry.channels import Channel, passing

Environment = Node[Channel]

_UNDER_THE_GIL = 4e6
"""Flops of a block that a second thread cannot speed up: handing over the GIL takes as long as they do."""


class Reading(NamedTuple):
    """A channel that is made from a passing node only to give the number Σ <form, channel>.

    It shares the products that take the node through the step, and so costs a third of what it would alone.
    """

    channel: Channel
    form: StoredBlocks
    """Its blocks are keyed (`number`, block)."""
    number: int


Readings = Mapping[Environment, Sequence[Reading]]

_NO_READINGS: Readings = {}


class Environments:
    """The nodes of `graph`, each in the basis after some step.

    `structures` and `isometries` may still be growing. While the nodes take more than `capacity` bytes, those
    that are due last are left behind, and are contracted through the stored isometries when they are due.
    """

    def __init__(
        self,
        graph: Graph[Channel],
        structures: Sequence[BlockStructure],
        isometries: Sequence[StoredBlocks],
        runner: Runner,
        dtype: Any,
        capacity: float = np.inf,
    ):
        self.graph, self.structures, self.isometries = graph, structures, isometries
        self.runner, self.dtype, self.capacity = runner, np.dtype(dtype), capacity
        self.stored: dict[Environment, tuple[int, StoredBlocks]] = {}

    @property
    def nbytes(self) -> int:
        return sum([stored.nbytes for _, stored in self.stored.values()])

    def get(self, nodes: Iterable[Environment], l: int) -> dict[Environment, StoredBlocks]:
        """`nodes` in the basis after step `l`."""
        nodes = list(nodes)
        late = [node for node in dict.fromkeys(nodes) if self.stored[node][0] < l]
        for k in range(min([self.stored[node][0] for node in late], default=l) + 1, l + 1):
            self._run(k, [], [node for node in late if self.stored[node][0] < k], self.isometries[k])
        return {node: self.stored[node][1] for node in nodes}

    def advance(
        self, l: int, isometry: StoredBlocks | None = None, readings: Readings = _NO_READINGS
    ) -> dict[Environment, list[complex]]:
        """Take the nodes through step `l`, and give the values of `readings` of nodes that go on past it.

        The step's isometry may be given where it is nearer at hand.
        """
        born = [node for node in self.graph.born.get(l, ()) if node.due > l]
        self.get([*readings, *(parent for node in born for parent in node.parents.values())], l - 1)
        going = [node for node, (k, _) in self.stored.items() if k == l - 1 and node.due > l]
        if self._bytes(l, *(node.recipe for node in born + going)) > self.capacity:
            going.sort(key=lambda node: node.due)
            while going and self._bytes(l, *(node.recipe for node in born + going)) > self.capacity:
                going.pop()
            going += [node for node in readings if node not in going]
        isometry = self.isometries[l] if isometry is None else isometry
        return self._run(l, born, going, isometry, readings, prune=True)

    def rebuild(self, l: int) -> None:
        """Make the nodes that step `l` and later ones read, from the isometries alone."""
        pending = [node for node in self.graph.nodes.values() if node.step < l <= node.due]
        needed = set(pending)
        while pending:
            pending += (new := set(pending.pop().parents.values()) - needed)
            needed |= new
        born = {k: [node for node in nodes if node in needed] for k, nodes in self.graph.born.items()}
        part = Environments(
            Graph(born=born), self.structures, self.isometries, self.runner, self.dtype, self.capacity
        )
        for k in range(min((node.step for node in needed), default=l), l):
            self.runner.place_for(k, self.structures[k].h, self.structures[k].largest, part.nbytes)
            part.advance(k)
        self.stored = part.stored

    @cached_property
    def digest(self) -> np.ndarray:
        """Equal for graphs whose nodes are numbered and made alike."""
        digest = hashlib.blake2b(digest_size=16)
        for node in self.graph.nodes.values():
            digest.update(
                repr((node.step, [x.index for x in node.parents.values()])).encode() + node.recipe.key
            )
        return np.frombuffer(digest.digest(), np.uint8)

    def _run(
        self,
        l: int,
        born: list[Environment],
        going: list[Environment],
        isometry: StoredBlocks,
        readings: Readings = _NO_READINGS,
        prune: bool = False,
    ) -> dict[Environment, list[complex]]:
        structure = self.structures[l]
        tasks = [
            self._task(
                l, node, node.recipe, isometry, {p: self.stored[x][1] for p, x in node.parents.items()}
            )
            for node in born
        ]
        for node in going:
            channel = passing(
                structure.group, structure.site, node.recipe.rank, node.recipe.count, node.recipe.signs
            )
            tasks.append(self._task(l, node, channel, isometry, {0: self.stored.pop(node)[1]}))
            if node in readings:
                tasks.append(_with_readings(tasks.pop(), readings[node]))
        if prune:
            self.stored = {node: value for node, value in self.stored.items() if node.due > l}
        values = {}
        for node, (blocks, found) in zip(born + going, self.runner.run(tasks)):
            self.stored[node], values[node] = (l, blocks), found
        return values

    def _task(
        self,
        l: int,
        node: Environment,
        channel: Channel,
        isometry: StoredBlocks,
        parents: dict[Any, StoredBlocks],
    ) -> Task:
        structure, size = self.structures[l], self._bytes(l, channel)
        largest, ranks = structure.largest, len(structure.group.fuse(channel.rank, channel.rank))
        working = int((3 + channel.count * (1.5 + ranks / 4)) * largest**2)
        if isinstance(isometry, SparseBlocks):
            working = sparse_contractions.temporary_entries(structure, [channel])
        flops = max(0.0, 4.0 * largest * size / self.dtype.itemsize - _UNDER_THE_GIL * len(structure.sizes))
        arguments = (structure, channel, self.dtype)
        inputs = {"T": isometry, **parents}
        return Task(_carry, inputs, arguments, flops, working * self.dtype.itemsize, size, node.due)

    def _bytes(self, l: int, *channels: Channel) -> int:
        structure = self.structures[l]
        return self.dtype.itemsize * sum(
            c.count * structure.elements(c.rank, bool(c.signs)) for c in channels
        )


def _with_readings(task: Task, readings: Sequence[Reading]) -> Task:
    inputs = {**task.inputs, **{("form", place): reading.form for place, reading in enumerate(readings)}}
    channels = [(reading.channel, reading.number) for reading in readings]
    return task._replace(inputs=inputs, arguments=(*task.arguments, channels), working=task.working * 4 // 3)


def _carry(
    backend: Backend,
    inputs: Inputs,
    output: Output,
    structure: BlockStructure,
    channel: Channel,
    dtype: Any,
    readings: Sequence[tuple[Channel, int]] = (),
) -> list[complex]:
    operators = [contractions.Carried(channel, inputs)]
    for place, (read, number) in enumerate(readings):
        wanted = {key for n, key in inputs["form", place] if n == number}
        operators.append(contractions.Carried(read, dict.fromkeys(read.parents, inputs[0]), wanted))
    values: list[complex] = [0.0] * len(readings)
    carry = sparse_contractions.carry if isinstance(inputs["T"], SparseBlocks) else contractions.carry
    for place, key, block in carry(backend, structure, inputs["T"], operators, dtype):
        if place:
            values[place - 1] += backend.inner(inputs["form", place - 1][readings[place - 1][1], key], block)
        else:
            output[key] = block
        del block
    return values
