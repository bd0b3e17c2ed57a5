"""Flat-band ferromagnetism: the Hubbard model on a sawtooth ring, written from its operators.

The hopping is a sum of terms B†B, so its kernel is a flat band. At half filling of that band, the repulsion
leaves only the fully polarized multiplet. The same model is built in, as `erm.models.delta_chain`.
"""

import erm_gpu as erm
from erm_gpu.ops import S, c, n

cells = 4
count = 2 * cells
h = erm.Hamiltonian([erm.Site.spinful_fermion()] * count)
for site in range(count):
    h.add(n(site, "up") * n(site, "down"))
for tip in range(1, count, 2):
    for spin in ("up", "down"):
        h.add_constraint(c(tip - 1, spin) + 2 * c(tip, spin) + c((tip + 1) % count, spin))

space = erm.solve(h, sector={"N": cells})
square = space.expectation(sum(S(site) for site in range(count)) ** 2)
print(f"{space.degeneracy} ground states with {cells} electrons, and S(S + 1) = {square:.10g}")
