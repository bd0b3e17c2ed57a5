"""Rounding errors that grow from step to step do not cost a state in silence."""

import pytest
from oracle import unstable_chain

import erm_gpu as erm


@pytest.mark.parametrize("length", [45, 60, 300])
def test_a_lost_state_is_not_called_frustration(length):
    h = unstable_chain(length)
    with pytest.raises(erm.AmbiguousRankError):
        erm.solve(h, order="natural")
    assert erm.solve(h, order=range(length - 1, -1, -1)).degeneracy == 1


def test_a_drifted_state_gets_a_warning_that_stays_with_the_result():
    with pytest.warns(erm.ErmWarning, match="Rounding errors grow"):
        space = erm.solve(unstable_chain(60, ends=[0]), order="natural")
    assert "Rounding errors grow" in str(space)


@pytest.mark.parametrize(
    ("h", "g"), [(erm.models.hq_chain(30, 0.7), 256), (erm.models.majumdar_ghosh(101, "ring"), 0)]
)
def test_stable_models_pass(h, g):
    assert erm.solve(h, "dense").degeneracy == g
