"""The public surface of the installed erm_gpu, as plain data.

Run as a script against a release, it prints what `tests/test_surface.py` holds later releases to.
"""

import argparse
import contextlib
import dataclasses
import importlib
import inspect
import io
import json
from unittest import mock

import erm_gpu as erm
from erm_gpu.cli import main

MODULES = ["erm_gpu", *(f"erm_gpu.{x}" for x in ("interop", "jax", "lattices", "models", "ops", "plots"))]


def public_names():
    """Each exported object, by its path."""
    modules = map(importlib.import_module, MODULES)
    return {f"{x.__name__}.{name}": getattr(x, name) for x in modules for name in x.__all__}


def received():
    """An example of each kind of object that users are handed."""
    h = erm.models.aklt(4, "ring")
    space, estimate = erm.solve(h, "dense"), erm.estimate(h, "dense")
    frustrated = erm.models.majumdar_ghosh(5, "ring")
    return {
        "Estimate": estimate,
        "Frustration": erm.solve(frustrated, "dense").frustration,
        "Hamiltonian": h,
        "Levels": erm.solve(frustrated, cutoff=0.9).levels(),
        "Provenance": space.provenance,
        "Sector": space.sectors[0],
        "Step": space.steps[0],
        "StepCost": estimate.steps[0],
        "Verification": space.verify(),
    }


def arguments(function):
    """For each argument its name, its kind and its default."""
    return [
        [x.name, x.kind.name.lower(), None if x.default is x.empty else repr(x.default)]
        for x in inspect.signature(function).parameters.values()
        if x.name != "mistyped"
    ]


def members(owner):
    """Its public attributes, with the arguments of those that are methods."""
    kind = owner if inspect.isclass(owner) else type(owner)
    fields = [x.name for x in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    return {
        name: arguments(value) if inspect.isfunction(value := getattr(kind, name, None)) else None
        for name in sorted({*dir(owner), *fields})
        if not name.startswith("_")
    }


def command_flags():
    """For each command and each of its flags: the default, the choices and the number of values."""
    with mock.patch.object(argparse.ArgumentParser, "parse_args", autospec=True) as parse:
        parse.side_effect = erm.ErmError
        with contextlib.redirect_stderr(io.StringIO()):
            main([])
    top = parse.call_args.args[0]
    (commands,) = (x.choices for x in top._actions if isinstance(x, argparse._SubParsersAction))
    return {
        command: {
            flag: {"default": x.default, "choices": x.choices and sorted(x.choices), "nargs": x.nargs}
            for x in parser._actions
            for flag in x.option_strings or [x.dest]
        }
        for command, parser in commands.items()
    }


def printed(*line):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        main(line)
    return out.getvalue()


def surface():
    found = {}
    for path, value in public_names().items():
        if inspect.isclass(value) and issubclass(value, Exception):
            found[path] = {"bases": [x.__name__ for x in value.__mro__]}
        elif inspect.isclass(value):
            made_for_users = value.__name__ in ("GroundSpace", "Operator", "Solver", "TracedSpace")
            found[path] = {"members": members(value)} | (
                {} if made_for_users else {"arguments": arguments(value)}
            )
        else:
            found[path] = {"arguments": arguments(value)} if inspect.isfunction(value) else {}
    found |= {name: {"members": members(value)} for name, value in received().items()}
    summary = json.loads(printed("solve", "aklt", "--size", "4", "--method", "dense", "--json"))
    keys = {"solve": summary, "sector": summary["sectors"][0], "step": summary["steps"][0]}
    return {"names": found, "commands": command_flags(), "json": {x: sorted(keys[x]) for x in keys}}


if __name__ == "__main__":
    sections = (
        f'"{section}": {{\n'
        + ",\n".join(f"{json.dumps(x)}: {json.dumps(y)}" for x, y in entries.items())
        + "\n}"
        for section, entries in surface().items()
    )
    print("{" + ",\n".join(sections) + "}")
