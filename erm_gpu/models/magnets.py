"""Spin models on any lattice or graph."""

from typing import Any

from erm_gpu.hamiltonian.hamiltonian import Hamiltonian
from erm_gpu.hamiltonian.lattice import Lattice
from erm_gpu.hamiltonian.matrices import spin_projector as projector_matrix
from erm_gpu.hamiltonian.sites import Site, spin_of_dimension
from erm_gpu.models.building import add_everywhere, check_lattice, on_lattice
from erm_gpu.ops import spin_projector


def aklt_graph(lattice: Lattice, spin: Any = None) -> Hamiltonian:
    """The projector on the highest total spin on each bond.

    A site with z bonds has spin z / 2, which leaves one ground state. A larger `spin` for all sites
    leaves free spins where bonds are missing, as on an open edge.
    """
    check_lattice(lattice)
    if spin is None:
        sites = [spin_of_dimension(len(ends) + 1) for ends in lattice.neighbors]
    else:
        sites = [Site.spin(spin)] * len(lattice)
    h = Hamiltonian(sites, lattice=lattice, name=f"aklt-graph ({lattice.name})")
    for i, j in lattice.bonds:
        h.add(projector_matrix(h.dims[i] + h.dims[j] - 2, (h.dims[i], h.dims[j])), (i, j))
    return h


def ferromagnet(lattice: Lattice) -> Hamiltonian:
    """Spins 1/2 with 1/4 - s_i·s_j = P[01 - 10] on each bond; also the symmetric exclusion process."""
    return add_everywhere(on_lattice("ferromagnet", lattice, 2), spin_projector(0, [0, 1]), lattice.bonds)
