"""Spin chains. A `boundary` is "open" or "ring"; P[x] projects on the state x."""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from erm_gpu import lattices
from erm_gpu.errors import ErmError, choose
from erm_gpu.hamiltonian.hamiltonian import Hamiltonian
from erm_gpu.hamiltonian.inputs import integer, real
from erm_gpu.hamiltonian.matrices import check_projector_order
from erm_gpu.hamiltonian.tolerances import EPS
from erm_gpu.models.building import on_lattice, outer, uniform_chain
from erm_gpu.ops import X, Z, projector, spin_projector


def hq_chain(
    length: int, q: float | None = None, boundary: str = "open", *, cos_q: float | Fraction | None = None
) -> Hamiltonian:
    """The anisotropic J1-J2 chain H_Q of spins 1/2, with J2 = 1. Give the angle Q as `q`, or `cos_q`.

    The term on three consecutive sites is (|v><v| + |w><w|) / 2, with v = ↓↑↑ - 2 cos Q ↑↓↑ + ↑↑↓ and w
    its spin flip. On an open chain, the first and last J1 bonds therefore have half their strength.
    """
    if (q is None) == (cos_q is None):
        raise ErmError("The H_Q chain needs exactly one of q and cos_q.")
    cosine = real(cos_q, "cos_q") if q is None else _cosine(float(real(q, "q")))
    flips = outer([0, 1, -2 * cosine, 0, 1, 0, 0, 0])
    return uniform_chain("hq-chain", length, boundary, 2, 3, (flips + flips[::-1, ::-1]) / 2)


def _cosine(angle: float) -> float:
    """cos(π/2) is 0 and cos(π/3) is 1/2, although no float is exactly such an angle."""
    cosine = math.cos(angle)
    nearest = round(2 * cosine) / 2
    return nearest if abs(cosine - nearest) <= EPS * min(abs(angle), 8) else cosine


def aklt(length: int, boundary: str = "open") -> Hamiltonian:
    """Spins 1 with the projector on total spin 2 on each bond."""
    return uniform_chain("aklt", length, boundary, 3, 2, spin_projector(2, [0, 1]))


def majumdar_ghosh(length: int, boundary: str = "open") -> Hamiltonian:
    """Spins 1/2 with the projector on total spin 3/2 on every three consecutive sites."""
    return uniform_chain("majumdar-ghosh", length, boundary, 2, 3, spin_projector(1.5, range(3)))


def xxz_kink(length: int, q: float | Fraction, boundary: str = "open") -> Hamiltonian:
    """P[01 - q 10] on each bond: the XXZ chain with kink fields, or asymmetric exclusion."""
    ratio = real(q, "q")
    vector = [0, 1, -ratio, 0] if -1 <= ratio <= 1 else [0, 1 / ratio, -1, 0]
    term = outer(vector) / (vector[1] ** 2 + vector[2] ** 2)
    return uniform_chain("xxz-kink", length, boundary, 2, 2, term)


def motzkin(length: int, boundary: str = "open") -> Hamiltonian:
    """P[fu - uf] + P[fd - df] + P[ff - ud] on each bond; the basis states are up, flat and down steps.

    The boundary "pinned" is open, with P[d] on the first site and P[u] on the last.
    """
    boundary = choose("boundary", boundary, ("open", "ring", "periodic", "pinned", "OBC", "PBC"))
    moves = [{"10": 1, "01": -1}, {"12": 1, "21": -1}, {"11": 1, "02": -1}]
    term = projector(moves, [0, 1])
    h = uniform_chain("motzkin", length, "open" if boundary == "pinned" else boundary, 3, 2, term)
    if boundary == "pinned":
        h.add(projector("2", 0))
        h.add(projector("0", length - 1))
        h.name = f"motzkin ({length} pinned)"
    return h


def fredkin(length: int, boundary: str = "open") -> Hamiltonian:
    """Spins 1/2 with P[↑↑↓ - ↑↓↑] + P[↑↓↓ - ↓↑↓] on every three consecutive sites."""
    term = projector([{"001": 1, "010": -1}, {"011": 1, "101": -1}], range(3))
    return uniform_chain("fredkin", length, boundary, 2, 3, term)


def temperley_lieb(length: int, boundary: str = "open") -> Hamiltonian:
    """Spins 1 with the projector on the singlet on each bond."""
    return uniform_chain("temperley-lieb", length, boundary, 3, 2, spin_projector(0, [0, 1]))


def peschel_emery(length: int, kappa: Any, boundary: str = "open") -> Hamiltonian:
    """The ANNNI chain H = Σ (-Z_i Z_(i+1) + κ Z_i Z_(i+2) - B X_i) on the line B = 1 / (4κ) - κ.

    The term on three consecutive sites has half of each of its two bonds and the field on its middle site,
    and is shifted by its lowest eigenvalue, -1 / (4κ). So an open chain has half a bond and no field at each
    end. For κ below 1/2, g is 4 on an open chain and 1 on a ring.

    Args:
        length: The number of spins 1/2.
        kappa: The coupling κ of second neighbours, above 0 and at most 1/2.
        boundary: "open" or "ring".
    """
    coupling = real(kappa, "kappa")
    if not 0 < coupling <= 0.5:
        raise ErmError(f"On the Peschel-Emery line, kappa is above 0 and at most 1/2, not {kappa}.")
    field = 1 / (4 * coupling) - coupling
    term = coupling * Z(0) * Z(2) - (Z(0) + Z(2)) * Z(1) / 2 - field * X(1)
    return uniform_chain("peschel-emery", length, boundary, 2, 3, term, shift=True)


def generic_chain(
    length: int, dimension: int, rank: int, boundary: str = "open", *, seed: int = 0
) -> Hamiltonian:
    """An independent random real projector of the given rank on each bond."""
    dimension, rank = integer(dimension, "The dimension", 1), integer(rank, "The rank", 1)
    order = check_projector_order((dimension, dimension))
    if rank > order:
        raise ErmError(f"The rank {rank} is above {order}, the dimension of two sites.")
    rng = np.random.default_rng(integer(seed, "The seed", 0))
    lattice = lattices.chain(length, boundary)
    h = on_lattice("generic-chain", lattice, dimension)
    for bond in lattice.bonds:
        vectors = np.linalg.qr(rng.normal(size=(order, rank)))[0]
        h.add(vectors @ vectors.T, bond)
    return h
