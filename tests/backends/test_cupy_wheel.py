"""The names and keywords of CuPy that the backend calls or the stand-in offers, against the real wheel.

The wheel imports without a GPU. It is inspected in another process, away from the stand-in.
"""

import ast
import inspect
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from support.fake_cupy import namespace

import erm_backends

HERE = Path(__file__).parent
WHEEL = Path(os.environ.get("ERM_CUPY_WHEEL") or HERE.parents[1] / ".cupy-wheel")
# The names that the backend's source has for CuPy's objects.
ROOTS = {"cupy": "cupy", "cupyx": "cupyx", "pool": "cupy.cuda.MemoryPool"}
# A stand-in needs these for itself; an array's operators are checked like any other name.
PLUMBING = {"__init__", "__module__", "__doc__", "__dict__", "__weakref__", "__slots__"}
PLUMBING |= {"__firstlineno__", "__static_attributes__"}
MISTAKES = [["cupy.linalg.no_such_name", [], []], ["cupy.linalg.eigh", [], ["lower"]]]
MISTAKES += [["cupy.ndarray.astype", [], ["clone"]], ["cupy.zeros", ["dtype", "shape"], []]]


def called():
    """[name, no positional names, keywords] for each use in the source.

    Methods of arrays do not show here. The stand-in has no others than those in `offered`.
    """
    for path in Path(erm_backends.__file__).parent.glob("cupy/*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            target = node.func if isinstance(node, ast.Call) else node
            root, _, rest = ast.unparse(target).partition(".")
            if isinstance(target, ast.Attribute) and root in ROOTS and "(" not in rest:
                yield [f"{ROOTS[root]}.{rest}", [], [k.arg for k in getattr(node, "keywords", [])]]


def describe(name, member):
    if not inspect.isfunction(member) or name.endswith("__"):
        return [name, [], []]
    parameters = [p for p in inspect.signature(member).parameters.values() if p.name != "self"]
    positional = [p.name for p in parameters if p.kind == p.POSITIONAL_OR_KEYWORD and p.default is p.empty]
    return [name, positional, [p.name for p in parameters if p.default is not p.empty]]


def offered():
    for module_name, module in namespace.MODULES.items():
        for name, member in vars(module).items():
            if name.startswith("_") and name != "__version__":
                continue
            yield describe(f"{module_name}.{name}", member)
            for attribute, value in vars(member).items() if inspect.isclass(member) else ():
                private = attribute.startswith("_") and not attribute.endswith("__")
                if not private and attribute not in PLUMBING:
                    yield describe(f"{module_name}.{name}.{attribute}", value)


@pytest.fixture(scope="module")
def report():
    if not (WHEEL / "cupy").is_dir():
        pytest.skip(f"no CuPy wheel is unpacked in {WHEEL}; set ERM_CUPY_WHEEL to a folder that has one")
    path = os.pathsep.join(filter(None, [str(WHEEL), os.environ.get("PYTHONPATH")]))
    process = subprocess.run(
        [sys.executable, HERE / "inspect_cupy.py"],
        input=json.dumps({"called": list(called()), "offered": list(offered()), "mistakes": MISTAKES}),
        env={**os.environ, "PYTHONPATH": path, "CUDA_VISIBLE_DEVICES": ""},
        capture_output=True,
        text=True,
    )
    assert process.returncode == 0, process.stderr
    return json.loads(process.stdout)


def test_everything_that_we_call_exists(report):
    assert ["cupyx.errstate", [], ["linalg"]] in called()
    assert report["called"] == []


def test_the_stand_in_offers_nothing_that_cupy_lacks(report):
    assert ["cupy.ndarray.astype", ["dtype"], ["copy"]] in offered()
    assert report["offered"] == []


def test_the_inspection_finds_mistakes(report):
    assert len(report["mistakes"]) == len(MISTAKES)


def test_the_real_wheel_without_a_device(report):
    assert report["accelerator"] is None
    assert "driver is missing" in report["load"] or "finds no CUDA device" in report["load"]


def test_the_real_errors_count_as_faults_of_the_device(report):
    assert report["unrecognised errors"] == []
