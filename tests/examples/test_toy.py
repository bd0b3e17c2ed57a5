import inspect
import runpy
from pathlib import Path

import numpy as np
import pytest

import erm_gpu as erm

ROOT = Path(__file__).parents[2]
degeneracies = runpy.run_path(str(ROOT / "examples" / "toy.py"))["degeneracies"]


def complex_chain(length):
    vector = np.random.default_rng(0).normal(size=(8, 2)) @ [1, 1j]
    h = erm.Hamiltonian([2] * length)
    for site in range(length - 2):
        h.add(np.outer(vector, vector.conj()), range(site, site + 3))
    return h


@pytest.mark.parametrize("build", [erm.models.aklt, erm.models.fredkin, erm.models.motzkin, complex_chain])
def test_the_toy_finds_the_same_g_at_every_step(build):
    h = build(7)
    steps = erm.solve(h, method="dense", order=list(range(7))).steps
    assert degeneracies(h.terms[0].matrix, h.dims[0], len(h.terms[0].sites), 7) == [step.g for step in steps]


def test_the_manual_shows_the_same_toy():
    assert inspect.getsource(degeneracies) in (ROOT / "docs" / "idea.md").read_text("utf-8")
