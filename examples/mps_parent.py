"""A random matrix product state, recovered as the one ground state of its parent Hamiltonian."""

import numpy as np

import erm_gpu as erm

tensor = np.random.default_rng(0).normal(size=(2, 3, 2))
space = erm.solve(erm.models.mps_parent(tensor, 6, "ring"))

state = np.einsum("aib,bjc,ckd,dle,emf,fna->ijklmn", *[tensor] * 6).ravel()
print("Ground states:", space.degeneracy)
print(f"Overlap with the MPS: {abs(np.vdot(space.to_dense(), state)) / np.linalg.norm(state):.12f}")
