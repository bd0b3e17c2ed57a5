"""Models of spinless fermions."""

import math

from erm_gpu import lattices
from erm_gpu.errors import ErmError
from erm_gpu.hamiltonian.hamiltonian import Hamiltonian
from erm_gpu.hamiltonian.inputs import integer, real
from erm_gpu.hamiltonian.operators import add
from erm_gpu.hamiltonian.sites import Site
from erm_gpu.models.building import on_lattice
from erm_gpu.ops import c, cdag, hc


def kitaev_chain(length: int, boundary: str = "open") -> Hamiltonian:
    """1 - (c†_i c_j + c†_i c†_j + h.c.) on each bond, j = i + 1."""
    lattice = lattices.chain(integer(length, "The length of a Kitaev chain", 2), boundary)
    h = on_lattice("kitaev-chain", lattice, Site.fermion())
    for i, j in lattice.bonds:
        h.add(1 - (cdag(i) * c(j) + cdag(i) * cdag(j) + hc))
    return h


def laughlin(orbitals: int, kappa: float = 0.5) -> Hamiltonian:
    """The pseudopotential of the Laughlin state at filling 1/3, on a cylinder of circumference 2π / κ.

    There is one term B†B for each s, where B is the sum over j < k with j + k = s of
    (k - j) exp(-κ² (k - j)² / 4) c_j c_k.
    """
    h = on_lattice("laughlin", lattices.chain(orbitals), Site.fermion())
    width = float(real(kappa, "kappa"))
    amplitudes = [gap * math.exp(-(width * gap) * (width * gap) / 4) for gap in range(orbitals)]
    # A term holds their squares, and one that is lost in rounding would silently change the states.
    if orbitals > 1 and amplitudes[-1] <= 1e-6 * max(amplitudes):
        raise ErmError(
            f"With kappa = {kappa} and {orbitals} orbitals, the most distant pair is too weak for floating "
            "point. Keep kappa * (orbitals - 1) below 5."
        )
    for s in range(1, 2 * orbitals - 2):
        pairs = [(j, s - j) for j in range(max(0, s - orbitals + 1), (s + 1) // 2)]
        remove = add(amplitudes[k - j] * c(j) * c(k) for j, k in pairs)
        h.add(remove.dagger() @ remove)
    return h
