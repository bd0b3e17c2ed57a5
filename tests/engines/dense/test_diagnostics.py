"""Faults that the margins cannot show do not pass in silence."""

import numpy as np
import pytest
from oracles.diagonalization import unstable_chain

import erm_gpu as erm


@pytest.mark.parametrize("length", [45, 60, 120])
def test_a_lost_state_is_not_called_frustration(length):
    h = unstable_chain(length)
    h._related_floats = True
    with pytest.raises(erm.AmbiguousRankError):
        erm.solve(h, "dense", order="natural")
    assert erm.solve(h, "dense", order=range(length - 1, -1, -1)).degeneracy == 1


def test_a_drifted_state_gets_a_warning_that_stays_with_the_result():
    with pytest.warns(erm.ErmWarning, match="Rounding errors grow"):
        space = erm.solve(unstable_chain(60, ends=[0]), "dense", order="natural")
    assert "Rounding errors grow" in str(space)


@pytest.mark.parametrize(
    ("h", "g"), [(erm.models.hq_chain(30, 0.7), 256), (erm.models.majumdar_ghosh(101, "ring"), 0)]
)
def test_stable_models_pass(h, g):
    assert erm.solve(h, "dense").degeneracy == g


def twisted_ring(length, flux):
    h = erm.Hamiltonian([2] * length)
    for i in range(length):
        h.add(erm.ops.projector({"01": 1, "10": -np.exp(1j * flux / length)}, [i, (i + 1) % length]))
    h._related_floats = True
    return h


@pytest.mark.parametrize("error", [3e-7, 1e-8])
def test_a_violation_whose_square_is_below_rounding_gets_a_warning(error):
    """A flux of 2π leaves 6 states, and any other 2."""
    assert erm.solve(twisted_ring(5, 2 * np.pi)).degeneracy == 6
    with pytest.warns(erm.ErmWarning, match="may be too high"):
        erm.solve(twisted_ring(5, 2 * np.pi + error), "dense")


def test_a_part_of_a_term_below_rounding_counts_or_gets_a_warning():
    h = erm.Hamiltonian([2] * 10)
    h.add(np.diag([0, 1, 1e15, 0]), [0, 1])
    assert erm.solve(h, "dense").degeneracy == 2**9
    with pytest.warns(erm.ErmWarning, match="separate terms"):
        h.add(1 - erm.ops.pauli("Z" * 10, range(10)) + np.pi * 1e-14 * (1 - erm.ops.Z(0)))


def test_the_checks_leave_a_vast_space_alone():
    h = erm.Hamiltonian([2] * 1200)
    h.add(erm.ops.projector([0.3, np.e], [0]))
    assert erm.solve(h, "dense").degeneracy == 2**1199
