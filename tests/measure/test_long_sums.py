"""An operator that is a sum over a long chain keeps its digits."""

import numpy as np
import pytest

import erm_gpu as erm
from erm_gpu.ops import S, Sz

LENGTH = 300


@pytest.fixture(scope="module")
def state():
    return erm.solve(erm.models.aklt(LENGTH), "dense", "u1").sector(sz=1)


def test_the_total_sz(state):
    assert state.expectation(sum(map(Sz, range(LENGTH)))) == pytest.approx(1, abs=1e-13, rel=0)


@pytest.mark.parametrize("k", [0, 0.3])
def test_a_sum_of_bonds_is_the_sum_of_their_averages(state, k):
    bonds = [np.exp(1j * k * i) * S(i) @ S(i + 1) for i in range(LENGTH - 1)]
    assert state.expectation(sum(bonds)) == pytest.approx(state.expectations(bonds).sum(), abs=2e-11, rel=0)


@pytest.mark.parametrize("symmetry", ["none", "u1"])
def test_the_square_of_a_total(symmetry):
    total = sum(map(Sz, range(90)))
    state = erm.solve(erm.models.aklt(90), "dense", symmetry).sector(sz=1)
    assert state.expectation(total @ total) == pytest.approx(1, abs=1e-11, rel=0)
