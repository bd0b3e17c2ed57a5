"""Averages of many operators, in two sweeps that all of them share.

Each operator is cut in two. Its first half is carried forward as in the solve. Its second half is carried
backward from the density matrix, as a linear form on the channels of the cut. Operators with a common
beginning share the first, those with a common end the second, so n² correlators cost about n operators.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from erm_backends import Array, Backend, Piece
from erm_gpu.mps import contractions
from erm_gpu.mps.environments import Environments
from erm_gpu.mps.open_mps import StateBasis
from erm_gpu.mps.operator_graph import Nodes, OperatorGraph
from erm_gpu.mps.structure import BlockStructure
from erm_gpu.runtime.runner import Runner
from erm_gpu.runtime.tasks import Inputs, Output, StoredBlocks, Task
from erm_gpu.symmetry.channels import IDENTITY, Channel, Decomposition, Layer, passing
from erm_gpu.symmetry.groups import Irrep

Laid = tuple[Sequence[int], Decomposition]
"""An operator: the steps that add its sites, and its channels."""

_ONE = np.ones((1, 1))


@dataclass(eq=False)
class _Form:
    """A linear form on the channels of the bond before `step`, with blocks keyed (channel, block)."""

    step: int
    sources: list[tuple[Channel, "_Form", int]]
    """A channel made at `step`, the form that reads it, and its number there."""
    channels: dict[int, tuple[Irrep, int]]
    """The rank and the count of each channel that it reads."""
    until: int
    """It is needed on the bond before this step."""


def averages(
    basis: StateBasis, runner: Runner, operator_graph: OperatorGraph, operators: Sequence[Laid], dtype: Any
) -> list[Any]:
    """The mean over the states of `basis` of each operator."""
    mps, end = basis.mps, len(basis.mps.order)
    forms: dict[Hashable, _Form] = {}
    readings: dict[int, list[tuple[int, _Form, Nodes]]] = defaultdict(list)
    for index, ((steps, split), half) in enumerate(zip(operators, _halves(operators))):
        if split.layers[-1]:
            nodes = operator_graph.add(steps[:half], split.layers[:half])
            operator_graph.graph.read(steps[half], list(nodes.values()))
            readings[steps[half]].append((index, _lay_back(forms, end, steps, split, half), nodes))
    values: list[Any] = [0.0] * len(operators)
    if not readings:
        return values

    def read(l: int, wanted: list[tuple[int, _Form, Nodes]], stored: dict[Any, StoredBlocks]) -> None:
        pairs = [(id(form), {p: id(node) for p, node in nodes.items()}) for _, form, nodes in wanted]
        size = 2 * mps.structures[l].largest ** 2 * np.dtype(dtype).itemsize
        task = Task(_read, {id(key): value for key, value in stored.items()}, (pairs, dtype), 0, size, 0)
        for (index, _, _), value in zip(wanted, runner.run([task])[0][1]):
            values[index] = value

    born = defaultdict(list)
    for form in forms.values():
        born[form.step].append(form)
    last = [key for key in forms if forms[key].step == end]
    roots = [Task(_density, {}, (basis.parts, mps.structures[-1], key, dtype), 0, 0, 0) for key in last]
    live = {form: stored for form, (stored, _) in zip(born[end], runner.run(roots))}
    kept: dict[int, dict[Any, StoredBlocks]] = {}
    for l in range(end - 1, min(readings) - 1, -1):
        runner.place_for(
            l, mps.structures[l].h, mps.structures[l].largest, sum(stored.nbytes for stored in live.values())
        )
        live = _step_back(runner, l, mps.structures[l], mps.isometries[l], born[l], live, dtype)
        if at_once := [reading for reading in readings.get(l, ()) if not reading[2]]:
            read(l, at_once, {form: live[form] for _, form, _ in at_once})
        if later := {form: live[form] for _, form, nodes in readings.get(l, ()) if nodes}:
            kept[l] = later
    del live
    environments = Environments(
        operator_graph.graph, mps.structures, mps.isometries, runner, dtype, runner.capacity
    )
    for l in range(min(operator_graph.graph.born, default=end), max(kept, default=0)):
        runner.place_for(l, mps.structures[l].h, mps.structures[l].largest, environments.nbytes)
        environments.advance(l)
        if l + 1 in kept:
            wanted = [reading for reading in readings[l + 1] if reading[2]]
            nodes_held = environments.get((node for _, _, nodes in wanted for node in nodes.values()), l)
            read(l + 1, wanted, {**kept.pop(l + 1), **nodes_held})
    return values


def _halves(operators: Sequence[Laid]) -> list[int]:
    """How many of each operator's sites go forward."""
    first = Counter(steps[0] for steps, _ in operators)
    last = Counter(steps[-1] for steps, _ in operators)
    # With many first sites and one last, only the backward sweep has anything to share.
    return [
        0 if len(steps) == 2 and last[steps[1]] >= 4 * first[steps[0]] else len(steps) // 2
        for steps, _ in operators
    ]


def _lay_back(
    forms: dict[Hashable, _Form], end: int, steps: Sequence[int], split: Decomposition, half: int
) -> _Form:
    """The form of an operator's layers from `half` on. The roots are components of the density matrix."""
    readers = [
        (forms.setdefault((channel.rank, component), _Form(end, [], {0: (channel.rank, 1)}, end)), 0)
        for channel, component in zip(split.layers[-1], split.components)
    ]
    for position in range(len(steps) - 1, half - 1, -1):
        l, layer = steps[position], split.layers[position]
        key = (l, *(channel.key for channel in layer), *readers)
        if key not in forms:
            forms[key] = _new_form(l, layer, readers, split.identities[position])
        for form, _ in readers:
            form.until = min(form.until, l + 1)
        count = len(split.layers[position - 1]) if position else 0
        readers = [(forms[key], number) for number in [*range(count), IDENTITY]]
    return forms[key]


def _new_form(l: int, layer: Layer, readers: list[tuple[_Form, int]], identity: Channel) -> _Form:
    sources = [
        (channel, form, number)
        for channel, (form, number) in zip([*layer, identity], readers)
        if number in form.channels
    ]
    ports = [source.port for channel, _, _ in sources for source in channel.sources]
    return _Form(l, sources, {port.parent: (port.rank, port.count_) for port in ports}, l)


def _step_back(
    runner: Runner,
    l: int,
    structure: BlockStructure,
    isometry: StoredBlocks,
    born: list[_Form],
    live: dict[_Form, StoredBlocks],
    dtype: Any,
) -> dict[_Form, StoredBlocks]:
    itemsize = np.dtype(dtype).itemsize
    joined = structure.keeping({irrep: sum(heights) for irrep, heights in structure.heights.items()})

    def task(form: _Form, sources: list[tuple[Channel, _Form, int, int | None]]) -> Task:
        inputs = {"T": isometry} | {id(reader): live[reader] for _, reader, _, _ in sources}
        names = [(channel, id(reader), number, target) for channel, reader, number, target in sources]
        size = (
            itemsize
            * sum(count * joined.elements(rank, False) for rank, count in form.channels.values())
            // 3
        )
        working = (
            3
            * itemsize
            * structure.largest**2
            * max([count for _, count in form.channels.values()], default=1)
        )
        return Task(_back, inputs, (structure, names, dtype), structure.largest * size, working, size, -l)

    going = [form for form in live if form.until <= l]
    tasks = [task(form, [(*source, None) for source in form.sources]) for form in born]
    for form in going:
        channels = {
            n: passing(structure.group, structure.site, *shape, None) for n, shape in form.channels.items()
        }
        tasks.append(task(form, [(channel, form, n, n) for n, channel in channels.items()]))
    live.clear()
    return {form: stored for form, (stored, _) in zip(born + going, runner.run(tasks))}


class _OneChannel:
    """The blocks of one channel of a form."""

    def __init__(self, blocks: Any, number: int):
        self.blocks, self.number = blocks, number

    def __iter__(self) -> Any:
        return (key for number, key in self.blocks if number == self.number)

    def __getitem__(self, key: contractions.Key) -> Array:
        return self.blocks[self.number, key]


def _back(
    backend: Backend,
    inputs: Inputs,
    output: Output,
    structure: BlockStructure,
    sources: list[Any],
    dtype: Any,
) -> None:
    total: dict[Any, Array] = {}
    for channel, name, number, target in sources:
        dual: Any = _OneChannel(inputs[name], number)
        for (parent, key), piece in contractions.carry_back(
            backend, structure, inputs["T"], channel, dual, dtype
        ):
            place = (parent if target is None else target, key)
            count, (_, height, width) = len(piece.weights), piece.stack.shape  # type: ignore[union-attr]
            before = [Piece(0, 0, np.eye(count), total[place])] if place in total else []
            total[place] = backend.assemble(count, [height], [width], [*before, piece], dtype)
    for place in list(total):
        output[place] = total.pop(place)


def _density(
    backend: Backend,
    inputs: Inputs,
    output: Output,
    parts: Any,
    structure: BlockStructure,
    key: tuple[Irrep, int],
    dtype: Any,
) -> None:
    """The form that takes one component of a tensor operator to its mean over the states."""
    (rank, component), group = key, structure.group
    weight = 1 / sum(part.size for part in parts)
    identities: dict[contractions.Key, float] = defaultdict(float)
    pieces: dict[contractions.Key, list[Piece]] = defaultdict(list)
    for part in parts:
        for ket, m in part.labels:
            for bra in group.fuse(ket, rank):
                state, value = group.couple(ket, m, rank, component, bra)
                if not value or (bra, state) not in part.labels:
                    continue
                if part.vectors is None:
                    identities[bra, ket] += value
                else:
                    rows, columns = (
                        backend.upload(part.vectors[x][None].astype(dtype)) for x in ((bra, state), (ket, m))
                    )
                    outer = backend.matmul(rows, columns, adjoint_b=True)
                    pieces[bra, ket].append(Piece(0, 0, value * weight * _ONE, outer))
    for block, value in identities.items():
        # Over a whole multiplet the coefficients of a rank above 0 cancel.
        if abs(value) > 1e-11:
            pieces[block].append(Piece(0, 0, value * weight * _ONE, None))
    for (bra, ket), found in pieces.items():
        output[0, (bra, ket)] = backend.assemble(
            1, [structure.sizes[bra]], [structure.sizes[ket]], found, dtype
        )


def _read(backend: Backend, inputs: Inputs, output: Output, pairs: list[Any], dtype: Any) -> list[Any]:
    """Each form applied to its channels: Σ conj(form) * channel."""
    by_form = defaultdict(list)
    for index, (name, nodes) in enumerate(pairs):
        by_form[name].append((index, nodes))
    values: list[Any] = [0.0] * len(pairs)
    for name, readers in by_form.items():
        for number, key in inputs[name]:
            dual = inputs[name][number, key]
            _, height, width = dual.shape
            for index, nodes in readers:
                if number == IDENTITY:
                    block = backend.assemble(1, [height], [width], [Piece(0, 0, _ONE, None)], dtype)
                elif key in inputs[nodes[number]]:
                    block = inputs[nodes[number]][key]
                else:
                    continue
                values[index] = values[index] + backend.inner(dual, block)
    return values
