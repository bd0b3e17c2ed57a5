"""`erm-gpu info`."""

import argparse
from typing import TYPE_CHECKING, Any

from erm_gpu.cli import saved
from erm_gpu.integers import to_json

if TYPE_CHECKING:
    from erm_gpu.engines.base.records import Step

_EXAMPLES = """examples:
  erm-gpu info run.h5
  erm-gpu info run.h5 --steps
  erm-gpu info run.h5 --sz 0 --json"""

_STEP_HEADER = ["step", "site", "terms", "h", "g", "block", "zero", "gap", "seconds", "backend"]


def register(subparsers: Any) -> None:
    about = "describe a saved run"
    parser = subparsers.add_parser("info", help=about, description=f"{about.capitalize()}.", epilog=_EXAMPLES)
    saved.add_run(parser)
    parser.add_argument("--steps", action="store_true", help="add a table of the steps")
    parser.add_argument("--json", action="store_true", help="print the object of `erm-gpu solve --json`")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    from erm_gpu.result.report import columns, summary

    space = saved.selected(arguments)
    print(to_json(summary(space._reported)) if arguments.json else space)
    if arguments.steps and not arguments.json:
        print("\n" + columns([_STEP_HEADER, *map(_row, space.steps)]))


def _row(step: "Step") -> list[str]:
    counts = step.index, step.site, len(step.terms), step.h, step.g, step.largest_block
    margins = ["-" if x is None else f"{x:.1e}" for x in (step.largest_zero, step.smallest_nonzero)]
    return [*map(str, counts), *margins, f"{step.seconds:.3f}", step.backend]
