"""The dense engine gives the right count, or says that it cannot."""

import numpy as np
import pytest
from oracles.diagonalization import onto, spin_projector

import erm_gpu as erm


def hopping(length, q, ring, weights=None):
    h = erm.Hamiltonian([2] * length)
    for site in range(length if ring else length - 1):
        h.add(onto([0, 1, -q, 0]) * (weights or {}).get(site, 1), [site, (site + 1) % length])
    return h


@pytest.mark.filterwarnings("ignore:.*breaks SU")
def test_a_gap_of_5e_12_is_refused(backend):
    with pytest.raises(erm.AmbiguousRankError, match=r"step 19.*neither clearly zero.*exact"):
        erm.solve(hopping(20, 1 + 1e-6, ring=True), "dense", order="natural", backend=backend)


@pytest.mark.parametrize("exponent", range(1, 12))
def test_no_count_near_a_symmetric_point_is_silently_wrong(exponent):
    try:
        degeneracy = erm.solve(hopping(12, 1 + 10.0**-exponent, ring=True), "dense").degeneracy
    except (erm.AmbiguousRankError, erm.ErmWarning):
        assert exponent > 3
    else:
        assert degeneracy == 2


@pytest.mark.parametrize("method", ["dense", "exact"])
@pytest.mark.parametrize("weight", [1e-13, 1e-200, 1e200])
def test_a_weight_does_not_matter(weight, method):
    assert erm.solve(hopping(8, 0.5, ring=True, weights={3: weight}), method).degeneracy == 2


def test_the_margins_stay_clear_along_a_chain():
    space = erm.solve(erm.models.aklt(1000), "dense")
    assert max(step.largest_zero for step in space.steps) < 1e-14
    assert min(step.smallest_nonzero for step in space.steps[1:]) > 0.1


def test_each_step_is_recorded(backend):
    space = erm.solve(erm.models.plaquette(3, 3), "dense", "none", order="natural", backend=backend)
    steps = space.steps
    assert [step.h for step in steps] == [2 * g for g in [1, *(step.g for step in steps[:-1])]]
    assert [step.largest_block for step in steps] == [step.h for step in steps]
    assert (max(step.g for step in steps), steps[-1].g) == (46, 10)
    assert sorted(term for step in steps for term in step.terms) == list(range(9))
    assert all(step.seconds > 0 and step.backend.startswith(backend) for step in steps)


def test_real_input_stays_real():
    h = erm.Hamiltonian([3] * 4)
    for site in range(3):
        h.add(spin_projector([3, 3], 2).astype(complex), [site, site + 1])
    assert erm.solve(h, "dense").to_dense().dtype == np.float64
