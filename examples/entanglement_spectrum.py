"""The orbital entanglement spectrum of the Laughlin state on the sphere, after Li and Haldane.

Cut the sphere at its equator. The levels -ln p of the reduced state of one half, sorted by that half's
angular momentum, are counted 1, 1, 2, 3, 5, ... like the excitations of a chiral boson on the edge. The
counting holds for more columns the more fermions there are.

    python examples/entanglement_spectrum.py [fermions] [picture]
"""

import itertools
import sys

import numpy as np
from matplotlib.figure import Figure

import erm_gpu as erm

fermions = int(sys.argv[1]) if len(sys.argv) > 1 else 8
picture = sys.argv[2] if len(sys.argv) > 2 else "entanglement_spectrum.png"
orbitals = 3 * fermions - 2
cut, inside = orbitals // 2, fermions // 2
state = erm.solve(erm.models.laughlin(orbitals, geometry="sphere"), sector={"N": fermions, "Lz": 0})


def fillings(sites, count, total):
    """The ways to put `count` fermions on `sites` so that their labels add up to `total`."""
    return [chosen for chosen in itertools.combinations(sites, count) if sum(chosen) == total]


# The root configuration 100100100... has the least momentum that one half can have.
root = 3 * np.arange(fermions)
levels = []
for excess in itertools.count():
    left = fillings(range(cut), inside, root[:inside].sum() + excess)
    right = fillings(range(cut, orbitals), fermions - inside, root[inside:].sum() - excess)
    if not (left and right):
        break
    configurations = [[np.bincount(a + b, minlength=orbitals) for b in right] for a in left]
    schmidt = np.linalg.svd(state.amplitudes(configurations)[..., 0], compute_uv=False)
    levels.append(-2 * np.log(schmidt[schmidt > 1e-10]))
print("Levels at each angular momentum:", [len(column) for column in levels])

figure = Figure((5, 3.6), layout="constrained")
ax = figure.subplots()
for excess, column in enumerate(levels):
    ax.plot([excess] * len(column), column, "_", color="C0", ms=14, mew=1.5)
    ax.annotate(len(column), (excess, 0), ha="center")
ax.set(
    xlabel=r"$\Delta L_z$", ylabel=r"$-\ln p$", title=f"Laughlin 1/3, {fermions} fermions", ylim=(-0.5, None)
)
erm.plots.save(figure, picture)
