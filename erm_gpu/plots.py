"""Pictures of a ground space.

Each function draws on `ax`, or else on a new figure, and returns the figure. pyplot is never imported, so
the user's Matplotlib backend stays as it is and no window opens.
"""

from typing import Any

import numpy as np

from erm_gpu.errors import ErmError, choose, require
from erm_gpu.hamiltonian import geometry
from erm_gpu.measure.correlators import KINDS, lattice_of
from erm_gpu.result.space import GroundSpace

__all__ = ["correlations", "steps", "structure_factor"]

_PRODUCTS = {"zz": "S^z_{%d} S^z_r", "pm": "S^+_{%d} S^-_r", "ss": r"\mathbf{S}_{%d} \cdot \mathbf{S}_r"}
_FACTORS = {"zz": "S^{zz}", "pm": r"S^{\pm}", "ss": "S", "bond": "S_B"}
_MARKED_POINTS = 100


def steps(space: GroundSpace, *, ax: Any = None) -> Any:
    """g_l, h_l and the order of the largest block at each step."""
    ax = _axis(ax, space)
    numbers = [step.index + 1 for step in space.steps]
    for name, label, marker in [
        ("h", "$h_l$", "s"),
        ("g", "$g_l$", "o"),
        ("largest_block", "largest block", "^"),
    ]:
        values = [float(getattr(step, name)) for step in space.steps]
        ax.plot(numbers, values, marker=marker if len(numbers) <= _MARKED_POINTS else "", ms=3, label=label)
    # Linear near zero, where a frustrated run ends.
    ax.set_yscale("symlog", linthresh=1, linscale=0.3)
    ax.set(xlabel="step $l$", ylabel="states")
    ax.set_ylim(bottom=min(1, space.steps[-1].g) * 0.8)
    ax.locator_params(axis="x", integer=True)
    ax.legend()
    return ax.figure


def correlations(space: GroundSpace, kind: str = "zz", *, reference: int = 0, ax: Any = None) -> Any:
    """The correlator "zz", "pm" or "ss" of one site with each other site, against their distance."""
    kind = choose("correlator", {"+-": "pm"}.get(kind, kind), KINDS)
    _matplotlib()
    values = space.correlations(kind, reference=reference)
    lattice = lattice_of(space.hamiltonian)
    distances = geometry.distances(lattice, reference)
    others = [site for site in np.argsort(distances, kind="stable") if site != reference]
    ax = _axis(ax, space)
    ax.axhline(0, color="0.8", linewidth=0.8)
    style = "-" if lattice.positions.shape[1] == 1 and reference == 0 else ""
    ax.plot(distances[others], values[others].real, "o" + style, ms=4, label="real part")
    if np.abs(values.imag).max() > 1e-12:
        ax.plot(distances[others], values[others].imag, "s" + style, ms=4, label="imaginary part")
        ax.legend()
    ax.set(xlabel="distance", ylabel=rf"$\langle {_PRODUCTS[kind] % reference} \rangle$")
    return ax.figure


def structure_factor(
    space: GroundSpace, kind: str = "zz", direction: str | None = None, *, ax: Any = None
) -> Any:
    """The structure factor over one cell of the reciprocal lattice: a map, or a curve for a chain."""
    kind = choose("structure factor", {"+-": "pm"}.get(kind, kind), _FACTORS)
    _matplotlib()
    k = geometry.wave_vectors(lattice_of(space.hamiltonian), closed=True)
    if k.shape[-1] > 2:
        raise ErmError(f"A map needs sites on a line or in a plane, not in {k.shape[-1]} dimensions.")
    values = space.structure_factor(kind, k, direction)
    along = f", {direction}" if kind == "bond" and direction else ""
    label = f"${_FACTORS[kind]}$($k${along})"
    ax = _axis(ax, space)
    if values.ndim == 1:
        ax.plot(np.linalg.norm(k, axis=-1) / np.pi, values, "o-", ms=4)
        ax.set(xlabel=r"$k / \pi$", ylabel=label)
    else:
        mesh = ax.pcolormesh(k[..., 0] / np.pi, k[..., 1] / np.pi, values, shading="nearest")
        ax.figure.colorbar(mesh, ax=ax, label=label)
        ax.set(xlabel=r"$k_x / \pi$", ylabel=r"$k_y / \pi$", aspect="equal")
    return ax.figure


def _matplotlib() -> Any:
    return require("matplotlib.figure", "Plotting", "matplotlib")


def _axis(ax: Any, space: GroundSpace) -> Any:
    if ax is None:
        ax = _matplotlib().Figure((5.6, 4), layout="constrained").subplots()
    count = "" if space.degeneracy == space.steps[-1].g else f" of {space.steps[-1].g}"
    parts = [space.hamiltonian.name, f"g = {space.degeneracy}{count}", "approximate" * space.approximate]
    # A model's name is the user's text, in which $ starts no formula.
    ax.set_title(", ".join(filter(None, parts)), fontsize="medium", parse_math=False)
    return ax
