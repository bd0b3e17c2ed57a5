"""Redraws the pictures of the README, the tutorial and the page on plots: python docs/figures/draw.py"""

from pathlib import Path

import erm_gpu as erm

HERE = Path(__file__).parent

triplet = erm.solve(erm.models.plaquette(4, 4)).sector(spin=1, sz=1)
erm.plots.lattice(triplet, correlations="pm", size=(5, 3.8)).savefig(HERE / "plots-lattice.png")

dimers = erm.models.majumdar_ghosh(12, "ring")
dimers.name = "Majumdar-Ghosh ring"
erm.plots.correlations(erm.solve(dimers), "ss").savefig(HERE / "tutorial-correlations.png")

triplet = erm.solve(erm.models.plaquette(6, 6)).sector(spin=1, sz=1)
figure = erm.plots.lattice(triplet, correlations="pm", reference=14, labels=False, size=(5, 3.6))
figure.savefig(HERE / "readme.png")
