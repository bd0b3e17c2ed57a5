"""Unit cells in rows, and the translates of a pattern of sites on them."""

import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from erm_gpu.errors import ErmError, choose
from erm_gpu.hamiltonian.inputs import integer, show

MAX_SITES = 1_000_000

Boundary = str | Sequence[str]
Pattern = Sequence[Sequence[int]]
"""Sites as (cell offset along each direction ..., site in the cell)."""

_BOUNDARIES: dict[int, dict[str, tuple[bool, ...]]] = {
    1: {"open": (False,), "ring": (True,), "periodic": (True,)},
    2: {"open": (False, False), "cylinder": (True, False), "torus": (True, True), "periodic": (True, True)},
}


@dataclass(frozen=True)
class Grid:
    """Site s of cell (x, y) has the label s + basis * (x + lx * y)."""

    shape: tuple[int, ...]
    periodic: tuple[bool, ...]
    basis: int = 1

    def cells(self) -> list[tuple[int, ...]]:
        return [cell[::-1] for cell in itertools.product(*map(range, self.shape[::-1]))]

    def translates(self, *patterns: Pattern) -> tuple[tuple[int, ...], ...]:
        """Each pattern at each cell, row by row, except where it would cross an open edge."""
        placed = (
            [self._label(cell, site) for site in pattern] for cell in self.cells() for pattern in patterns
        )
        return tuple(tuple(sites) for sites in placed if min(sites) >= 0)

    def _label(self, cell: tuple[int, ...], site: Sequence[int]) -> int:
        label, stride = site[-1], self.basis
        for start, offset, length, periodic in zip(cell, site, self.shape, self.periodic):
            if not periodic and not 0 <= start + offset < length:
                return -1
            label += stride * ((start + offset) % length)
            stride *= length
        return label

    def describe(self) -> str:
        """Such as "6x6 torus"."""
        names = (name for name, flags in _BOUNDARIES[len(self.shape)].items() if flags == self.periodic)
        return f"{'x'.join(map(str, self.shape))} {next(names, 'periodic in y')}"


def make_grid(shape: Sequence[Any], boundary: Boundary, basis: int = 1) -> Grid:
    """A grid from a user's lengths and boundary."""
    lengths = tuple(integer(length, "The length of a lattice", 1) for length in shape)
    if basis * math.prod(lengths) > MAX_SITES:
        raise ErmError(f"A lattice of size {show(lengths)} has more than the limit of {MAX_SITES:,} sites.")
    return Grid(lengths, periodic_directions(boundary, len(lengths)), basis)


def periodic_directions(boundary: Boundary, count: int) -> tuple[bool, ...]:
    if isinstance(boundary, str) and "," in boundary:
        boundary = boundary.split(",")
    if not isinstance(boundary, (list, tuple)):
        return _BOUNDARIES[count][choose("boundary", boundary, _BOUNDARIES[count])]
    if len(boundary) != count:
        raise ErmError(f"The boundary {show(boundary)} must name {count} direction{'s' * (count > 1)}.")
    return tuple(choose("boundary", word, ("open", "periodic")) == "periodic" for word in boundary)


def parse_size(size: Any, count: int) -> tuple[int, ...]:
    """The `count` lengths in "40", "6x6", 40 or (6, 6)."""
    lengths = list(size) if isinstance(size, (list, tuple)) else [size]
    if isinstance(size, str):
        words = [word.strip() for word in re.split("[xX×,]", size)]
        lengths = [int(word) for word in words] if all(re.fullmatch("[0-9]{1,18}", w) for w in words) else []
    if len(lengths) != count:
        example = "one length, such as 40" if count == 1 else "two lengths, such as 6x6"
        raise ErmError(f"The size must be {example}, not {show(size)}.")
    return tuple(integer(length, "The length of a lattice", 1) for length in lengths)
