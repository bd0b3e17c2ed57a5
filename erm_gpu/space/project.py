"""The matrix of an operator within a set of ground states."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from erm_backends import NUMPY, Array, Backend, Piece
from erm_gpu.dense.carrier import Carrier
from erm_gpu.dense.network import Network
from erm_gpu.dense.tasks import Runner
from erm_gpu.space.chain import Cell, Chain, Frame
from erm_gpu.symmetry.channels import Decomposition


def carry_to_end(
    chain: Chain, runner: Runner, network: Network, steps: Sequence[int], split: Decomposition, dtype: Any
) -> list[Any]:
    """The blocks of each last channel of an operator, in the last basis."""
    end = len(chain.order)
    nodes = list(network.lay(steps, split.layers).values())
    network.graph.read(end, nodes)
    carrier = Carrier(network.graph, chain.layouts, chain.isometries, runner, dtype)
    for l in range(steps[0], end):
        runner.place_for(l, chain.layouts[l], carrier.nbytes)
        carrier.advance(l)
    held = carrier.get(nodes, end - 1)
    return [held[node] for node in nodes]


def expand(
    backend: Backend,
    chain: Chain,
    cells: Sequence[Cell],
    split: Decomposition,
    blocks: Sequence[Any],
    dtype: Any,
) -> Array:
    """Reduced matrix elements as a stack of one matrix on `cells`."""
    group, sizes = chain.symmetry.group, chain.layouts[-1].sizes
    place = {cell: index for index, cell in enumerate(cells)}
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
    heights = [sizes[irrep] for irrep, _ in cells]
    return backend.assemble(1, heights, heights, pieces, dtype)


def in_frame(frame: Frame, split: Decomposition, blocks: Sequence[Any], dtype: Any) -> np.ndarray:
    """Reduced matrix elements as the matrix between the states of `frame`."""
    cells = list(dict.fromkeys(cell for part in frame.parts for cell in part.cells))
    matrix = expand(NUMPY, frame.chain, cells, split, blocks, dtype)[0]
    if all(part.vectors is None for part in frame.parts):
        return matrix
    vectors = frame.times(np.eye(frame.size))
    basis = np.vstack([vectors[cell] for cell in cells])
    return basis.conj().T @ matrix @ basis
