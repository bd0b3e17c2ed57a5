"""The tables and plots of the performance page."""

from collections import defaultdict
from collections.abc import Mapping
from fractions import Fraction
from pathlib import Path

from bench import judge, tables
from bench.case import Result
from bench.cases import CASES, COMPARISONS, GROUPS
from erm_gpu.errors import ErmError, require

START, END = "<!-- bench:start -->", "<!-- bench:end -->"
_PLOT = "figures/time-against-size.png"


def write(page: Path, results: Mapping[str, Result]) -> None:
    """Replace what is between the markers of `page`, and the plot beside it."""
    text = page.read_text(encoding="utf-8") if page.is_file() else ""
    head, _, rest = text.partition(START)
    _, marker, tail = rest.partition(END)
    if not marker:
        raise ErmError(f"{page} must hold the lines {START} and {END}.")
    results = {name: result for name, result in results.items() if name in CASES}
    if not results:
        raise ErmError("There are no results to report. Run some cases first.")
    right = {name: result for name, result in results.items() if not judge.faults(CASES[name], results)}
    units = sorted(result.unit for result in results.values())
    machines = "; ".join(sorted({result.machine for result in results.values()}))
    parts = [f"Measured on: {machines}. U was between {units[0]:.2f} and {units[-1]:.2f} s."]
    for title, group in GROUPS.items():
        rows = [tables.case_row(case, results) for case in group]
        used = [k for k in range(len(tables.CASE_HEADER)) if any(row[k] for row in rows)]
        header, *rows = ([row[k] for k in used] for row in [tables.CASE_HEADER, *rows])
        parts += [f"### {title}", tables.markdown(header, rows)]
    ratios = [tables.comparison_row(comparison, results) for comparison in COMPARISONS]
    parts += ["### Ratios", tables.markdown(tables.COMPARISON_HEADER, ratios)]
    parts += ["### The square tori", _counts(right)]
    if _plot(page.parent / _PLOT, right):
        parts += ["### Time against size", f"![Time and peak memory against the number of sites]({_PLOT})"]
    page.write_text("\n\n".join([head + START, *parts, END + tail]), encoding="utf-8")


def _counts(results: Mapping[str, Result]) -> str:
    rows = []
    tori = [case for case in CASES.values() if case.series and case.series[0] == "L x L torus, exact"]
    for case in tori:
        if case.name in results:
            answer = results[case.name].answer
            spins = ", ".join(
                f"{count} of spin {Fraction(spin)}" for spin, count in answer["multiplets"].items()
            )
            route = "a second order of sites" if case.same_as else "a known value"
            check = route if judge.confirmed(case, results) else "two primes only"
            size = case.name.removeprefix("exact-")
            rows.append([size, str(answer["degeneracy"]), spins, f"{answer['largest g']:,}", check])
    return tables.markdown(["Torus", "g", "Multiplets", "Largest g_l", "Checked against"], rows)


def _plot(path: Path, results: Mapping[str, Result]) -> bool:
    curves = defaultdict(list)
    for name, result in results.items():
        if series := CASES[name].series:
            curves[series[0]].append((series[1], result.units, result.peak_memory / 1e9))
    if not curves:
        return False
    figure = require("matplotlib.figure", "The report", "matplotlib").Figure((9, 3.6), layout="constrained")
    time, memory = figure.subplots(1, 2)
    for label, points in sorted(curves.items()):
        sites, units, peaks = zip(*sorted(points))
        style = "o-" if label.endswith("exact") else "s--"
        time.loglog(sites, units, style, label=label)
        memory.loglog(sites, peaks, style)
    for axis, label in [(time, "whole process (U)"), (memory, "peak resident size (GB)")]:
        axis.set(xlabel="sites", ylabel=label)
        axis.set_xticks([16, 36, 64, 100, 200, 300], ["16", "36", "64", "100", "200", "300"])
        axis.set_xticks([], minor=True)
    time.legend(fontsize="small", loc="upper left")
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=90)
    return True
