"""A result in words, as a table, and as plain data."""

from dataclasses import asdict, astuple
from fractions import Fraction
from html import escape
from typing import Any, NamedTuple

from erm_gpu.engines.base.records import Sector
from erm_gpu.engines.base.solution import Solution

_MOST_ROWS = 16
_MULTIPLETS = ("singlet", "doublet", "triplet", "quartet", "quintet", "sextet", "septet")


class Reported(NamedTuple):
    """Some states of a solution, as far as a report needs them."""

    solution: Solution
    degeneracy: int
    sectors: tuple[Sector, ...]


def certainty(solution: Solution) -> str:
    provenance = solution.provenance
    if provenance.cutoff is not None:
        return (
            f"Approximate: the states kept below the cutoff {provenance.cutoff:g}. `levels` bounds the error."
        )
    if provenance.method == "exact":
        if solution.frustration:
            return "Proved: a count modulo a prime is never too low."
        return (
            f"Proved as an upper bound. Equality is overwhelmingly likely: {len(provenance.primes)} random "
            f"primes (seed {provenance.seed}) agreed at every step."
        )
    zero = max((step.largest_zero or 0.0 for step in solution.steps), default=0.0)
    gaps = [step.smallest_nonzero for step in solution.steps if step.smallest_nonzero is not None]
    gap = f", non-zeros from {min(gaps):.1e}" if gaps else ""
    return (
        f"Numerical: zeros up to {zero:.0e}{gap}. A violation whose square is below rounding can be missed."
    )


def headline(space: Reported) -> str:
    if space.solution.frustration is not None:
        step, site, term = astuple(space.solution.frustration)
        what = (
            "Approximate, and no state was kept below the cutoff"
            if space.solution.approximate
            else "Not frustration free"
        )
        label = space.solution.hamiltonian.terms[term].label
        return f"{what}: g = 0. {label} emptied the space at step {step} (site {site})."
    sectors, content = space.sectors, ""
    if 0 < len(sectors) <= 4 and all(
        x.spin is not None and x.degeneracy == x.multiplets * (2 * x.spin + 1) for x in sectors
    ):
        content = f" ({', '.join(map(_multiplets, sectors))})"
    total = space.solution.steps[-1].g
    selected = f", selected from {total}" if total != space.degeneracy else ""
    verdict = "Approximate" if space.solution.approximate else "Frustration free"
    return f"{verdict}: g = {space.degeneracy}{content}{selected}"


def _multiplets(sector: Sector) -> str:
    twice, plural = int(2 * (sector.spin or 0)), "s" * (sector.multiplets != 1)
    name = (
        f"{_MULTIPLETS[twice]}{plural}"
        if twice < len(_MULTIPLETS)
        else f"multiplet{plural} of spin {sector.spin}"
    )
    return f"{sector.multiplets} {name}"


def facts(space: Reported) -> dict[str, str]:
    h, steps, provenance = space.solution.hamiltonian, space.solution.steps, space.solution.provenance
    precision = "" if provenance.method == "exact" else f", {provenance.precision} precision"
    backends = "" if provenance.method == "exact" else f", on {', '.join(sorted({s.backend for s in steps}))}"
    found = {
        "Model": f"{h.name + ', ' if h.name else ''}{len(h.dims)} sites, {len(h.terms)} terms",
        "Engine": f"{provenance.method}{precision}{backends}. {provenance.remark}".rstrip(". "),
        "Symmetry": space.solution.plan.symmetry.group.name,
        "Largest g": f"{max(step.g for step in steps)} (largest block {max(s.largest_block for s in steps)})",
        "Time": f"{sum(step.seconds for step in steps):.3g} s",
        "Count": certainty(space.solution),
    }
    return found | ({"Energy": f"{space.solution.energy:.12g}"} if space.solution.energy else {})


def sector_table(space: Reported) -> list[list[str]]:
    """A header and rows, without the middle of a long table; nothing if there are no quantum numbers."""
    sectors = space.sectors
    spin = any(sector.spin is not None for sector in sectors)
    names = list(
        dict.fromkeys(name for x in sectors if x.spin != 0 or len(sectors) == 1 for name in x.charges)
    )
    if not (spin or names):
        return []
    header = ["spin"] * spin + names + ["multiplets"] * spin + ["states"]
    rows = [
        [str(x.spin)] * spin
        + [str(x.charges.get(name, "")) for name in names]
        + [str(x.multiplets)] * spin
        + [str(x.degeneracy)]
        for x in sectors
    ]
    if len(rows) > _MOST_ROWS:
        rows = [*rows[: _MOST_ROWS // 2], ["..."] * len(header), *rows[-_MOST_ROWS // 2 :]]
    return [header, *rows]


def columns(rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows)]
    return "\n".join("  ".join(cell.rjust(width) for cell, width in zip(row, widths)) for row in rows)


def text(space: Reported) -> str:
    lines = "\n".join(f"{name + ':':<11}{value}" for name, value in facts(space).items())
    return "\n\n".join(filter(None, [headline(space), columns(sector_table(space)), lines]))


def html(space: Reported) -> str:
    def table(rows: list[list[str]], head: bool) -> str:
        tags = ["th" if head and number == 0 else "td" for number in range(len(rows))]
        cells = ("".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) for tag, row in zip(tags, rows))
        return f"<table>{''.join(f'<tr>{row}</tr>' for row in cells)}</table>" if rows else ""

    about = table([list(item) for item in facts(space).items()], False)
    return f"<p><b>{escape(headline(space))}</b></p>{table(sector_table(space), True)}{about}"


def number(value: Fraction) -> int | float:
    return int(value) if value.denominator == 1 else float(value)


def summary(space: Reported) -> dict[str, Any]:
    """What `--json` prints."""
    sectors = [
        {
            "spin": None if sector.spin is None else number(sector.spin),
            "charges": {name: number(value) for name, value in sector.charges.items()},
            "multiplets": sector.multiplets,
            "degeneracy": sector.degeneracy,
        }
        for sector in space.sectors
    ]
    return {
        "model": space.solution.hamiltonian.name,
        "degeneracy": space.degeneracy,
        "frustration_free": space.solution.frustration_free,
        "frustration": space.solution.frustration and asdict(space.solution.frustration),
        "approximate": space.solution.approximate,
        "energy": space.solution.energy,
        **asdict(space.solution.provenance),
        "certainty": certainty(space.solution),
        "symmetry": space.solution.plan.symmetry.group.name,
        "order": space.solution.plan.order,
        "sectors": sectors,
        "steps": [
            {name: value for name, value in vars(step).items() if name != "blocks"}
            for step in space.solution.steps
        ],
    }
