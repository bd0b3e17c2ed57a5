"""`erm-gpu plot`."""

import argparse
from pathlib import Path
from typing import Any

from erm_gpu.cli import output, saved
from erm_gpu.errors import ErmError, choose, require

_EXAMPLES = """examples:
  erm-gpu plot run.h5 steps --output steps.png
  erm-gpu plot run.h5 correlations --spin 1 --sz 1 --kind pm --output pm.pdf
  erm-gpu plot run.h5 structure-factor --kind bond --direction x --output bonds.svg"""

_TAKES = {"steps": (), "correlations": ("kind", "reference"), "structure-factor": ("kind", "direction")}
_FORMATS = ("png", "pdf", "svg")


def register(subparsers: Any) -> None:
    about = "draw a saved run"
    parser = subparsers.add_parser("plot", help=about, description=f"{about.capitalize()}.", epilog=_EXAMPLES)
    saved.add_observable(parser)
    saved.add_run(parser)
    parser.add_argument("picture", metavar="PICTURE", help=", ".join(_TAKES))
    parser.add_argument("--output", metavar="FILE", required=True, help="a PNG, PDF or SVG file")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    from erm_gpu import plots

    picture = choose("picture", arguments.picture, _TAKES)
    saved.check_flags(arguments, picture, _TAKES)
    kind = saved.kind(arguments)
    ending = Path(arguments.output).suffix[1:].lower()
    if ending not in _FORMATS:
        raise ErmError(f"--output {arguments.output} must end in .png, .pdf or .svg.")
    output.check(arguments.output, arguments.file, "run")
    require("matplotlib", "Plotting", "matplotlib")
    space = saved.selected(arguments)
    if picture == "steps":
        figure = plots.steps(space)
    elif picture == "correlations":
        figure = plots.correlations(space, kind, reference=arguments.reference or 0)
    else:
        figure = plots.structure_factor(space, kind, arguments.direction)
    with output.replacing(arguments.output) as temporary:
        figure.savefig(temporary, format=ending, dpi=150)
