"""Pure functions from blocks to blocks. The solve, the observables and the traced JAX path all use them.

An operator is a mapping from (bra irrep, ket irrep) to a stack of matrices; a missing block is zero. An
isometry is a mapping from irreps to matrices; a missing block is the identity.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from erm_backends import Array, Backend, Piece
from erm_backends.contraction import first_pair
from erm_gpu.mps.structure import BlockStructure
from erm_gpu.symmetry.channels import IDENTITY, Channel
from erm_gpu.symmetry.groups import Irrep

Key = tuple[Irrep, Irrep]
Blocks = Mapping[Any, Array]
Parents = Mapping[int, Blocks]
Summand = tuple[int, int, Any, int, Key, bool]
"""The bra slot, the ket slot, the weights, the parent, its block, and whether to take its adjoint."""

_ALL = slice(None)
_SMALL = 96
"""Up to this order, one product with zeros in it is quicker than several without."""


def gamma(
    backend: Backend,
    structure: BlockStructure,
    irrep: Irrep,
    terms: Sequence[tuple[Channel, Parents]],
    dtype: Any,
) -> Array | None:
    """One block of γ from the last channels of the terms that are complete; None if it is zero."""
    pieces = [
        piece
        for channel, parents in terms
        for piece in _pieces(recipe(structure, channel, irrep, irrep), parents)
    ]
    heights = structure.heights[irrep]
    return backend.assemble(1, heights, heights, pieces, dtype) if pieces else None


def carry(
    backend: Backend,
    structure: BlockStructure,
    isometry: Blocks,
    channel: Channel,
    parents: Parents,
    dtype: Any,
) -> Iterator[tuple[Key, Array]]:
    """The blocks of T† (Σ parent ⊗ site operator) T."""
    for ket in structure.sizes:
        right = isometry.get(ket)
        products: dict[Any, Array] = {}
        for bra in structure.group.fuse(ket, channel.rank):
            if bra not in structure.sizes or (channel.signs and bra < ket):
                continue
            summands = recipe(structure, channel, bra, ket)
            heights, widths = structure.heights[bra], structure.heights[ket]
            left = right if bra == ket else isometry.get(bra)
            if right is not None and sum(widths) > _SMALL:
                pieces = _times(backend, structure, (bra, ket), right, summands, parents, products, dtype)
                if pieces:
                    half = backend.assemble(channel.count, heights, [right.shape[1]], pieces, dtype)
                    if bra == ket and channel.signs and right.shape[1] >= 2 * backend.panel:
                        yield (bra, ket), _mirrored(backend, right, half, channel.signs, dtype)
                    else:
                        yield (bra, ket), _sandwich(backend, left, half, None)
            elif pieces := _pieces(summands, parents):
                middle = backend.assemble(channel.count, heights, widths, pieces, dtype)
                yield (bra, ket), _sandwich(backend, left, middle, right)


def carry_back(
    backend: Backend, structure: BlockStructure, isometry: Blocks, channel: Channel, dual: Blocks, dtype: Any
) -> Iterator[tuple[tuple[int, Key], Piece]]:
    """The adjoint of `carry`: summands, by parent and block, of the D with <dual, carry(E)> = <D, E>."""
    for bra, ket in dual:
        summands = recipe(structure, channel, bra, ket)
        if not summands:
            continue
        stack, left, right = dual[bra, ket], isometry.get(bra), isometry.get(ket)
        halves: dict[int, Array] = {}
        cells: dict[tuple[int, int], Array] = {}
        for row, column, weights, parent, key, _ in summands:
            if column not in halves:
                span = structure.rows(ket, column)
                halves[column] = (
                    backend.window(stack, _ALL, span)
                    if right is None
                    else backend.matmul(stack, backend.window(right, span, _ALL), adjoint_b=True)
                )
            if (row, column) not in cells:
                span = structure.rows(bra, row)
                cells[row, column] = (
                    backend.window(halves[column], span, _ALL)
                    if left is None
                    else backend.matmul(backend.window(left, span, _ALL), halves[column])
                )
            yield (parent, key), Piece(0, 0, weights.conj().T, cells[row, column])


def recipe(structure: BlockStructure, channel: Channel, bra: Irrep, ket: Irrep) -> tuple[Summand, ...]:
    """What block (bra, ket) of a channel is made of, in the basis before T."""
    place = (bra, ket, structure.slots[bra], structure.slots[ket])
    found = channel.recipes.get(place)
    if found is None:
        found = channel.recipes[place] = _recouple(structure, channel, bra, ket)
    return found


def _recouple(structure: BlockStructure, channel: Channel, bra: Irrep, ket: Irrep) -> tuple[Summand, ...]:
    group, site = structure.group, structure.site
    rows = {slot: row for row, slot in enumerate(structure.slots[bra])}
    found: dict[tuple[int, int, int, Key, bool], Any] = {}
    for column, (j, s) in enumerate(structure.slots[ket]):
        for port, s_bra, s_ket, site_rank, weights in channel.sources:
            for j_bra in group.fuse(j, port.rank) if s_ket == s else ():
                if (j_bra, s_bra) not in rows:
                    continue
                factor: Any = group.recouple(
                    (j, site[s], ket), (port.rank, site_rank, channel.rank), (j_bra, site[s_bra], bra)
                )
                if abs(factor) < 1e-15:
                    continue
                mirrored = port.adjoint or (port.signs is not None and j_bra < j)
                scaled = weights
                if mirrored:
                    factor *= group.adjoint_factor(j_bra, j)
                    if port.signs and min(port.signs) < 0:
                        scaled = weights * np.array([port.signs])
                scaled = scaled if factor == 1 else scaled * factor
                place = (
                    rows[j_bra, s_bra],
                    column,
                    port.parent,
                    (j, j_bra) if mirrored else (j_bra, j),
                    mirrored,
                )
                found[place] = found[place] + scaled if place in found else scaled
    return tuple((*place[:2], weights, *place[2:]) for place, weights in found.items())


def _pieces(summands: Sequence[Summand], parents: Parents) -> list[Piece]:
    return [
        Piece(row, column, weights, None if parent == IDENTITY else parents[parent][key], adjoint)
        for row, column, weights, parent, key, adjoint in summands
        if parent == IDENTITY or key in parents[parent]
    ]


def _sandwich(backend: Backend, left: Array | None, middle: Array, right: Array | None) -> Array:
    """left† middle right, in the order that opt_einsum plans for shapes of about this size."""
    if left is not None and right is not None and left is not right:
        (a, i), (b, j) = map(_rounded, left.shape), map(_rounded, right.shape)
        if first_pair("ai,ab,bj->ij", (a, i), (a, b), (b, j)) == {0, 1}:
            return backend.matmul(backend.matmul(left, middle, adjoint_a=True), right)
    if right is not None:
        middle = backend.matmul(middle, right)
    return middle if left is None else backend.matmul(left, middle, adjoint_a=True)


def _mirrored(backend: Backend, left: Array, half: Array, signs: Sequence[int], dtype: Any) -> Array:
    """left† half, which is `signs` times its adjoint, from the panels on and below the diagonal."""
    size, pieces = left.shape[1], []
    count = min(8, size // backend.panel)
    spans = [slice(*ends) for ends in pairwise(size * k // count for k in range(count + 1))]
    same, mirror = np.eye(len(signs)), np.diag(np.array(signs, float))
    for i, span in enumerate(spans):
        columns = backend.window(half, _ALL, slice(0, span.stop))
        strip = backend.matmul(backend.window(left, _ALL, span), columns, adjoint_a=True)
        cells = [backend.window(strip, _ALL, other) for other in spans[: i + 1]]
        pieces += [Piece(i, j, same, cell) for j, cell in enumerate(cells)]
        pieces += [Piece(j, i, mirror, cell, True) for j, cell in enumerate(cells[:-1])]
    sizes = [span.stop - span.start for span in spans]
    return backend.assemble(len(signs), sizes, sizes, pieces, dtype)


def _rounded(size: int) -> int:
    return 1 << (size - 1).bit_length()


def _times(
    backend: Backend,
    structure: BlockStructure,
    block: Key,
    right: Array,
    summands: Sequence[Summand],
    parents: Parents,
    products: dict[Any, Array],
    dtype: Any,
) -> list[Piece]:
    """The pieces of (block) @ right, with one matrix product for each cell that is not zero.

    A cell with one summand needs a product that other bra irreps need too, and shares it by `products`.
    """
    cells: dict[tuple[int, int], list[Summand]] = {}
    for summand in summands:
        if summand[3] == IDENTITY or summand[4] in parents[summand[3]]:
            cells.setdefault(summand[:2], []).append(summand)
    heights, ket, pieces = structure.heights[block[0]], block[1], []
    for (row, column), cell in cells.items():
        rows = backend.window(right, structure.rows(ket, column), _ALL)
        _, _, weights, parent, key, adjoint = cell[0]
        if len(cell) == 1 and parent != IDENTITY and weights.shape[1] <= weights.shape[0]:
            place = (parent, key, adjoint, column)
            if place not in products:
                products[place] = backend.matmul(parents[parent][key], rows, adjoint_a=adjoint)
            pieces.append(Piece(row, 0, weights, products[place]))
        else:
            parts = [piece._replace(row=0, column=0) for piece in _pieces(cell, parents)]
            mixed = backend.assemble(len(weights), [heights[row]], [rows.shape[0]], parts, dtype)
            pieces.append(Piece(row, 0, np.eye(len(weights)), backend.matmul(mixed, rows)))
    return pieces
