"""Ready-made Hamiltonians, and builders that turn other problems into one."""

from erm_gpu.models.chains import (
    aklt,
    fredkin,
    generic_chain,
    hq_chain,
    majumdar_ghosh,
    motzkin,
    temperley_lieb,
    xxz_kink,
)
from erm_gpu.models.circuits import Circuit
from erm_gpu.models.classical import cnf, glauber, hard_squares, ising, triangular_ising
from erm_gpu.models.codes import five_qubit_code, stabilizer_code, steane_code, toric_code
from erm_gpu.models.fermions import kitaev_chain, laughlin
from erm_gpu.models.magnets import aklt_graph, ferromagnet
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
    "hard_squares",
    "hq_chain",
    "ising",
    "j1_j2_k",
    "kitaev_chain",
    "laughlin",
    "majumdar_ghosh",
    "motzkin",
    "mps_parent",
    "peps_parent",
    "plaquette",
    "stabilizer_code",
    "steane_code",
    "temperley_lieb",
    "toric_code",
    "triangular_ising",
    "xxz_kink",
]
