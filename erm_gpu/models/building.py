"""What the model builders share."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from erm_gpu import lattices
from erm_gpu.errors import ErmError
from erm_gpu.hamiltonian.grid import Boundary, make_grid
from erm_gpu.hamiltonian.hamiltonian import Hamiltonian
from erm_gpu.hamiltonian.inputs import show
from erm_gpu.hamiltonian.lattice import Lattice
from erm_gpu.hamiltonian.lowering import lower
from erm_gpu.hamiltonian.operators import Operator
from erm_gpu.hamiltonian.sites import Site
from erm_gpu.hamiltonian.term import describe


def on_lattice(model: str, lattice: Lattice, site: int | Site) -> Hamiltonian:
    """No terms yet, and the same kind of site everywhere."""
    check_lattice(lattice)
    size = lattice.name.removeprefix("chain ")
    return Hamiltonian([site] * len(lattice), lattice=lattice, name=f"{model} ({size})")


def check_lattice(lattice: Any) -> None:
    if not isinstance(lattice, Lattice):
        raise ErmError(f"Give a lattice, such as erm_gpu.lattices.square(4, 4), not {show(lattice)}.")


def add_everywhere(
    h: Hamiltonian, term: Any, places: Iterable[Sequence[int]], *, shift: bool = False, name: str = ""
) -> Hamiltonian:
    """Add a copy of a matrix, or of an `Operator` that names all the sites 0, 1, ..., at each place.

    The term is evaluated once, so all places must have the same kinds of site, and no fermions.
    """
    lowered = None
    for index, place in enumerate(places, len(h.terms)):
        if len(set(place)) < len(place):
            raise ErmError(
                f"{describe(index, name, place)}: site {max(place, key=place.count)} is repeated; "
                "the lattice is too small for this term."
            )
        if lowered is None:
            sites = None if isinstance(term, Operator) else range(len(place))
            lowered = lower(term, sites, [h.sites[site] for site in place], describe(index, name, place))
        h._append(lowered.on(place), shift, name)
    return h


def uniform_chain(
    model: str, length: int, boundary: Boundary, dimension: int, width: int, term: Any
) -> Hamiltonian:
    """The same term on every `width` consecutive sites."""
    h = on_lattice(model, lattices.chain(length, boundary), dimension)
    windows = make_grid([length], boundary).translates([(offset, 0) for offset in range(width)])
    return add_everywhere(h, term, windows)


def outer(vector: Sequence[Any]) -> np.ndarray:
    """|v><v| for a real vector, kept exact if it holds `Fraction`s."""
    column = np.array(vector)
    return np.multiply.outer(column, column)
