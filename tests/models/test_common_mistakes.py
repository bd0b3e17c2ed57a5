"""What users of such libraries get wrong, and what must happen then."""

import numpy as np
import psutil
import pytest

import erm_gpu as erm
from erm_gpu import lattices, models
from erm_gpu.ops import Sm, Sp, Sz, X, Y, Z, hc, projector

both_engines = pytest.mark.parametrize("method", ["dense", "exact"])


def test_a_repeated_site():
    with pytest.raises(erm.ErmError, match=r"Term 0 on sites \(0, 0\).*site 0 is repeated"):
        erm.Hamiltonian([2, 2]).add(np.eye(4), [0, 0])
    with pytest.raises(erm.ErmError, match=r"Term 0 on sites \(0, 0, 1, 1\).*site 0 is repeated"):
        models.plaquette(1, 4)


@pytest.mark.parametrize(
    ("bond", "lowest"),
    [
        (1 / 4 - X(0) * X(1) - Y(0) * Y(1) - Z(0) * Z(1), -0.75),
        (1 / 4 - Sz(0) * Sz(1) - (2 * Sp(0) * 2 * Sm(1) + hc) / 2, -1.5),
    ],
    ids=["Pauli matrices", "S+ doubled"],
)
def test_a_wrongly_scaled_ferromagnet(bond, lowest):
    h = erm.Hamiltonian([2, 2])
    with pytest.raises(erm.ErmError, match=f"negative eigenvalue {lowest}.*shift"):
        h.add(bond)
    h.add(bond, shift=True)
    assert h.ground_energy == lowest


def test_a_missing_conjugate():
    h, hop = erm.Hamiltonian([2] * 3), Sp(0) * Sz(1) * Sm(2)
    with pytest.raises(erm.ErmError, match="not Hermitian"):
        h.add(hop)
    h.add(1 + ((0.6 + 0.8j) * hop + hc))
    assert (h.terms[0].matrix[0b001, 0b100], h.terms[0].matrix[0b100, 0b001]) == (0.3 + 0.4j, 0.3 - 0.4j)


@both_engines
def test_the_axes_follow_the_order_given(method):
    h = erm.Hamiltonian([2, 6])
    h.add(np.diag(np.arange(12) != 4 * 2 + 1), [1, 0])
    assert np.argmax(abs(erm.solve(h, method=method).to_dense())) == 1 * 6 + 4


@both_engines
@pytest.mark.parametrize(("second", "degeneracy"), [((1, 2), 4), ((2, 1), 5)])
def test_the_direction_of_a_bond_matters(second, degeneracy, method):
    h = erm.Hamiltonian([2] * 3)
    h.add(projector("01", (0, 1)))
    h.add(projector("01", second))
    assert erm.solve(h, method=method).degeneracy == degeneracy


@both_engines
def test_a_ring_of_two_has_both_bonds(method):
    assert erm.solve(models.xxz_kink(2, 0.5, "ring"), method=method).degeneracy == 2


@both_engines
def test_an_average_does_not_break_a_symmetry(method):
    h = erm.Hamiltonian([2] * 6)
    for i, j in lattices.chain(6, "ring").bonds:
        h.add((1 + Z(i) * Z(j)) / 2)
    space = erm.solve(h, method=method)
    assert space.expectation(Z(0)) == pytest.approx(0, abs=1e-12)
    np.testing.assert_allclose(np.linalg.eigvalsh(space.project(Z(0))), [-1, 1])


@both_engines
def test_an_exponential_space_stops_before_it_allocates(method):
    budget = psutil.Process().memory_info().rss + 400 * 10**6
    with pytest.raises(erm.MemoryLimitError, match="g grew"):
        erm.solve(models.hard_squares(lattices.chain(60)), method=method, memory=budget)
