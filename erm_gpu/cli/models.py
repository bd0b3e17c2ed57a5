"""`erm-gpu models`: the catalogue."""

import argparse
import json
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from erm_gpu.cli.catalogue import Entry


def register(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "models",
        help="list the built-in models",
        description="List the built-in models, or describe one: its sizes, parameters and reference.",
    )
    parser.add_argument("model", nargs="?", metavar="MODEL", help="the model to describe")
    parser.add_argument("--json", action="store_true", help="print the same as JSON")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    # Imported late, so that --help does not wait for NumPy.
    from erm_gpu.cli.catalogue import CATALOGUE, find

    if arguments.model is not None:
        entry = find(arguments.model)
        print(json.dumps(_record(entry), indent=2) if arguments.json else _description(entry))
    elif arguments.json:
        print(json.dumps([_record(entry) for entry in CATALOGUE.values()], indent=2))
    else:
        width = max(map(len, CATALOGUE)) + 2
        for entry in CATALOGUE.values():
            settings = f" ({', '.join(entry.parameters)})" if entry.parameters else ""
            print(f"{entry.name:<{width}}{entry.summary}{settings}")
        print("\nParameters, in brackets, are set with --set. For more on one model: erm-gpu models MODEL")


def _description(entry: "Entry") -> str:
    rows = []
    if entry.size:
        rows.append(("--size", f"{entry.size} if not given"))
    if entry.boundaries:
        rows.append(("--boundary", ", ".join([f"{entry.boundaries[0]} (default)", *entry.boundaries[1:]])))
    for name, (default, meaning) in entry.parameters.items():
        rows.append((f"--set {name}={default or '...'}", meaning))
    rows += [("In Python", f"erm_gpu.models.{entry.function.__name__}"), ("Reference", entry.reference)]
    return "\n".join([f"{entry.name}: {entry.summary}", *(f"  {key:<20}{text}" for key, text in rows)])


def _record(entry: "Entry") -> dict[str, Any]:
    return {
        "name": entry.name,
        "summary": entry.summary,
        "size": entry.size,
        "boundaries": entry.boundaries,
        "parameters": {
            key: {"default": value, "meaning": text} for key, (value, text) in entry.parameters.items()
        },
        "reference": entry.reference,
    }
