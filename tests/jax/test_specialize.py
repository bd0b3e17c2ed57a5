"""`specialize` against dense diagonalization and finite differences of ordinary solves."""

import runpy
from functools import cache, reduce
from pathlib import Path

import numpy as np
import pytest
from oracles.diagonalization import System, embed, onto, random_system, spin_projector
from scipy.linalg import expm

import erm_gpu as erm
from erm_gpu.ops import c, n

jax = pytest.importorskip("jax")
jnp = jax.numpy

from erm_gpu.jax import specialize  # noqa: E402

ZZ = np.diag([0.25, -0.25, -0.25, 0.25])
EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64(True):
        yield


def jit(function):
    """Nearly all the time of these tests is compilation."""
    quick = {"xla_backend_optimization_level": 0, "xla_cpu_use_fusion_emitters": False}
    return jax.jit(function, compiler_options=quick)


def hq_term(q):
    v = jnp.array([0, 1, -2 * jnp.cos(q), 0, 1, 0, 0, 0])
    return jnp.outer(v, v) + jnp.outer(v[::-1], v[::-1])


def kink(q):
    return onto(np.array([0, 1, -q, 0.0]))


def derivatives(function, x, step=2e-3):
    samples = np.array([function(x + k * step) for k in range(-2, 3)])
    return samples @ [1, -8, 0, 8, -1] / (12 * step), samples @ [-1, 16, -30, 16, -1] / (12 * step**2)


def test_the_gradient_on_an_hq_chain_matches_finite_differences_and_is_traced_once():
    solver, traces = specialize(erm.models.hq_chain(8, 0.7)), []

    def correlator(q):
        traces.append(q)
        return solver([hq_term(q)] * 6).expectation(ZZ, [4, 2])

    def ordinary(q):
        return erm.solve(erm.models.hq_chain(8, q), method="dense").expectation(ZZ, [4, 2])

    both = jit(jax.value_and_grad(correlator))
    for q in 0.7, 1.2:
        np.testing.assert_allclose(both(q), [ordinary(q), derivatives(ordinary, q)[0]], rtol=0, atol=1e-9)
    assert np.isnan(both(np.nan)).all()
    assert len(traces) == 1
    assert solver._shape.degeneracy == 25 and len(solver._shape.step_ranges) > 1


def test_second_derivatives_through_shifted_degenerate_terms():
    def term(q):
        v = jnp.array([0, 1, -q, 0])
        return jnp.outer(v, v) - q**2 * np.eye(4)

    def exact(q):
        system = System([2] * 3, [(kink(q), [0, 1]), (kink(q), [1, 2])])
        return np.trace(system.kernel.T @ embed(ZZ, [0, 2], system.dims) @ system.kernel) / 4

    h = erm.Hamiltonian([2] * 3)
    for site in 0, 1:
        h.add(kink(0.5) - 0.25 * np.eye(4), [site, site + 1], shift=True)
    solver = specialize(h)

    def slope(q):
        return jax.grad(lambda q: solver([term(q)] * 2).expectation(ZZ, [0, 2]))(q)

    found = jit(lambda q: jax.jvp(slope, (q,), (1.0,)))(0.7)
    np.testing.assert_allclose(found, derivatives(exact, 0.7), atol=1e-8)


def moved(system, rng):
    """The system with other weights, after a complex change of basis on each site that keeps the charges."""
    changes = []
    for site, dim in enumerate(system.dims):
        charges = np.array(system.charges[site]) if system.charges else np.zeros((dim, 1))
        change = (rng.normal(size=(dim, dim, 2)) @ [0.2, 0.2j]) * (charges[:, None] == charges).all(axis=2)
        changes.append(np.eye(dim) if system.symmetry == "su2" else expm(change))
    terms = []
    for matrix, sites in system.terms:
        change = reduce(np.kron, [changes[site] for site in sites])
        terms.append((rng.uniform(0.5, 2) * change @ matrix @ change.conj().T, sites))
    return System(system.dims, terms, system.symmetry, system.charges)


@pytest.mark.parametrize("symmetry", ["none", "z2", "z3", "u1xu1", "su2"])
def test_new_matrices_against_dense_diagonalization(symmetry):
    systems = (random_system(seed, symmetry, is_complex=symmetry == "su2", terms=3) for seed in range(99))
    system = next(x for x in systems if len(x.dims) > 3 and x.kernel.shape[1] > 3)
    rng = np.random.default_rng(0)
    solver = specialize(system.hamiltonian, order=rng.permutation(len(system.dims)), **system.options)
    new, sites = moved(system, rng), [2, 0]
    a, b = rng.normal(size=(2, *[system.dims[2] * system.dims[0]] * 2))

    @jit
    def measure(matrices, traced):
        space = solver(matrices)
        return (
            space.valid,
            space.expectation(traced, sites),
            space.project(traced, sites),
            space.project(b, sites),
        )

    valid, mean, first, second = map(np.asarray, measure([matrix for matrix, _ in new.terms], a))
    x, y = (new.kernel.conj().T @ embed(matrix, sites, new.dims) @ new.kernel for matrix in (a, b))
    assert valid and first.shape == x.shape
    np.testing.assert_allclose(
        [mean, np.trace(first @ second), np.vdot(first, second @ first)],
        [np.trace(x) / len(x), np.trace(x @ y), np.vdot(x, y @ x)],
        atol=1e-9,
    )


@cache
def on_a_ring(q):
    """A function of the four terms of a kink ring, with the ranks at `q`: 5 states at q = 1, otherwise 2."""
    solver = specialize(erm.models.xxz_kink(4, q, "ring"), symmetry="u1")

    def measure(matrices):
        space = solver(matrices)
        return space.valid, space.expectation(ZZ, [0, 1]), space.project(ZZ, [0, 1])

    return jit(measure)


GOOD = kink(0.6)
FLIP = np.kron(*[expm(np.array([[0, 1e-6], [-1e-6, 0]]))] * 2)


@pytest.mark.parametrize(
    ("q", "terms"),
    [
        pytest.param(0.5, [kink(1)] * 4, id="more states"),
        pytest.param(1, [GOOD] * 4, id="fewer states"),
        pytest.param(0.5, [kink(1 + 1e-6)] * 4, id="ambiguous, from fewer"),
        pytest.param(1, [kink(1 + 1e-6)] * 4, id="ambiguous, from more"),
        pytest.param(0.5, [FLIP @ GOOD @ FLIP.T] * 4, id="broken symmetry"),
        pytest.param(0.5, [GOOD] * 3 + [GOOD + 1e-9 * np.diag([1, 0, 0, 0])], id="a term's rank grows"),
        pytest.param(0.5, [GOOD] * 3 + [0 * GOOD], id="a term vanishes"),
        pytest.param(0.5, [GOOD] * 3 + [-GOOD], id="negative"),
        pytest.param(0.5, [GOOD] * 3 + [GOOD - 1e-9 * np.diag([1, 0, 0, 0])], id="slightly negative"),
        pytest.param(
            0.5, [GOOD] * 3 + [GOOD + 1e-9 * (np.eye(4, k=1) - np.eye(4, k=-1))], id="not Hermitian"
        ),
        pytest.param(0.5, [GOOD] * 3 + [GOOD + np.inf], id="infinite"),
    ],
)
def test_matrices_that_do_not_fit_give_a_flag_and_nan(q, terms):
    valid, mean, matrix = on_a_ring(q)(terms)
    assert not valid and np.isnan(mean) and np.isnan(matrix).all()


@pytest.mark.parametrize(("q", "term", "expected"), [(0.5, GOOD, 1 / 4), (1, kink(1), 1 / 12)])
def test_weights_do_not_matter(q, term, expected):
    valid, mean, _ = on_a_ring(q)([weight * term for weight in (1e-13, 1e200, 1, 1e-200)])
    assert valid and mean == pytest.approx(expected, abs=1e-13)


def test_vmap_flags_each_member_alone_and_spoils_its_derivative():
    """Only the last term varies, and it is zero at first: no isometry depends on it."""
    h = erm.models.aklt(3)
    h.add(np.zeros((3, 3)), [1])
    solver = specialize(h)

    def measure(weight):
        space = solver([None, None, weight * np.eye(3)])
        return space.expectation(spin_projector([3, 3], 0), [0, 1]), space.valid

    (values, valid), slopes = jit(jax.vmap(jax.value_and_grad(measure, has_aux=True)))(np.array([0, 1e-13]))
    assert valid.tolist() == [True, False]
    expected = erm.solve(h, method="dense").expectation(spin_projector([3, 3], 0), [0, 1])
    np.testing.assert_allclose([values, slopes], [[expected, np.nan], [0, np.nan]], atol=1e-13)


def test_fermions_keep_their_strings_and_their_parity():
    def hamiltonian(ratio):
        h = erm.Hamiltonian([erm.Site.fermion()] * 3)
        orbital = c(0) + ratio * c(2)
        h.add(orbital.dagger() * orbital)
        h.add(n(1))
        return h

    solver, new, hop = specialize(hamiltonian(1), symmetry="none"), hamiltonian(3), c(0).dagger() * c(2)
    measure = jit(lambda matrices: solver(matrices).expectation(hop))
    matrices = [term.matrix for term in new.terms]
    assert measure(matrices) == pytest.approx(erm.solve(new, method="dense").expectation(hop), abs=1e-13)
    assert np.isnan(measure([matrices[0], np.ones((2, 2))]))


def test_bad_input_is_named():
    solver = specialize(erm.models.xxz_kink(3, 0.5))
    for matrices, message in [
        ([GOOD], "2 terms, but 1 matrices"),
        (GOOD, "a list of 2 matrices"),
        (None, "a list of 2 matrices"),
        ([GOOD, np.eye(3)], r"Term 1 on sites \(1, 2\) needs a matrix of shape \(4, 4\)"),
        ([GOOD, "x"], "Term 1 .* must hold numbers"),
        ([GOOD, GOOD.astype(np.float32)], "Term 1 .* less than double precision"),
        ([jax.device_put(GOOD.astype(np.float32)), GOOD], "Term 0 .* less than double precision"),
    ]:
        with pytest.raises(erm.ErmError, match=message):
            solver(matrices)
    for measure, message in [
        (lambda x: solver([x, x]).expectation(ZZ, [0, 3]), "site 3 is out of range"),
        (lambda x: solver([x, x]).project(x, [1, 1]), "listed twice"),
        (lambda x: solver([x, x]).project(x), "needs the sites"),
        (lambda x: solver([x, x]).expectation(x, [0]), r"shape \(2, 2\)"),
        (lambda x: jax.vmap(solver)([x[None]] * 2).expectation(ZZ, [0, 1]), "batch of spaces"),
    ]:
        with pytest.raises(erm.ErmError, match=message):
            jax.eval_shape(measure, GOOD)
    h = erm.Hamiltonian([2] * 7)
    h.add(np.diag(np.arange(128) == 0), range(7))
    with pytest.raises(erm.ErmError, match=r"order 128.*give None"):
        specialize(h)([h.terms[0].matrix])
    h.add(np.eye(2), [0])
    with pytest.raises(erm.ErmError, match=r"not frustration free.*Term 1"):
        specialize(h)


def test_single_precision_in_jax_is_an_error_and_the_setting_is_left_alone():
    with jax.enable_x64(False):
        solver = specialize(erm.models.xxz_kink(3, 0.5))
        for call in solver, jax.jit(solver):
            with pytest.raises(erm.ErmError, match="enable_x64"):
                call([GOOD, GOOD])
        assert not jax.config.jax_enable_x64


def run_example(name, monkeypatch, capsys):
    # The examples switch on 64-bit types for good, which the other tests must not inherit.
    monkeypatch.setattr(jax.config, "update", lambda *_: None)
    runpy.run_path(str(EXAMPLES / name))
    return capsys.readouterr().out.splitlines()


def test_the_sweep_example(monkeypatch, capsys):
    lines = run_example("jax_sweep.py", monkeypatch, capsys)
    assert len(lines) == 11 and all(line.endswith("True") for line in lines)
    expected = erm.solve(erm.models.hq_chain(8, 1.3), method="dense").expectation(ZZ, [3, 4])
    assert float(lines[-1].split()[6]) == pytest.approx(expected, abs=1e-9)


def test_the_fit_example(monkeypatch, capsys):
    (line,) = run_example("jax_fit.py", monkeypatch, capsys)
    assert float(line.split()[2]) == pytest.approx(0.8, abs=1e-6)
