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
from erm_gpu.hamiltonian.sites import Site, spin_of_dimension


def on_lattice(model: str, lattice: Lattice, site: int | Site) -> Hamiltonian:
    """No terms yet, and the same kind of site everywhere."""
    check_lattice(lattice)
    size = lattice.name.removeprefix("chain ")
    return Hamiltonian([site] * len(lattice), lattice=lattice, name=f"{model} ({size})")


def check_lattice(lattice: Any) -> None:
    if not isinstance(lattice, Lattice):
        raise ErmError(f"Give a lattice, such as erm_gpu.lattices.square(4, 4), not {show(lattice)}.")


def add_everywhere(h: Hamiltonian, matrix: np.ndarray, places: Iterable[Sequence[int]]) -> Hamiltonian:
    for sites in places:
        h.add(matrix, sites)
    return h


def uniform_chain(
    model: str, length: int, boundary: Boundary, dimension: int, width: int, matrix: np.ndarray
) -> Hamiltonian:
    """The same matrix on every `width` consecutive sites."""
    h = on_lattice(model, lattices.chain(length, boundary), dimension)
    windows = make_grid([length], boundary).translates([(offset, 0) for offset in range(width)])
    return add_everywhere(h, matrix, windows)


def matrix_of(operator: Operator, dims: Sequence[int]) -> np.ndarray:
    """An operator that names all the spins 0, 1, ... as a matrix, to add many times."""
    return lower(operator, None, [spin_of_dimension(d) for d in dims], "The term").dense()


def outer(vector: Sequence[Any]) -> np.ndarray:
    """|v><v| for a real vector, kept exact if it holds `Fraction`s."""
    column = np.array(vector)
    return np.multiply.outer(column, column)
