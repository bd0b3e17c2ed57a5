"""Ready-made Hamiltonians, and builders that turn other problems into one.

Each function returns an `erm_gpu.Hamiltonian`, and raises `ErmError` for an argument that it cannot use. P[x]
is the projector on the state x, P_S the projector on total spin S, and g the number of ground states.

An integer, a `Fraction`, or a SymPy number or symbol is kept exactly as a parameter. A float
stands for the simple number that it is a rounding of, such as 1/3, √2 or the angle π/5. In a model with one
parameter, any other float is the decimal that it prints as.
"""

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
from erm_gpu.models.fermions import delta_chain, kitaev_chain
from erm_gpu.models.hall import laughlin, moore_read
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
    "delta_chain",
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
    "moore_read",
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
