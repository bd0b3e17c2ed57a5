"""From a chain that was solved with the spin flip to one with a block for each Sz."""

from collections import Counter

import numpy as np

from erm_gpu.dense.layout import Layout, join
from erm_gpu.space.chain import Cell, Chain, Link
from erm_gpu.symmetry.groups import Irrep


def unfolded(chain: Chain) -> Chain:
    group, symmetry = chain.symmetry.group, chain.symmetry.abelian
    layouts: list[Layout] = []
    isometries, before = [], {(group.trivial, 0): 0}
    for l, site in enumerate(chain.order):
        sizes: Counter[Irrep] = Counter()
        after = {}
        for cell in chain.cells(l):
            after[cell] = sizes[group.charge(*cell)]
            sizes[group.charge(*cell)] += chain.layouts[l].sizes[cell[0]]
        left = layouts[-1].sizes if layouts else {symmetry.group.trivial: 1}
        layout = join(symmetry.group, left, symmetry.sites[site]).keeping(sizes)
        shapes = {charge: (sum(layout.heights[charge]), size) for charge, size in layout.sizes.items()}
        store = chain.isometries[l].store
        store.make_room(2 * chain.dtype.itemsize * sum(rows * columns for rows, columns in shapes.values()))
        blocks = {charge: np.zeros(shape, chain.dtype) for charge, shape in shapes.items()}
        _fill(blocks, layout, chain.link(l), before, after)
        layouts.append(layout)
        isometries.append(store.hold(blocks))
        before = after
    return Chain(symmetry, chain.order, layouts, isometries, chain.dtype)


def _fill(
    blocks: dict[Irrep, np.ndarray],
    layout: Layout,
    link: Link,
    before: dict[Cell, int],
    after: dict[Cell, int],
) -> None:
    """`before` and `after` say where each cell of the two bonds starts among the states of its charge."""
    group = link.layout.group
    for cell, column in after.items():
        charge = group.charge(*cell)
        for state, left, value, matrix in link.entries(cell):
            slot = layout.slots[charge].index((group.charge(*left), state))
            row, (height, width) = layout.rows(charge, slot).start + before[left], matrix.shape
            part = matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
            np.multiply(part, value, out=blocks[charge][row : row + height, column : column + width])
