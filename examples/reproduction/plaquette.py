"""Measurements on the plaquette torus. Tables over the lattice have the indices [y][x].

The torus has one state with S = Sz = 1, so each translation only changes its phase, and correlators
from one site or one bond give all of them.
"""

from pathlib import Path
from typing import Any

import numpy as np

import erm_gpu as erm
from erm_gpu.ops import S, Sm, Sp, Sz

from .cache import Values

Size = tuple[int, int]


def label(size: Size) -> str:
    return "x".join(map(str, size))


def triplet_file(runs: Path, size: Size) -> Path:
    return runs / f"plaquette-{label(size)}-triplet.json"


def averaged_file(runs: Path, size: Size) -> Path:
    return runs / f"plaquette-{label(size)}-averaged.json"


def run(runs: Path, size: Size) -> erm.GroundSpace:
    """The saved run, made first if there is none."""
    path = runs / f"plaquette-{label(size)}.h5"
    if path.exists():
        return erm.load(path)
    space = erm.solve(erm.models.plaquette(*size))
    space.save(path)
    return space


def steps(size: Size) -> Values:
    """The sizes at each step of the paper's snake, with its U(1) blocks."""
    h = erm.models.plaquette(*size)
    space = erm.solve(h, method="exact", symmetry="u1", order="snake", count_only=True)
    return {name: [getattr(step, name) for step in space.steps] for name in ("g", "h", "largest_block")}


def spin_correlators(space: erm.GroundSpace) -> Values:
    """<sz_0 sz_r> and <s+_0 s-_r> in the triplet."""
    lx, ly = _shape(space)
    operators = [a(0) @ b(site) for a, b in [(Sz, Sz), (Sp, Sm)] for site in range(lx * ly)]
    zz, pm = _triplet(space).expectations(operators).reshape(2, ly, lx)
    return {"degeneracy": space.degeneracy, "zz": zz.tolist(), "pm": pm.tolist()}


def averaged_correlators(space: erm.GroundSpace) -> Values:
    """<s_0·s_r>, averaged over all ground states, and the mean S(S + 1) that the count gives.

    The average is the same from every site, and so the same at r and -r. It is measured from the first site
    of the solve until every r or its opposite is known. That leaves out the last rows, which cost the most.
    """
    (lx, ly), sites = _shape(space), np.array(space.order)
    y, x = (sites // lx - sites[0] // lx) % ly, (sites - sites[0]) % lx
    step = np.zeros((ly, lx), int)
    step[y, x] = np.arange(len(sites))
    count = np.minimum(step[y, x], step[-y, -x]).max() + 1
    values = space.expectations([S(space.order[0]) @ S(site) for site in space.order[:count]])
    table = np.zeros((ly, lx))
    table[-y[:count], -x[:count]] = values
    table[y[:count], x[:count]] = values
    squared = sum(x.degeneracy * x.spin * (x.spin + 1) for x in space.sectors if x.spin) / space.degeneracy
    return {"degeneracy": space.degeneracy, "ss": table.tolist(), "spin squared": float(squared)}


def singlet_momenta(space: erm.GroundSpace) -> Values:
    """How many singlets have each k = 2π (m / Lx, n / Ly)."""
    lx, ly = _shape(space)
    counts = np.zeros((ly, lx), int)
    for (kx, ky), states in space.sector(spin=0).momenta():
        counts[round(ky * ly / (2 * np.pi)) % ly, round(kx * lx / (2 * np.pi)) % lx] = states.degeneracy
    return {"singlets": counts.tolist()}


def bond_correlators(space: erm.GroundSpace) -> Values:
    """<B_0 B_r> and <B_0> in the triplet, for B_r = s_r·s_(r+e) along x and along y."""
    lx, ly = _shape(space)
    triplet, values = _triplet(space), {}
    for direction, dx, dy in [("x", 1, 0), ("y", 0, 1)]:
        bonds = [
            S(x + lx * y) @ S((x + dx) % lx + lx * ((y + dy) % ly)) for y in range(ly) for x in range(lx)
        ]
        mean, *pairs = triplet.expectations([bonds[0], *(bonds[0] @ bond for bond in bonds)]).real
        values[direction] = {"mean": mean, "pairs": np.reshape(pairs, (ly, lx)).tolist()}
    return values


def structure_factor(table: Any) -> np.ndarray:
    """At k = 2π (m / Lx, n / Ly), with the indices [n][m]."""
    return np.fft.fft2(table).real


def staggered(table: Any) -> float:
    """The structure factor at (π, π)."""
    ly, lx = np.shape(table)
    return float(structure_factor(table)[ly // 2, lx // 2])


def identities(values: Values) -> dict[str, float]:
    """How far the spin correlators are from what symmetry demands of a state with S = Sz = 1."""
    zz, pm = np.array(values["zz"]), np.array(values["pm"])
    errors = {"Sz sum rule": abs(zz.size * zz.sum() - 1), "spin sum rule": abs(pm.size * pm.sum() - 2)}
    if zz.shape[0] == zz.shape[1]:
        errors["x against y"] = np.abs([zz - zz.T, pm - pm.T]).max()
    return {name: float(error) for name, error in errors.items()}


def averaged_identities(values: Values) -> dict[str, float]:
    """The same for the average over all ground states."""
    ss = np.array(values["ss"])
    errors = {
        "spin sum rule": abs(ss.size * ss.sum() - values["spin squared"]),
        "r against -r": np.abs(ss - np.roll(ss[::-1, ::-1], 1, (0, 1))).max(),
    }
    if ss.shape[0] == ss.shape[1]:
        errors["x against y"] = np.abs(ss - ss.T).max()
    return {name: float(error) for name, error in errors.items()}


def _shape(space: erm.GroundSpace) -> tuple[int, ...]:
    lattice = space.hamiltonian.lattice
    assert lattice is not None
    return lattice.shape


def _triplet(space: erm.GroundSpace) -> erm.GroundSpace:
    triplet = space.sector(spin=1, sz=1)
    if triplet.degeneracy != 1:
        raise erm.ErmError(f"{space.hamiltonian.name} has {triplet.degeneracy} triplets, not one.")
    return triplet
