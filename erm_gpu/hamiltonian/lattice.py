"""Where the sites are, and which of them are neighbours."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np


@dataclass(frozen=True, eq=False)
class Lattice:
    """Sites 0 to n - 1 in space. These fields are all that a saved run keeps of it."""

    name: str
    positions: np.ndarray
    """One row of Cartesian coordinates for each site."""
    periods: np.ndarray
    """One row for each periodic direction: the translation that maps every site to itself."""
    shape: tuple[int, ...] = ()
    """Unit cells along each direction; the first direction is the fastest in the site labels."""
    directions: Mapping[str, tuple[tuple[int, int], ...]] = field(default_factory=dict)
    """The bonds (r, r + e), by the name of their direction e."""
    triangles: tuple[tuple[int, ...], ...] = ()
    plaquettes: tuple[tuple[int, ...], ...] = ()
    """The sites of each square or hexagon, in cyclic order."""

    def __len__(self) -> int:
        return len(self.positions)

    @property
    def bonds(self) -> tuple[tuple[int, int], ...]:
        return tuple(bond for bonds in self.directions.values() for bond in bonds)

    @cached_property
    def neighbors(self) -> tuple[tuple[int, ...], ...]:
        """For each site, the other end of each of its bonds."""
        ends: list[list[int]] = [[] for _ in range(len(self))]
        for first, second in self.bonds:
            ends[first].append(second)
            ends[second].append(first)
        return tuple(map(tuple, ends))

    def __repr__(self) -> str:
        return f"<Lattice {self.name}: {len(self)} sites, {len(self.bonds)} bonds>"

    def snake(self) -> list[int]:
        """The sites row by row, every other row backwards."""
        row = len(self) // self.shape[-1] if len(self.shape) > 1 else len(self)
        rows = [range(start, start + row) for start in range(0, len(self), row)]
        return [site for y, sites in enumerate(rows) for site in (sites[::-1] if y % 2 else sites)]
