"""Stabilizer codes, with the term (1 - S) / 2 for each generator S."""

from collections.abc import Iterable

import numpy as np

from erm_gpu.errors import ErmError
from erm_gpu.hamiltonian.grid import make_grid
from erm_gpu.hamiltonian.hamiltonian import Hamiltonian
from erm_gpu.hamiltonian.inputs import library_of, show
from erm_gpu.hamiltonian.lattice import Lattice
from erm_gpu.ops import pauli


def stabilizer_code(generators: Iterable[object], *, name: str = "stabilizer code") -> Hamiltonian:
    """The code of Pauli strings of one length, such as "XZZXI", "-ZZI" or Stim's `PauliString`s.

    Letter k acts on site k.
    """
    if isinstance(generators, str) or not isinstance(generators, Iterable):
        raise ErmError(f'Give a list of Pauli strings, such as ["ZZI", "IZZ"], not {show(generators)}.')
    words = []
    for generator in generators:
        if not isinstance(generator, str) and library_of(generator) != "stim":
            raise ErmError(f"A generator must be a string or a Stim PauliString, not {show(generator)}.")
        words.append(str(generator).strip())
    lengths = sorted({len(word.lstrip("+-")) for word in words})
    if len(lengths) != 1:
        raise ErmError(f"The generators must be Pauli strings of one length; these have lengths {lengths}.")
    h = Hamiltonian([2] * lengths[0], name=name)
    for word in words:
        if word.startswith(("+i", "-i")):
            raise ErmError(f"The generator {show(word)} has an imaginary sign, so it is not Hermitian.")
        h.add((1 - pauli(word)) / 2, name=word if len(word) <= 40 else "")
    return h


def five_qubit_code() -> Hamiltonian:
    """The [[5, 1, 3]] code."""
    return stabilizer_code(["XZZXI", "IXZZX", "XIXZZ", "ZXIXZ"], name="five-qubit-code")


def steane_code() -> Hamiltonian:
    """The [[7, 1, 3]] code."""
    checks = ["IIIXXXX", "IXXIIXX", "XIXIXIX"]
    return stabilizer_code(checks + [check.replace("X", "Z") for check in checks], name="steane-code")


def toric_code(lx: int, ly: int) -> Hamiltonian:
    """Qubits on the edges of a square torus, with XXXX on each vertex and ZZZZ on each face.

    Qubit 2 (x + lx * y) is on the edge from (x, y) along x, and the next qubit on the edge along y.
    """
    grid = make_grid([lx, ly], "torus", 2)
    positions = (np.array(grid.cells())[:, None] + np.eye(2) / 2).reshape(-1, 2)
    stars = grid.translates([(0, 0, 0), (0, 0, 1), (-1, 0, 0), (0, -1, 1)])
    faces = grid.translates([(0, 0, 0), (1, 0, 1), (0, 1, 0), (0, 0, 1)])
    periods = np.diag(np.array(grid.shape, float))
    lattice = Lattice(f"edges of square {grid.describe()}", positions, periods, grid.shape, plaquettes=faces)
    h = Hamiltonian([2] * len(lattice), lattice=lattice, name=f"toric-code ({grid.describe()})")
    for star, face in zip(stars, faces):
        h.add((1 - pauli("XXXX", star)) / 2, name="vertex")
        h.add((1 - pauli("ZZZZ", face)) / 2, name="face")
    return h
