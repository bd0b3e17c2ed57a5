"""The command line of the benchmark."""

import argparse
import fnmatch
import os
import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from bench import judge, measure, report, results, tables
from bench.case import Case, Result, program, solve
from bench.cases import CASES, COMPARISONS
from bench.process import ROOT
from erm_gpu.errors import ErmError, unknown
from erm_gpu.version import __version__

_WARM_UP = ("plaquette --size 7x7", "kagome-xxz --size 3x3 --method exact")
"""The first use of the exact engine compiles its kernels."""


def _parser() -> argparse.ArgumentParser:
    about = "Time whole processes, check their answers, and add them to a file of results."
    parser = argparse.ArgumentParser(prog="python -m bench", description=about, allow_abbrev=False)
    parser.add_argument("--quick", action="store_true", help="only small cases; all cases take hours")
    parser.add_argument("--only", nargs="+", metavar="NAME", help="cases, or patterns such as 'dense-*'")
    parser.add_argument("--backend", help="for the dense work, such as cupy or jax")
    parser.add_argument("--no-estimate", action="store_true", help="skip the estimate that gives flops")
    parser.add_argument("--once", action="store_true", help="do not repeat a case during which U drifted")
    parser.add_argument("--list", action="store_true", help="list the cases, and run none")
    parser.add_argument("--verdicts", action="store_true", help="print the results so far with their targets")
    parser.add_argument(
        "--report", action="store_true", help="write the results into --page, and run no case"
    )
    parser.add_argument("--results", type=Path, help="bench/results.json, or bench/results-BACKEND.json")
    parser.add_argument("--page", type=Path, default=ROOT / "docs/performance.md", help="docs/performance.md")
    parser.add_argument(
        "--runs", type=Path, default=ROOT / "runs", help="for scratch files and the 8x8 triplet"
    )
    return parser


def _chosen(patterns: Sequence[str] | None, quick: bool) -> list[Case]:
    names: list[str] = []
    for pattern in patterns or ["*"]:
        if not (found := fnmatch.filter(CASES, pattern)):
            raise unknown("case", pattern, CASES)
        names += found
    cases = [CASES[name] for name in dict.fromkeys(names) if CASES[name].quick or not quick]
    if not cases:
        raise ErmError("None of these cases is a quick one. Leave out --quick.")
    return cases


def _run(cases: Sequence[Case], path: Path, arguments: argparse.Namespace) -> bool:
    """Whether all of our answers were right."""
    found = results.read(path)
    if not path.parent.is_dir():
        raise ErmError(f"The folder of {path} does not exist.")
    machine = measure.ask(program("machine.describe"))["machine"]
    machine += f", backend {arguments.backend}" if arguments.backend else ""
    for line in _WARM_UP:
        measure.ask(solve(line))
    unit = measure.unit()
    print(tables.markdown(tables.CASE_HEADER, []), flush=True)
    for case in cases:
        result = measure.measure(
            case, unit, measure.unit, arguments.runs.resolve(), arguments.backend, arguments.once
        )
        result, unit = replace(result, machine=machine, version=__version__), result.unit_after
        found = results.add(path, case.name, result)
        if case.estimate and result.finished and not arguments.no_estimate:
            result = measure.with_estimate(case, result, arguments.backend)
            found = results.add(path, case.name, result)
            unit = measure.unit()
        print(f"| {' | '.join(tables.case_row(case, found))} |", flush=True)
        if result.message:
            print(f"{case.name}: {result.message}", file=sys.stderr)
    _print_ratios(cases, found)
    return not any(judge.faults(case, found) for case in cases if not case.peer)


def _print_ratios(cases: Sequence[Case], found: Mapping[str, Result]) -> None:
    names = {case.name for case in cases}
    ratios = [x for x in COMPARISONS if names & set(x.cases) and judge.compare(x, CASES, found) is not None]
    if ratios:
        rows = [tables.comparison_row(comparison, found) for comparison in ratios]
        print("\n" + tables.markdown(tables.COMPARISON_HEADER, rows))


def main(argv: Sequence[str] | None = None) -> int:
    """Exit status: 1 if an answer of ours was wrong or missing, 2 for an error. A missed target is 0."""
    arguments = _parser().parse_args(argv)
    # Compiling the libraries anew in each process would add a second or more to every case.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    suffix = f"-{arguments.backend.replace(':', '-')}" if arguments.backend else ""
    path = arguments.results or ROOT / f"bench/results{suffix}.json"
    try:
        cases = _chosen(arguments.only, arguments.quick)
        if arguments.list:
            print("\n".join(f"{case.name:<36} {case.title}" for case in cases))
        elif arguments.verdicts:
            found = results.read(path)
            print(tables.markdown(tables.CASE_HEADER, [tables.case_row(case, found) for case in cases]))
            _print_ratios(cases, found)
        elif arguments.report:
            report.write(arguments.page, results.read(path))
        elif not _run(cases, path, arguments):
            return 1
    except ErmError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print(f"Interrupted. The finished cases are in {path}.", file=sys.stderr)
        return 130
    return 0
