"""Almost frustration free: a weak field on one end splits the four ground states of an open AKLT chain.

The field is shifted to be positive, and the solve keeps every state below a cutoff. The result is
approximate, and `levels` brackets the true levels. The spin 1/2 on the edge has <Sz> near ±2/3 there.
"""

import erm_gpu as erm
from erm_gpu.ops import Sz

length, field = 8, 1e-5
h = erm.models.aklt(length)
h.add(field * Sz(0), shift=True)

space = erm.solve(h, cutoff=0.01)
levels = space.levels()
print(repr(space))
for lower, upper in zip(levels.lower, levels.energies):
    print(f"{lower / field:+.6f} <= E / field <= {upper / field:+.6f}")
print(f"Every other level lies above {levels.floor / field:.0f} times the field.")
