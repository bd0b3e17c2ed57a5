"""The pictures, drawn from measured values alone."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from . import chain, plaquette
from .cache import Values
from .plaquette import Size, label

_BEYOND = "Beyond the paper: "
_ZZ, _PM = r"\langle s^z_0 s^z_r \rangle", r"\langle s^+_0 s^-_r \rangle"


def steps(size: Size, values: Values, beyond: bool = False) -> Figure:
    figure = Figure((6.4, 3.8), layout="constrained")
    ax = figure.subplots()
    sites = np.arange(1, len(values["g"]) + 1)
    for name, text, style in [
        ("h", "$h_l$", "s-"),
        ("g", "$g_l$", "o-"),
        ("largest_block", r"$h_l^{\max}$", "^-"),
    ]:
        ax.plot(sites, values[name], style, ms=3, label=text)
    title = f"{_BEYOND * beyond}{label(size)} torus, snake order, U(1) blocks, g = {values['g'][-1]}"
    ax.set(xlabel="sites added, $l$", ylabel="states", xticks=sites[size[0] - 1 :: size[0]], title=title)
    ax.grid(axis="x", color="0.9")
    ax.legend()
    return figure


def correlators(spins: dict[Size, Values]) -> Figure:
    """One row for each width."""
    widths = sorted({lx for lx, _ in spins})
    figure = Figure((10, 2.9 * len(widths)), layout="constrained")
    for width, axes in zip(widths, figure.subplots(len(widths), 3, squeeze=False)):
        for size, values in spins.items():
            if size[0] == width:
                _along_y(axes[0], size, values, "pm")
                _along_y(axes[1], size, values, "zz")
                zz = np.abs(values["zz"])[1 : size[1] // 2 + 1, 0]
                axes[2].semilogy(np.arange(1, len(zz) + 1), zz, "o-", ms=3, label=label(size))
        axes[2].set(xlabel="$y$", ylabel=f"$|{_ZZ}|$")
        axes[2].locator_params(axis="x", integer=True)
        axes[2].legend(fontsize="small")
    figure.suptitle("The state with $S = S^z = 1$, at $r = (0, y)$")
    return figure


def scaling(spins: dict[Size, Values]) -> Figure:
    figure = Figure((5.4, 3.6), layout="constrained")
    _scaling(figure.subplots(), spins)
    return figure


def bonds(found: dict[Size, Values]) -> Figure:
    """N <B>² is taken from k = 0, where it would hide the rest."""
    figure = Figure((3.4 * len(found), 5.6), layout="constrained")
    for (size, both), axes in zip(found.items(), figure.subplots(2, len(found), squeeze=False).T):
        for (direction, values), ax in zip(both.items(), axes):
            factor = plaquette.structure_factor(np.array(values["pairs"]) - values["mean"] ** 2)
            kx, ky = (np.linspace(0, 2, length + 1) for length in size)
            figure.colorbar(ax.pcolormesh(kx, ky, np.pad(factor, (0, 1), "wrap"), vmin=0), ax=ax)
            ax.set(xlabel=r"$k_x / \pi$", ylabel=r"$k_y / \pi$", xticks=[0, 1, 2], yticks=[0, 1, 2])
            ax.set_title(f"$S_B(k, {direction})$, {label(size)}")
    return figure


def hq_counts(counts: Values) -> Figure:
    figure = Figure((5.4, 3.6), layout="constrained")
    ax = figure.subplots()
    for shift, (name, values) in enumerate(counts.items()):
        lengths = range(1, len(values) + 1)
        # The curves coincide, so each Q marks its own lengths.
        ax.plot(lengths, values, "o", ms=3, markevery=(shift, len(counts)), label=f"Q = {name}")
    formula = list(map(chain.conjecture, lengths))
    ax.plot(lengths, formula, "k", linewidth=0.7, zorder=0, label="the paper's formula")
    ax.set(xlabel="$L$", ylabel="$g$", title="$H_Q$, open chain")
    ax.legend(fontsize="small")
    return figure


def hq_correlators(found: Values) -> Figure:
    figure = Figure((11, 4), layout="constrained")
    axes = figure.subplots(2, len(found), sharex=True, sharey="row")
    for (name, values), column in zip(found.items(), axes.T):
        for ax, kind in zip(column, ("zz", "pm")):
            ax.plot(range(1, len(values[kind])), values[kind][1:], ".-", linewidth=0.8)
        column[0].set_title(f"Q = {name}")
        column[1].set_xlabel("$r$")
    for ax, text in zip(axes[:, 0], (_ZZ, _PM)):
        ax.set_ylabel(f"${text}$")
    figure.suptitle(f"$H_Q$ on {len(values['zz'])} sites: the average over the ground states with $S^z = 0$")
    return figure


def beyond(spins: dict[Size, Values], largest: Size, values: Values) -> Figure:
    figure = Figure((10, 3.3), layout="constrained")
    pm, zz, factor = figure.subplots(1, 3)
    squares = {size: found for size, found in spins.items() if size[0] == size[1]}
    for size, found in (squares | {largest: values}).items():
        _along_y(pm, size, found, "pm")
        _along_y(zz, size, found, "zz")
    zz.legend(fontsize="small")
    _scaling(factor, spins | {largest: values})
    figure.suptitle(f"{_BEYOND}the triplet of the {label(largest)} torus")
    return figure


def _along_y(ax: Any, size: Size, values: Values, kind: str) -> None:
    column = np.array(values[kind])[1 : size[1] // 2 + 1, 0]
    ax.plot(np.arange(1, len(column) + 1), column, "o-", ms=3, linewidth=1, label=label(size))
    ax.axhline(0, color="0.8", linewidth=0.8, zorder=0)
    ax.set(xlabel="$y$", ylabel=f"${_ZZ if kind == 'zz' else _PM}$")
    ax.locator_params(axis="x", integer=True)


def _scaling(ax: Any, spins: dict[Size, Values]) -> None:
    for width in sorted({lx for lx, _ in spins}):
        points = [
            (1 / (lx * ly), plaquette.staggered(x["pm"])) for (lx, ly), x in spins.items() if lx == width
        ]
        ax.plot(*zip(*sorted(points)), "o-", label=f"{width} x $L_y$")
    ax.set(xlabel="$1 / (L_x L_y)$", ylabel=r"$S^{\pm}(\pi, \pi)$")
    ax.set_xlim(left=0)
    ax.legend(fontsize="small")
