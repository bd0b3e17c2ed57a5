"""A chain of isometries, and states in its last basis."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from erm_gpu.dense.layout import Layout, count_states
from erm_gpu.runtime.local import LocalRunner
from erm_gpu.symmetry.groups import Irrep
from erm_gpu.symmetry.symmetry import Symmetry, site_states

Cell = tuple[Irrep, int]
"""An irrep and one of its states: the basis vectors of a bond that have these quantum numbers."""

Vectors = dict[Cell, Any]
"""Some vectors of a bond, as the columns of one matrix for each cell; a missing cell is zero."""


@dataclass(frozen=True, eq=False)
class Link:
    """One T on the host, seen state by state. Coupling coefficients are applied, never stored."""

    layout: Layout
    blocks: Mapping[Irrep, Any]

    def entries(self, cell: Cell) -> Iterator[tuple[int, Cell, float, Any]]:
        """(site state, cell of the previous bond, coefficient, matrix) for all that makes up `cell`."""
        layout, (total, place) = self.layout, cell
        group = layout.group
        block = self.blocks.get(total)
        for slot, (irrep, multiplet) in enumerate(layout.slots[total]):
            span = layout.rows(total, slot)
            matrix = _identity_rows(span, layout.sizes[total]) if block is None else block[span]
            for state, (s, n) in enumerate(site_states(group, layout.site)):
                if s == multiplet:
                    m = group.uncouple(irrep, layout.site[s], n, total, place)
                    if m is not None and (value := group.couple(irrep, m, layout.site[s], n, total)[1]):
                        yield state, (irrep, m), value, matrix

    def pull(self, vectors: Vectors) -> list[Vectors]:
        """For each state of the site, the vectors of the previous bond that go with it."""
        pulled: list[Vectors] = [{} for _ in site_states(self.layout.group, self.layout.site)]
        for cell, columns in vectors.items():
            for state, left, value, matrix in self.entries(cell):
                part = matrix @ columns if value == 1 else value * (matrix @ columns)
                pulled[state][left] = pulled[state][left] + part if left in pulled[state] else part
        return pulled


def _identity_rows(span: slice, order: int) -> Any:
    if order <= 64:
        return np.eye(order)[span]
    from scipy.sparse import eye_array

    return eye_array(span.stop - span.start, order, k=span.start, format="csr")


@dataclass(frozen=True, eq=False)
class Chain:
    """T_1 … T_p. Step l adds site `order[l]`, and the last bond is open."""

    symmetry: Symmetry
    order: Sequence[int]
    layouts: Sequence[Layout]
    isometries: Sequence[Any]
    """The blocks of each T, as a runner's handle."""
    dtype: np.dtype
    sparse: bool = False
    """The blocks are those of `SparseBackend`."""

    @cached_property
    def step_of(self) -> dict[int, int]:
        return {site: step for step, site in enumerate(self.order)}

    @cached_property
    def widest(self) -> int:
        """The most states in any bond."""
        return max(count_states(layout.group, layout.sizes) for layout in self.layouts)

    def link(self, l: int) -> Link:
        held = self.isometries[l]
        blocks = (
            {key: array.matrices[0] for key, array in held.place[1].items()} if self.sparse else dict(held)
        )
        return Link(self.layouts[l], blocks)

    def cells(self, l: int = -1) -> list[Cell]:
        group = self.symmetry.group
        return [(irrep, m) for irrep in self.layouts[l].sizes for m in range(group.dimension(irrep))]

    def frame(self, cells: Sequence[Cell]) -> "Frame":
        """All states of these cells of the last bond."""
        return Frame(self, tuple(Part(cell, self.layouts[-1].sizes[cell[0]], cell) for cell in cells))


def as_sparse(chain: Chain) -> Chain:
    """A chain of SciPy's sparse blocks, made ready to be measured in that form."""
    store = LocalRunner.sparse().store
    held = [
        store.hold({key: store.host.upload(x) for key, x in blocks.items()}) for blocks in chain.isometries
    ]
    return replace(chain, isometries=held, sparse=True)


class Part(NamedTuple):
    """`size` orthonormal states: all of one cell if `vectors` is None."""

    label: Cell | None
    """Their quantum numbers under the symmetry of the solve, if they have any."""
    size: int
    cell: Cell | None = None
    vectors: Vectors | None = None

    def times(self, matrix: np.ndarray) -> Vectors:
        """Linear combinations of the states."""
        if self.vectors is None:
            assert self.cell is not None
            return {self.cell: matrix}
        return {cell: columns @ matrix for cell, columns in self.vectors.items()}

    @property
    def cells(self) -> list[Cell]:
        return [self.cell] if self.cell is not None else list(self.vectors or ())


@dataclass(frozen=True, eq=False)
class Frame:
    """An orthonormal basis of some ground states: the states of `parts`, in turn."""

    chain: Chain
    parts: tuple[Part, ...]

    @cached_property
    def size(self) -> int:
        return sum(part.size for part in self.parts)

    @property
    def dtype(self) -> np.dtype:
        arrays = [x for part in self.parts for x in (part.vectors or {}).values()]
        return np.result_type(np.float64, self.chain.dtype, *{x.dtype for x in arrays})

    def spans(self) -> Iterator[tuple[Part, slice]]:
        start = 0
        for part in self.parts:
            yield part, slice(start, start + part.size)
            start += part.size

    def times(self, matrix: np.ndarray) -> Vectors:
        """The combinations of the states that the columns of `matrix` give."""
        total: Vectors = {}
        for part, span in self.spans():
            if matrix[span].any():
                for cell, columns in part.times(matrix[span]).items():
                    total[cell] = total[cell] + columns if cell in total else columns
        return total

    def combined(self, matrix: np.ndarray) -> "Frame":
        """The frame of the orthonormal columns of `matrix`."""
        labels = {part.label for part, span in self.spans() if matrix[span].any()}
        label = labels.pop() if len(labels) == 1 else None
        return replace(self, parts=(Part(label, matrix.shape[1], None, self.times(matrix)),))
