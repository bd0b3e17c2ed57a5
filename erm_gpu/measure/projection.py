"""The matrix of an operator within a set of ground states."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from erm_backends import NUMPY, Array, Backend, Piece
from erm_gpu.mps.environments import Environments
from erm_gpu.mps.open_mps import OpenMPS, StateBasis, StateLabel
from erm_gpu.mps.operator_graph import OperatorGraph
from erm_gpu.progress import track
from erm_gpu.runtime.runner import Runner
from erm_gpu.symmetry.channels import Decomposition


def carry_to_end(
    mps: OpenMPS,
    runner: Runner,
    operator_graph: OperatorGraph,
    steps: Sequence[int],
    split: Decomposition,
    dtype: Any,
) -> list[Any]:
    """The blocks of each last channel of an operator, in the last basis."""
    end = len(mps.order)
    nodes = list(operator_graph.add(steps, split.layers).values())
    operator_graph.graph.read(end, nodes)
    environments = Environments(operator_graph.graph, mps.structures, mps.isometries, runner, dtype)
    for l in track(range(steps[0], end), "Measuring"):
        runner.place_for(l, mps.structures[l].h, mps.structures[l].largest, environments.nbytes)
        environments.advance(l)
    stored = environments.get(nodes, end - 1)
    return [stored[node] for node in nodes]


def expand(
    backend: Backend,
    mps: OpenMPS,
    labels: Sequence[StateLabel],
    split: Decomposition,
    blocks: Sequence[Any],
    dtype: Any,
) -> Array:
    """Reduced matrix elements as a stack of one matrix on `labels`."""
    group, sizes = mps.symmetry.group, mps.structures[-1].sizes
    place = {label: index for index, label in enumerate(labels)}
    pieces = []
    for channel, component, reduced in zip(split.layers[-1], split.components, blocks):
        for (ket, m), column in place.items():
            for bra in group.fuse(ket, channel.rank):
                if (bra, ket) in reduced:
                    state, value = group.couple(ket, m, channel.rank, component, bra)
                    if value and (bra, state) in place:
                        pieces.append(
                            Piece(place[bra, state], column, np.full((1, 1), value), reduced[bra, ket])
                        )
    heights = [sizes[irrep] for irrep, _ in labels]
    return backend.assemble(1, heights, heights, pieces, dtype)


def in_basis(basis: StateBasis, split: Decomposition, blocks: Sequence[Any], dtype: Any) -> np.ndarray:
    """Reduced matrix elements as the matrix between the states of `basis`."""
    labels = list(dict.fromkeys(label for part in basis.parts for label in part.labels))
    matrix = expand(NUMPY, basis.mps, labels, split, blocks, dtype)[0]
    if all(part.vectors is None for part in basis.parts):
        return matrix
    vectors = basis.times(np.eye(basis.size))
    columns = np.vstack([vectors[label] for label in labels])
    return columns.conj().T @ matrix @ columns
