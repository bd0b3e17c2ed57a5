import sys

import numpy as np
import pytest

import erm_gpu as erm
from erm_gpu.ops import S, Sm, Sp, Sx, Sy, Sz, b, bdag, c, cdag, n, projector

pytest.importorskip("tenpy")
pytest.importorskip("quimb")


def random_state(space, seed=0):
    rng = np.random.default_rng(seed)
    return space.combination(rng.normal(size=space.degeneracy) + 1j * rng.normal(size=space.degeneracy))


def mixed_complex():
    """Spins 1/2, 1 and 3/2 with complex terms that conserve nothing, solved out of order."""
    rng, dims = np.random.default_rng(1), [2, 3, 4, 2, 3]
    h = erm.Hamiltonian(dims)
    for i in range(4):
        vector = np.array([1, 1j]) @ rng.normal(size=(2, dims[i] * dims[i + 1]))
        h.add(np.outer(vector, vector.conj()), [i, i + 1])
    return random_state(erm.solve(h, order=[1, 2, 0, 3, 4]))


def in_tenpy(state, mps, *factors):
    return mps.expectation_value_term([(name, state.order.index(site)) for name, site in factors])


def conserved(mps):
    return dict(zip(mps.chinfo.names, mps.get_total_charge(only_physical_legs=True)))


@pytest.mark.parametrize(
    "options",
    [{"method": "dense"}, {"method": "exact"}, {"method": "dense", "symmetry": "u1", "order": "snake"}],
    ids=str,
)
def test_tenpy_measures_the_triplet(options):
    state = erm.solve(erm.models.plaquette(4, 4), **options).sector(spin=1, sz=1)
    mps = state.to_tenpy()
    assert conserved(mps) == {"2*Sz": 2}
    assert np.abs(mps.norm_test()).max() < 1e-10
    assert in_tenpy(state, mps, ("Sz", 0), ("Sz", 4)) == pytest.approx(-0.0425)
    assert in_tenpy(state, mps, ("Sp", 0), ("Sm", 8)) == pytest.approx(0.0775)
    assert mps.entanglement_entropy()[7] == pytest.approx(state.entanglement_entropy(state.order[:8]))


@pytest.mark.parametrize("symmetry", ["none", "z2"])
def test_tenpy_conserves_sz_that_the_solve_did_not_use(symmetry):
    space = erm.solve(erm.models.hq_chain(8, 0.7), symmetry=symmetry)
    state = random_state(space.sector(sz=1))
    mps = state.to_tenpy()
    assert conserved(mps) == {"2*Sz": 2}
    assert in_tenpy(state, mps, ("Sp", 1), ("Sm", 6)) == pytest.approx(state.expectation(Sp(1) @ Sm(6)))


@pytest.mark.parametrize("make", [mixed_complex, lambda: random_state(erm.solve(erm.models.aklt(5)))])
def test_tenpy_measures_states_with_no_definite_sz(make):
    state = make()
    mps = state.to_tenpy()
    assert conserved(mps) == {}
    for i, j in [(0, 1), (2, 4), (3, 0)]:
        assert in_tenpy(state, mps, ("Sy", i), ("Sz", j)) == pytest.approx(state.expectation(Sy(i) @ Sz(j)))
        assert in_tenpy(state, mps, ("Sx", i), ("Sp", j)) == pytest.approx(state.expectation(Sx(i) @ Sp(j)))


def test_tenpy_takes_mixed_spins_with_sz():
    state = erm.solve(erm.models.aklt_graph(erm.lattices.square(3, 2, "open")))
    mps = state.to_tenpy()
    assert conserved(mps) == {"2*Sz": 0}
    assert in_tenpy(state, mps, ("Sp", 0), ("Sm", 4)) == pytest.approx(state.expectation(S(0) @ S(4)) * 2 / 3)


def test_tenpy_has_our_fermion_signs():
    h = erm.Hamiltonian([erm.Site.spinful_fermion()] * 4)
    for i in range(3):
        h.add((cdag(i, "up") - 1j * cdag(i + 1, "down")) @ (c(i, "up") + 1j * c(i + 1, "down")))
    state = random_state(erm.solve(h, order="natural").sector(N=3))
    mps = state.to_tenpy()
    assert conserved(mps) == {"N": 3}
    for (create, first), (remove, second) in [
        (("Cdu", "up"), ("Cd", "down")),
        (("Cdd", "down"), ("Cu", "up")),
    ]:
        ours = state.expectation(cdag(0, first) @ c(3, second))
        assert abs(ours) > 1e-3
        assert in_tenpy(state, mps, (create, 0), (remove, 3)) == pytest.approx(ours)


def test_tenpy_takes_several_kinds_of_site():
    sites = [
        erm.Site.fermion(),
        erm.Site.boson(2),
        erm.Site.spin(1),
        erm.Site("level", 3),
        erm.Site.fermion(),
    ]
    h = erm.Hamiltonian([*sites, erm.Site.boson(2), 1])
    h.add(projector("0", 3))
    state = random_state(erm.solve(h, order="natural").sector(N=2, sz=-1))
    mps = state.to_tenpy()
    assert conserved(mps) == {"N": 2, "2*Sz": -2}
    assert in_tenpy(state, mps, ("Cd", 0), ("C", 4)) == pytest.approx(state.expectation(cdag(0) @ c(4)))
    assert in_tenpy(state, mps, ("Bd", 1), ("B", 5)) == pytest.approx(state.expectation(bdag(1) @ b(5)))
    assert in_tenpy(state, mps, ("N", 1)) == pytest.approx(state.expectation(n(1)))


def test_tenpy_refuses_fermions_out_of_order():
    state = erm.solve(erm.models.kitaev_chain(4), order=[1, 0, 2, 3]).state(0)
    with pytest.raises(erm.ErmError, match="order='natural'"):
        state.to_tenpy()


@pytest.mark.parametrize(
    "make", [mixed_complex, lambda: erm.solve(erm.models.plaquette(3, 3), order="snake").state(3)]
)
def test_quimb_holds_the_same_vector(make):
    state = make()
    ours = state.to_dense().reshape(state.hamiltonian.dims).transpose(state.order)
    assert np.allclose(np.asarray(state.to_quimb().to_dense()).ravel(), ours.ravel())


def test_quimb_measures_what_we_do():
    state = mixed_complex()
    matrix = np.random.default_rng(2).normal(size=(8, 8))
    where = (state.order.index(0), state.order.index(2))
    mps = state.to_quimb()
    assert mps.H @ mps.gate(matrix, where) == pytest.approx(state.expectation(matrix, [0, 2]))


def test_one_site():
    h = erm.Hamiltonian([2])
    h.add(projector("1", 0))
    state = erm.solve(h)
    assert state.to_tenpy().expectation_value("Sz") == pytest.approx([0.5])
    assert np.allclose(np.abs(state.to_quimb().to_dense()).ravel(), [1, 0])


def test_a_missing_library_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "tenpy.networks.mps", None)
    with pytest.raises(erm.ErmError, match="pip install physics-tenpy"):
        erm.solve(erm.models.aklt(4, "ring")).to_tenpy()
