"""Run by test_cupy_wheel.py with the real CuPy: reads lists of uses as JSON, and prints what is wrong."""

import importlib
import inspect
import json
import re
import sys
from functools import reduce

import cupy
import cupyx

import erm_backends
from erm_backends.cupy.device import is_device_fault

# These modules name cuBLAS as they are imported, and the toolkit need not be here.
cupy.cuda.cublas = None
importlib.import_module("cupyx.scipy.linalg")
importlib.import_module("cupyx.scipy.sparse")


def parameters(function):
    """The names of the parameters. Compiled functions have them only in the docstring's first line."""
    try:
        found = inspect.signature(function).parameters
    except (TypeError, ValueError):
        found = {}
    if found and "args" not in found and "kwargs" not in found:
        return [name for name in found if name != "self"]
    if "kwargs" in found and inspect.isfunction(function):
        return [*found, *re.findall(r"kwargs\.pop\('(\w+)'", inspect.getsource(function))]
    line = re.search(r"\w\((.*)\)", (function.__doc__ or "").strip().partition("\n")[0])
    names = re.findall(r"(\w+)(?:=[^,]*)?(?:,|$)", line[1]) if line else []
    return [name for name in names if name != "self"]


def problem(name, positional, keywords):
    root, *path = name.split(".")
    try:
        member = reduce(getattr, path, {"cupy": cupy, "cupyx": cupyx}[root])
    except AttributeError:
        return f"{name} does not exist"
    if not positional and not keywords:
        return None
    real = parameters(member)
    for base in member.__mro__[:-1] if inspect.isclass(member) else ():
        real += parameters(base.__init__)
    # cupy.einsum takes its subscripts as the first of *operands.
    in_order = real[: len(positional)] == positional or real[:1] == ["operands"]
    return None if in_order and set(keywords) <= set(real) else f"{name} takes {real}"


report = {
    group: [found for use in uses if (found := problem(*use))] for group, uses in json.load(sys.stdin).items()
}
report["accelerator"] = erm_backends.accelerator()
try:
    report["load"] = erm_backends.load("cupy").name
except erm_backends.BackendUnavailableError as error:
    report["load"] = str(error)
errors = [
    cupy.cuda.memory.OutOfMemoryError(1, 1),
    cupy.cuda.runtime.CUDARuntimeError(2),
    cupy.cuda.compiler.CompileException("message", "source", "name", ()),
    cupy.linalg.LinAlgError(),
]
report["unrecognised errors"] = [type(error).__name__ for error in errors if not is_device_fault(error)]
print(json.dumps(report))
