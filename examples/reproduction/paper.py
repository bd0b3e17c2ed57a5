"""What is computed, in which order, and the numbers that are printed at the end."""

from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from pathlib import Path

import numpy as np

import erm_gpu as erm
from erm_gpu.errors import require
from erm_gpu.result.report import columns
from erm_gpu.runtime.atomic import check_writable, replacing

from . import chain, plaquette
from .cache import Values, cached
from .plaquette import Size, label


@dataclass(frozen=True)
class Sizes:
    steps: Size
    spins: tuple[Size, ...]
    bonds: tuple[Size, ...]
    averaged: tuple[Size, ...]
    counted_chain: int
    measured_chain: int
    beyond: Size


FULL = Sizes(
    steps=(6, 6),
    spins=((4, 4), (4, 6), (4, 8), (4, 12), (4, 20), (4, 40), (6, 6), (6, 8)),
    bonds=((4, 4), (6, 6), (4, 40)),
    averaged=((4, 4), (6, 6)),
    counted_chain=100,
    measured_chain=40,
    beyond=(8, 8),
)
QUICK = Sizes((4, 4), ((4, 4), (4, 6)), ((4, 4),), ((4, 4),), 16, 10, (4, 8))


def reproduce(sizes: Sizes, beyond: bool, runs: Path, folder: Path) -> str:
    """Compute what is not yet in `runs`, draw every figure into `folder`, and return the main numbers."""
    require("matplotlib", "The reproduction", "matplotlib")
    from . import figures

    for directory in runs, folder:
        directory.mkdir(parents=True, exist_ok=True)
    check_writable(folder / "paper-steps.png")

    def keep(name: str, figure: figures.Figure) -> None:
        with replacing(folder / f"{name}.png") as temporary:
            figure.savefig(temporary, format="png", dpi=90)

    keep("paper-steps", figures.steps(sizes.steps, _steps(runs, sizes.steps)))
    spins = {size: _spins(runs, size) for size in sizes.spins}
    keep("paper-correlators", figures.correlators(spins))
    keep("paper-scaling", figures.scaling(spins))
    bonds = {size: _bonds(runs, size) for size in sizes.bonds}
    keep("paper-bonds", figures.bonds(bonds))
    length = sizes.counted_chain
    counts = cached(runs / f"hq-{length}-counts.json", partial(chain.degeneracies, length))
    keep("paper-hq-counts", figures.hq_counts(counts))
    length = sizes.measured_chain
    correlators = cached(runs / f"hq-{length}-correlators.json", partial(chain.correlators, length))
    keep("paper-hq-correlators", figures.hq_correlators(correlators))
    averages = {size: _averaged(runs, size) for size in sizes.averaged}
    parts = [_spin_table(spins), _bond_table(bonds), _averaged_table(averages)]
    parts += [
        *(_momentum_table(size, _momenta(runs, size)) for size in sizes.averaged),
        _chain_verdict(counts),
    ]
    if beyond:
        size = sizes.beyond
        keep("beyond-steps", figures.steps(size, _steps(runs, size), beyond=True))
        # This run is too large to keep, so only its values are.
        largest = cached(
            plaquette.triplet_file(runs, size),
            lambda: plaquette.spin_correlators(erm.solve(erm.models.plaquette(*size), method="exact")),
        )
        keep("beyond-triplet", figures.beyond(spins, size, largest))
        parts.append(f"Beyond the paper:\n{_spin_table({size: largest})}")
        # All its states take far longer, so they are shown only if the benchmark has left their values.
        if plaquette.averaged_file(runs, size).exists():
            parts.append(_averaged_table({size: _averaged(runs, size)}))
    return "\n\n".join(parts)


def _steps(runs: Path, size: Size) -> Values:
    return cached(runs / f"plaquette-{label(size)}-steps.json", partial(plaquette.steps, size))


def _spins(runs: Path, size: Size) -> Values:
    path = plaquette.triplet_file(runs, size)
    return cached(path, lambda: plaquette.spin_correlators(plaquette.run(runs, size)))


def _bonds(runs: Path, size: Size) -> Values:
    path = runs / f"plaquette-{label(size)}-bonds.json"
    return cached(path, lambda: plaquette.bond_correlators(plaquette.run(runs, size)))


def _averaged(runs: Path, size: Size) -> Values:
    path = plaquette.averaged_file(runs, size)
    return cached(path, lambda: plaquette.averaged_correlators(plaquette.run(runs, size)))


def _momenta(runs: Path, size: Size) -> Values:
    path = runs / f"plaquette-{label(size)}-momenta.json"
    return cached(path, lambda: plaquette.singlet_momenta(plaquette.run(runs, size)))


def _averaged_table(averages: dict[Size, Values]) -> str:
    rows = [["all states of", "g", "<s.s> on a bond", "S(pi,pi)", "S(pi,0)", "worst identity"]]
    for (lx, ly), values in averages.items():
        factor = plaquette.structure_factor(values["ss"])
        numbers = (f"{x:.6f}" for x in (values["ss"][0][1], factor[ly // 2, lx // 2], factor[0, lx // 2]))
        error = max(plaquette.averaged_identities(values).values())
        rows.append([label((lx, ly)), str(values["degeneracy"]), *numbers, f"{error:.0e}"])
    return columns(rows)


def _momentum_table(size: Size, values: Values) -> str:
    lx, ly = size
    rows = [[f"singlets of {label(size)} at k/pi", *(f"kx={Fraction(2 * m, lx)}" for m in range(lx))]]
    rows += [[f"ky={Fraction(2 * n, ly)}", *map(str, row)] for n, row in enumerate(values["singlets"])]
    return columns(rows)


def _spin_table(spins: dict[Size, Values]) -> str:
    rows = [["torus", "g", "S+-(pi,pi)", "Szz(pi,pi)", "N pm(0,Ly/2)", "N zz(0,Ly/2)", "worst identity"]]
    for (lx, ly), values in spins.items():
        numbers = [
            *(plaquette.staggered(values[x]) for x in ("pm", "zz")),
            *(lx * ly * values[x][ly // 2][0] for x in ("pm", "zz")),
        ]
        error = max(plaquette.identities(values).values())
        rows.append(
            [label((lx, ly)), str(values["degeneracy"]), *(f"{x:.6f}" for x in numbers), f"{error:.0e}"]
        )
    return columns(rows)


def _bond_table(bonds: dict[Size, Values]) -> str:
    rows = [["torus", "bonds", "<B>", "S_B(0,0)", "S_B(pi,pi)", "largest elsewhere", "at k/pi"]]
    for (lx, ly), both in bonds.items():
        for direction, values in both.items():
            factor = plaquette.structure_factor(values["pairs"])
            numbers = [values["mean"], factor[0, 0], factor[ly // 2, lx // 2]]
            factor[0, 0] = factor[ly // 2, lx // 2] = -np.inf
            n, m = np.unravel_index(factor.round(9).argmax(), factor.shape)
            cells = [f"{x:.6f}" for x in (*numbers, factor[n, m])]
            rows.append([label((lx, ly)), direction, *cells, f"({2 * m / lx:.3g},{2 * n / ly:.3g})"])
    return columns(rows)


def _chain_verdict(counts: Values) -> str:
    lines = []
    for name, found in counts.items():
        wrong = [length for length, g in enumerate(found, 1) if g != chain.conjecture(length)]
        verdict = (
            f"differs from the paper at L = {wrong}" if wrong else f"is the paper's up to L = {len(found)}"
        )
        lines.append(f"H_Q, Q = {name.replace('π', 'pi')}: g {verdict}")
    return "\n".join(lines)
