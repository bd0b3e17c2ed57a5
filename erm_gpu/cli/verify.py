"""`erm-gpu verify`."""

import argparse
from dataclasses import asdict
from typing import Any

from erm_gpu.cli import flags
from erm_gpu.integers import to_json


def register(subparsers: Any) -> None:
    about = "check a saved run against its Hamiltonian"
    parser = subparsers.add_parser(
        "verify", help=about, description=f"{about.capitalize()}. Exit status 1 if it fails."
    )
    parser.add_argument("file", metavar="FILE")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    flags.add_resources(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    from erm_gpu._api import load

    result = load(arguments.file, **flags.resources(arguments)).verify()
    print(to_json({"ok": result.ok, **asdict(result)}) if arguments.json else result)
    return 0 if result.ok else 1
