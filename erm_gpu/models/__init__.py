"""Ready-made Hamiltonians, and builders that turn other problems into one."""

from erm_gpu.models.chains import (
    aklt,
    fredkin,
    generic_chain,
    hq_chain,
    majumdar_ghosh,
    motzkin,
    peschel_emery,
    temperley_lieb,
    xxz_kink,
)
from erm_gpu.models.circuits import Circuit
from erm_gpu.models.classical import cnf, glauber, hard_squares, ising, triangular_ising
from erm_gpu.models.codes import (
    five_qubit_code,
    haah_code,
    stabilizer_code,
    steane_code,
    toric_code,
    toric_code_3d,
    x_cube,
)
from erm_gpu.models.constrained import quantum_dimer, square_ice
from erm_gpu.models.fermions import kitaev_chain, laughlin
from erm_gpu.models.magnets import aklt_graph, ferromagnet, kagome_xxz
from erm_gpu.models.markov import MarkovProcess
from erm_gpu.models.parents import mps_parent, peps_parent
from erm_gpu.models.plaquettes import j1_j2_k, plaquette

__all__ = [
    "Circuit",
    "MarkovProcess",
    "aklt",
    "aklt_graph",
    "cnf",
    "ferromagnet",
    "five_qubit_code",
    "fredkin",
    "generic_chain",
    "glauber",
    "haah_code",
    "hard_squares",
    "hq_chain",
    "ising",
    "j1_j2_k",
    "kagome_xxz",
    "kitaev_chain",
    "laughlin",
    "majumdar_ghosh",
    "motzkin",
    "mps_parent",
    "peps_parent",
    "peschel_emery",
    "plaquette",
    "quantum_dimer",
    "square_ice",
    "stabilizer_code",
    "steane_code",
    "temperley_lieb",
    "toric_code",
    "toric_code_3d",
    "triangular_ising",
    "x_cube",
    "xxz_kink",
]
