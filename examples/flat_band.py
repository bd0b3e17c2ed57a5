"""Flat-band ferromagnetism: the Hubbard model on a sawtooth ring, written from its operators.

The hopping is a sum of squares, so its kernel is a flat band. At half filling of that band, the repulsion
leaves only the fully polarized multiplet.
"""

import numpy as np

import erm_gpu as erm
from erm_gpu.ops import S, c, n

cells = 3
count = 2 * cells
h = erm.Hamiltonian([erm.Site.spinful_fermion()] * count)
for site in range(count):
    h.add(n(site, "up") * n(site, "down"))
for base in range(0, count, 2):
    for spin in ("up", "down"):
        orbital = c((base - 1) % count, spin) + 2 * c(base, spin) + c(base + 1, spin)
        h.add(orbital.dagger() * orbital)

space = erm.solve(h)
numbers, states = np.linalg.eigh(space.project(sum(n(site) for site in range(count))))
fullest = states[:, np.isclose(numbers, cells)]
square = fullest.conj().T @ space.project(sum(S(site) for site in range(count)) ** 2) @ fullest
print(f"{space.degeneracy} ground states, {fullest.shape[1]} of them with {cells} electrons")
print("Their S(S + 1):", np.linalg.eigvalsh(square).round(10))
