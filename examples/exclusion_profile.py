"""The stationary density of particles that drift to the right between two walls."""

import erm_gpu as erm
from erm_gpu.ops import projector

length = 16
process = erm.models.MarkovProcess([2] * length)
for bond in erm.lattices.chain(length).bonds:
    process.add({("10", "01"): 1.0, ("01", "10"): 0.6}, bond)

stationary = process.stationary()
for site in range(length):
    density = stationary.average(projector("1", site), start="0" * 8 + "1" * 8)
    print(f"{site:2}  {density:.4f}  {'#' * round(40 * density)}")
