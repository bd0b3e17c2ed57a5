"""Redraws the pictures of the README, the tutorial and the page on plots: python docs/figures/draw.py"""

from pathlib import Path

import erm_gpu as erm

HERE = Path(__file__).parent

triplet = erm.solve(erm.models.plaquette(4, 4)).sector(spin=1, sz=1)
erm.plots.lattice(triplet, correlations="pm", size=(5, 3.8)).savefig(HERE / "plots-lattice.png")
