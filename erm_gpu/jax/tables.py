"""What the step functions would do, written down as tables.

The functions of `mps.contractions` run once, on the host, with a backend that only records. Each matrix of an
operator is a numbered tile, and a block is the range of its tiles.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from erm_backends import Piece
from erm_backends.traced import Sums
from erm_gpu.mps import contractions
from erm_gpu.mps.operator_graph import Nodes
from erm_gpu.mps.structure import BlockStructure
from erm_gpu.plan.graph import Ending, Graph, Node
from erm_gpu.symmetry.channels import Channel, passing

Tiles = dict[Node[Channel], dict[contractions.Key, range]]

_NO_TILE = -1
_SUMMAND = np.dtype(
    [(name, np.int32) for name in ("matrix", "row", "column", "tile", "adjoint", "coefficient")]
    + [("factor", complex)]
)


class _Recorder:
    def assemble(
        self, count: int, heights: Sequence[int], widths: Sequence[int], pieces: Sequence[Piece], dtype: Any
    ) -> Sequence[Piece]:
        return pieces


RECORDER: Any = _Recorder()
"""A backend whose block matrices are their pieces."""


class Table(NamedTuple):
    """One step."""

    gamma: np.ndarray
    """The summands of the blocks of γ, which are numbered as the irreps of the structure's `heights`."""
    carried: np.ndarray
    """The summands of the new tiles, in the basis before T."""
    sides: np.ndarray
    """For each new tile, the blocks of T on its left and on its right."""


def record(
    graph: Graph[Channel],
    structures: Sequence[BlockStructure],
    endings: Sequence[Sequence[Ending[Channel]]],
    offsets: Mapping[Node[Channel] | int, int | None],
) -> tuple[list[Table], Tiles]:
    """The table of each step, and the nodes after the last.

    A node or a term's index that has an offset stands for the sum of its channel's operators, times the
    traced coefficients from that offset on.
    """
    tables: list[Table] = []
    stored: Tiles = {}
    for l, structure in enumerate(structures):
        place = {irrep: number for number, irrep in enumerate(structure.heights)}
        gamma = [
            summands(
                contractions.gamma(RECORDER, structure, irrep, [(last, _of(nodes, stored))], float),
                number,
                offsets.get(term),
            )
            for term, last, nodes in endings[l]
            for irrep, number in place.items()
        ]
        carried: list[np.ndarray] = []
        sides: list[tuple[int, int]] = []
        after: Tiles = {}
        for node in [node for node in (*stored, *graph.born.get(l, ())) if node.due > l]:
            channel, offset = node.recipe, offsets.get(node)
            count = channel.count if offset is None else 1
            parents = {0: stored[node]} if node in stored else _of(node.parents, stored)
            if node in stored:
                channel, offset = (
                    passing(structure.group, structure.site, channel.rank, count, channel.signs),
                    None,
                )
            after[node] = {}
            # With no isometry, `carry` gives the operator before T.
            operator = contractions.Carried(channel, parents)
            for _, (bra, ket), pieces in contractions.carry(RECORDER, structure, {}, [operator], float):
                carried.append(summands(pieces, len(sides), offset))
                after[node][bra, ket] = range(len(sides), len(sides) + count)
                sides += [(place[bra], place[ket])] * count
        tables.append(Table(_joined(gamma), _joined(carried), np.array(sides, np.int32).reshape(-1, 2)))
        stored = after
    return _pruned(tables), stored


def summands(pieces: Sequence[Piece] | None, first: int = 0, offset: int | None = None) -> np.ndarray:
    """Those of a recorded stack whose first matrix has the number `first`."""
    found = []
    for row, column, weights, tiles, adjoint in pieces or ():
        for new, old in np.argwhere(weights).tolist():
            matrix, coefficient = (first + new, 0) if offset is None else (first, offset + new)
            tile = _NO_TILE if tiles is None else tiles[old]
            found.append((matrix, row, column, tile, adjoint, coefficient, weights[new, old]))
    return np.array(found, _SUMMAND)


def pack(steps: Sequence[np.ndarray], matrices: int, cells: int, tiles: int, dtype: np.dtype) -> Sums:
    """The summands of several steps, padded to one shape and stacked. Padding has the factor 0."""
    shape = (len(steps), matrices, cells, cells)
    every = _joined(steps)
    numbers = np.repeat(np.arange(len(steps)), [len(found) for found in steps])
    cell = np.ravel_multi_index((numbers, every["matrix"], every["row"], every["column"]), shape)
    order = cell.argsort(kind="stable")
    every, cell = every[order], cell[order]
    turn = np.arange(len(cell)) - cell.searchsorted(cell)
    depth = int(turn.max(initial=0)) + 1

    def table(values: np.ndarray, dtype: Any) -> np.ndarray:
        flat = np.zeros((np.prod(shape), depth), dtype)
        flat[cell, turn] = values
        return flat.reshape(*shape, depth)

    tile = np.where(every["tile"] == _NO_TILE, 0, 1 + every["tile"] + tiles * every["adjoint"])
    factor = every["factor"] if dtype.kind == "c" else every["factor"].real
    return Sums(table(tile, np.int32), table(factor, dtype), table(every["coefficient"], np.int32))


def _of(nodes: Nodes, stored: Tiles) -> contractions.Parents:
    return {parent: stored[node] for parent, node in nodes.items()}


def _joined(parts: Sequence[np.ndarray]) -> np.ndarray:
    return np.concatenate([np.zeros(0, _SUMMAND), *parts])


def _pruned(tables: Sequence[Table]) -> list[Table]:
    """Without the tiles that nothing reads: a complete basis has many. The last step keeps all of its own."""
    live, pruned = np.arange(len(tables[-1].sides)), []
    for gamma, carried, sides in reversed(tables):
        carried, sides = carried[np.isin(carried["matrix"], live)], sides[live]
        carried["matrix"] = live.searchsorted(carried["matrix"])
        live = np.setdiff1d(np.union1d(gamma["tile"], carried["tile"]), [_NO_TILE])
        for tile in gamma["tile"], carried["tile"]:
            tile[:] = np.where(tile == _NO_TILE, tile, live.searchsorted(tile))
        pruned.append(Table(gamma, carried, sides))
    return pruned[::-1]
