"""Sectors, permutations, fermions, classical spaces, and what is refused."""

from functools import partial, reduce

import numpy as np
import pytest
from oracles.diagonalization import embed, projector, spin_projector

import erm_gpu as erm
from erm_gpu import lattices, models
from erm_gpu.ops import Sp, Sx, Sz, X, Z, c, cdag, n

close = partial(np.allclose, rtol=0, atol=1e-9)
WAYS = [("exact", "auto"), ("exact", "none"), ("dense", "su2"), ("dense", "u1"), ("dense", "z2")]


@pytest.mark.parametrize(("method", "symmetry"), WAYS)
def test_sectors_under_any_symmetry(method, symmetry, backend):
    space = erm.solve(models.plaquette(2, 3, "open"), method, symmetry, backend=backend)
    sz = sum(embed(np.diag([0.5, -0.5]), [site], [2] * 6) for site in range(6)).diagonal()
    whole = projector(space.to_dense())
    for spin, m in [(1, None), (None, -1), (2, 2), (0, 0), (1, 2), (0.5, None)]:
        expected = whole if spin is None else whole @ spin_projector([2] * 6, spin)
        expected = expected if m is None else expected * (sz == m)
        assert close(projector(space.sector(spin=spin, sz=m).to_dense()), expected)


@pytest.mark.parametrize(("method", "symmetry"), WAYS)
def test_an_average_is_not_taken_for_a_quantum_number(method, symmetry):
    space = erm.solve(models.aklt(4), method, symmetry)
    up, down = (space.overlap(space.sector(sz=m))[:, 0] for m in (1, -1))
    with pytest.raises(erm.ErmError, match="do not split into sectors of Sz"):
        space.combination(up + down).sector(sz=0)
    assert space.combination(np.transpose([up + down, up - down])).sector(sz=1).degeneracy == 1


def permuted(states, image, dims):
    return np.moveaxis(states.reshape(*dims, -1), range(len(dims)), image).reshape(states.shape)


@pytest.mark.parametrize("method", ["dense", "exact"])
@pytest.mark.parametrize(
    "h", [models.hq_chain(6, np.pi / 3, boundary="ring"), models.hard_squares(lattices.chain(6, "ring"))]
)
def test_momenta(h, method, backend):
    space, image = erm.solve(h, method, order=[3, 1, 0, 2, 5, 4], backend=backend), [1, 2, 3, 4, 5, 0]
    found = space.resolve(image)
    assert sum(part.degeneracy for _, part in found) == space.degeneracy
    assert any(abs(phase.imag) > 0.5 for phase, _ in found)
    for phase, part in found:
        assert close(permuted(part.to_dense(), image, h.dims), phase * part.to_dense())
    with pytest.raises(erm.ErmError, match="no symmetry"):
        space.resolve([1, 0, 2, 3, 4, 5])


def annihilator(site, count):
    return reduce(np.kron, [np.diag([1, -1])] * site + [np.eye(2, k=1), np.eye(2 ** (count - site - 1))])


@pytest.mark.parametrize("method", ["dense", "exact"])
def test_fermions(method, backend):
    h, modes = erm.Hamiltonian([erm.Site.fermion()] * 6), [annihilator(site, 6) for site in range(6)]
    for site in (0, 2, 4):
        orbital = c(site) + 2 * c(site + 1) + c((site + 2) % 6)
        h.add(orbital.dagger() * orbital)
    space = erm.solve(h, method, order=[4, 1, 5, 0, 3, 2], backend=backend)
    assert [space.sector(N=count).degeneracy for count in range(5)] == [1, 3, 3, 1, 0]
    states = space.to_dense()
    assert close(space.project(cdag(3)), states.conj().T @ modes[3].T @ states)

    state = space.sector(N=2).combination([1, 2j, -1])
    vector = state.to_dense()[:, 0]
    green = np.array([[np.vdot(a @ vector, b @ vector) for b in modes] for a in modes])
    assert close(state.correlations(cdag, c), green)
    # In a Slater determinant, the one-body matrix of a region gives its entropy.
    for region in ([4, 1], [1, 2, 3], [0, 2, 5]):
        filling = np.clip(np.linalg.eigvalsh(green[np.ix_(region, region)]), 1e-15, 1 - 1e-15)
        entropy = -filling @ np.log(filling) - (1 - filling) @ np.log(1 - filling)
        assert close(state.entanglement_entropy(region), entropy)
    assert close(state.reduced_density_matrix([4, 1])[1, 2], green[4, 1])

    # The full band has one fermion of each momentum, and these add up to zero.
    assert [phase for phase, _ in space.sector(N=3).resolve([2, 3, 4, 5, 0, 1])] == pytest.approx([1])
    assert close(space.sector(N=3).expectation(sum(map(n, range(6)))), 3)


def test_a_classical_space():
    h = models.hard_squares(lattices.square(3, 3))
    space = erm.solve(h)
    rows = np.array(list(np.ndindex(*h.dims)))
    allowed = ~rows[:, h.lattice.bonds].all(axis=-1).any(axis=-1)
    states = space.to_dense()
    assert close(projector(states), np.diag(allowed))
    assert close(space.amplitudes(rows), states)
    flips = embed(np.kron([[0, 1], [1, 0]], [[0, 1], [0, 0]]), [2, 7], h.dims)
    assert close(space.project(X(2) * Sp(7)), states.T @ flips @ states)
    counts = np.bincount(
        np.ravel_multi_index(space.sample(400 * allowed.sum(), seed=0).T, h.dims), minlength=512
    )
    assert not counts[~allowed].any() and abs(counts[allowed] - 400).max() < 90
    assert close(space.entanglement_entropy(range(9)), np.log(allowed.sum()))
    weights = np.random.default_rng(0).normal(size=(allowed.sum(), 2, 2)) @ [1, 1j]
    for mixed in (space.combination(weights), space.combination(weights[:, 0])):
        vectors = mixed.to_dense()
        assert close(mixed.expectation(X(2) * Sp(7)), np.vdot(vectors, flips @ vectors) / mixed.degeneracy)
        assert allowed[np.ravel_multi_index(mixed.sample(50, seed=0).T, h.dims)].all()
        assert close(space.overlap(mixed), states.T @ vectors)


def test_a_projected_operator_that_averages_to_zero():
    h = erm.Hamiltonian([2] * 6)
    for site in range(6):
        h.add((1 + Z(site) * Z((site + 1) % 6)) / 2)
    for method in ("dense", "exact"):
        space = erm.solve(h, method)
        assert close(space.expectation(Z(0)), 0)
        assert close([value for value, _ in space.diagonalize(Z(0))], [-1, 1])


def test_a_seed_repeats_the_samples():
    space = erm.solve(models.aklt(8), "dense")
    assert np.array_equal(space.sample(20, seed=5), space.sample(20, seed=5))
    assert not np.array_equal(space.sample(20, seed=5), space.sample(20, seed=6))
    assert space.sample(0).shape == (0, 8)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda space: space.sector(spin=0.3), "not one of"),
        (lambda space: space.sector(N=1), "Unknown charge"),
        (lambda space: space.sector(spin=2).expectation(Sz(0)), "no ground state has"),
        (lambda space: space.state(4), "no state 4"),
        (lambda space: space.combination([1, 2]), "4 finite coefficients"),
        (lambda space: space.combination([0] * 4), "zero"),
        (lambda space: space.expectation(Sx(40)), "out of range"),
        (lambda space: space.expectation(np.eye(2), [0]), "observable"),
        (lambda space: space.expectations(Sz(0)), "list of operators"),
        (lambda space: space.correlations("xy"), "Unknown correlator"),
        (lambda space: space.structure_factor("zz", "pi"), "not made of numbers"),
        (lambda space: space.structure_factor("zz", 0, "x"), "only with"),
        (lambda space: space.diagonalize(Sp(0)), "cannot be diagonalized"),
        (lambda space: space.resolve([0, 0]), "permutation"),
        (lambda space: space.amplitudes([0] * 39), "40 integers"),
        (lambda space: space.amplitudes([3] * 40), "states 0 to 2"),
        (lambda space: space.sample(-1), "whole number"),
        (lambda space: space.reduced_density_matrix([1, 1]), "twice"),
        (lambda space: space.reduced_density_matrix(range(20)), "fewer sites"),
        (lambda space: space.overlap(None), "another ground space"),
        (lambda space: space.to_dense(), "small systems"),
        (lambda space: space.to_quimb(), "one state"),
        (lambda space: space.levels(), "cutoff"),
    ],
)
def test_mistakes(aklt, call, cause):
    with pytest.raises(erm.ErmError, match=cause):
        call(aklt)


@pytest.fixture(scope="module")
def aklt():
    return erm.solve(models.aklt(40), "dense")


@pytest.mark.parametrize("method", ["dense", "exact"])
def test_the_spin_of_fermions_and_beside_bosons(method):
    ops = erm.ops
    h = erm.Hamiltonian([erm.Site.spinful_fermion()] * 3)
    for i in range(3):
        h.add(ops.n(i, "up") * ops.n(i, "down"))
    space = erm.solve(h, method)
    assert [space.sector(N=3, spin=s).degeneracy for s in (0.5, 1.5)] == [4, 4]
    assert [space.sector(spin=s).degeneracy for s in (0, 0.5, 1, 1.5)] == [4, 10, 9, 4]
    h.add(ops.n(0, "up"))
    with pytest.raises(erm.ErmError, match="H does not conserve it"):
        erm.solve(h, method).sector(spin=0)
    with pytest.raises(erm.ErmError, match="is for spins"):
        erm.solve(h, symmetry="su2")
    mixed = erm.Hamiltonian([2, 2, erm.Site.boson(1)])
    mixed.add(ops.spin_projector(0, [0, 1]))
    assert erm.solve(mixed, method).sector(spin=1).degeneracy == 6
    with pytest.raises(erm.ErmError, match="needs spins"):
        erm.solve(erm.Hamiltonian([erm.Site.boson(1)]), method).sector(spin=0.5)


@pytest.mark.parametrize("unit", [9e-24, 1, 3e14])
def test_diagonalize_in_any_units(unit):
    found = erm.solve(erm.models.aklt(4)).diagonalize(unit * sum(erm.ops.Sz(i) for i in range(4)))
    assert [space.degeneracy for _, space in found] == [1, 2, 1]
    assert np.allclose([value / unit for value, _ in found], [-1, 0, 1])


@pytest.mark.parametrize("method", ["dense", "exact"])
def test_one_magnon_has_the_momentum_of_its_wave(method):
    """The one term of each bond forbids all but the wave exp(i k x) with k = 2π/6."""
    h = erm.Hamiltonian([2] * 6, lattice=erm.lattices.chain(6, "ring"))
    for i in range(6):
        h.add_constraint([[0, 1, -np.exp(2j * np.pi / 6), 0]], [i, (i + 1) % 6])
    ((k, magnon),) = erm.solve(h, method).sector(sz=2).momenta()
    wave = magnon.amplitudes(np.eye(6, dtype=int))[:, 0]
    assert k == pytest.approx([2 * np.pi / 6])
    assert wave / wave[0] == pytest.approx(np.exp(1j * k[0] * np.arange(6)))


def test_momenta_in_two_dimensions_are_the_joint_eigenvalues():
    space = erm.solve(erm.models.plaquette(4, 4)).sector(spin=0)
    found = space.momenta()
    assert sum(states.degeneracy for _, states in found) == 14
    assert len({tuple(k.round(6)) for k, _ in found}) == len(found) > 4
    for k, states in found:
        vectors = states.to_dense().reshape(*[2] * 16, -1)
        for axis in range(2):
            moved = np.roll(np.arange(16).reshape(4, 4), 1, axis=1 - axis).ravel()
            assert np.allclose(vectors.transpose(*moved, 16), np.exp(-1j * k[axis]) * vectors)
    with pytest.raises(erm.ErmError, match="periodic direction"):
        erm.solve(erm.models.aklt(4)).momenta()


def test_a_wave_vector_without_a_lattice_is_not_misread_in_silence():
    h = erm.Hamiltonian([2] * 4)
    h.add(erm.ops.projector("00", [0, 1]))
    space = erm.solve(h)
    with pytest.warns(erm.ErmWarning, match=r"no lattice.*\[\[3.142\], \[3.142\]\]") as caught:
        values = space.structure_factor("zz", [np.pi, np.pi])
    assert caught[0].filename == __file__
    assert np.allclose(values, space.structure_factor("zz", [[np.pi], [np.pi]]))
