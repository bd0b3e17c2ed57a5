"""Seeded random systems: the counting engine against the exact engine and against dense linear algebra.

ERM_GPU_TRIALS=50 runs fifty times as many.
"""

import itertools
import math
import os
from functools import reduce

import numpy as np
import pytest

import erm_gpu as erm
from erm_gpu import ops
from erm_gpu.engines.counting import automaton
from erm_gpu.scalars import root_of_unity

SCALE = int(os.environ.get("ERM_GPU_TRIALS", "1"))


def random_terms(rng, kind):
    """Integer vectors on random sites. Most kinds conserve some charge."""
    dims = [int(d) for d in rng.choice([2, 2, 3, 4, 1] if kind != "spin" else [2, 2, 3], rng.integers(3, 8))]
    h = erm.Hamiltonian(dims)
    for _ in range(rng.integers(1, 9)):
        sites = [int(x) for x in rng.permutation(len(dims))[: rng.integers(1 + (kind == "spin"), 4)]]
        if kind == "spin":
            h.add(ops.spin_projector(sum(dims[x] - 1 for x in sites) / 2 - (rng.random() < 0.3), sites))
            continue
        words = np.array(list(np.ndindex(*[dims[x] for x in sites])))
        charges = {"u1": words.sum(1), "z2": words.sum(1) % 2, "diagonal": np.arange(len(words))}
        charges["species"] = (5**words).sum(1)
        charge = charges.get(kind, np.zeros(len(words)))
        vectors = rng.integers(-2, 3, (rng.integers(1, 4), len(words))) * (1 if kind != "complex" else 1 + 0j)
        if kind == "complex":
            vectors *= 1j ** rng.integers(0, 2, vectors.shape)
        vectors *= (charge == rng.choice(charge, len(vectors))[:, None]) * (rng.random(vectors.shape) < 0.7)
        h.add(vectors.T @ vectors.conj(), sites)
    return h


def assert_same_counts(counted, listed):
    assert counted.method == "count"
    assert [(x.g, x.h, x.terms) for x in counted.steps] == [(x.g, x.h, x.terms) for x in listed.steps]
    assert counted.frustration == listed.frustration
    assert counted.sectors == listed.sectors


@pytest.mark.parametrize("kind", ["any", "complex", "u1", "z2", "species", "spin", "diagonal"])
def test_counts_steps_and_sectors_equal_the_exact_engines(kind):
    for seed in range(15 * SCALE):
        rng = np.random.default_rng(seed)
        h = random_terms(rng, kind)
        order = [int(x) for x in rng.permutation(len(h.dims))]
        counted = erm.solve(h, method="count", order=order, seed=seed)
        assert_same_counts(counted, erm.solve(h, method="exact", order=order))


def test_translated_terms_on_chains_rings_and_lattices():
    """Work on one support is reused for its translates, which random sites would seldom try."""
    for seed in range(10 * SCALE):
        rng = np.random.default_rng(seed)
        dim, (lx, ly) = [(2, (12, 1)), (3, (7, 1)), (2, (4, 3)), (3, (3, 2))][seed % 4]
        h = erm.Hamiltonian([dim] * (lx * ly))
        for _ in range(rng.integers(1, 3)):
            offsets = rng.permutation(list(np.ndindex(2 + (ly == 1), min(ly, 2))))[: rng.integers(2, 4)]
            charge = np.array(list(np.ndindex(*[dim] * len(offsets)))).sum(1)
            vectors = rng.integers(-1, 2, (2, len(charge))) * (charge == rng.choice(charge, 2)[:, None])
            for x, y in np.ndindex(lx - (seed % 3 > 0) * offsets[:, 0].max(), ly - offsets[:, 1].max()):
                if rng.random() < 0.95:
                    h.add(vectors.T @ vectors, [int((x + a) % lx + lx * (y + b)) for a, b in offsets])
        assert_same_counts(erm.solve(h, method="count"), erm.solve(h, method="exact"))


def test_long_sums_of_products_and_fermion_strings():
    for seed in range(4 * SCALE):
        rng = np.random.default_rng(seed)
        h = erm.Hamiltonian([erm.Site.fermion()] * 10)
        for sites in [(0, 4, 9), *(rng.permutation(10)[:3].tolist() for _ in range(2))]:
            b = sum(int(rng.integers(1, 4)) * ops.c(x) for x in sites)
            h.add(b.dagger() * b)
        assert_same_counts(erm.solve(h, method="count"), erm.solve(h, method="exact"))


def weyl(dim, x, z):
    """X^x Z^z, times a phase that makes its d-th power 1."""
    clock = np.diag(np.exp(2j * np.pi * z * np.arange(dim) / dim))
    return np.roll(np.eye(dim), x, 0) @ clock * (1j if dim == 2 and x * z else 1)


def random_stabilizers(rng, dim, sites, density=0.6):
    """Mostly commuting, often dependent, and with any phases."""
    found = []
    for _ in range(40):
        vector = rng.integers(0, dim, (2, sites)) * (rng.random(sites) < density)
        if found and rng.random() < 0.1:
            vector = (found[0] + found[-1]) % dim
        commutes = all((vector[0] @ x[1] - vector[1] @ x[0]) % dim == 0 for x in found)
        if vector.any() and len(found) < sites - rng.integers(0, 2) and (commutes or rng.random() < 0.01):
            found.append(vector)
    return found


@pytest.mark.parametrize(("dim", "sites"), [(2, 6), (3, 4)])
def test_stabilizers_in_any_form_against_a_dense_kernel(dim, sites):
    for seed in range(15 * SCALE):
        rng = np.random.default_rng(seed)
        h, total = erm.Hamiltonian([dim] * sites), 0
        for x, z in random_stabilizers(rng, dim, sites):
            z = z if dim == 2 else z * (not x.any())
            phase = (-1) ** int(rng.integers(2)) if dim == 2 else 1
            factors = [weyl(dim, a, b) for a, b in zip(x, z)]
            full = phase * reduce(np.kron, factors)
            total = total + 2 * np.eye(len(full)) - full - full.conj().T
            support = np.flatnonzero(x + z).tolist()
            local = phase * reduce(np.kron, [factors[k] for k in support])
            h.add(np.round((2 * np.eye(len(local)) - local - local.conj().T) * (1 + seed % 3), 12), support)
        space = erm.solve(h, method="count")
        assert "check matrix" in space.provenance.remark
        assert space.degeneracy == np.sum(np.linalg.eigvalsh(total) < 1e-9)
        assert_same_counts(space, erm.solve(h, method="exact"))


def test_long_pauli_strings_alone_in_sums_and_in_products():
    for seed in range(6 * SCALE):
        rng = np.random.default_rng(seed)
        strings = [
            int(rng.choice([1, -1])) * ops.pauli("".join("IXZY"[a + 2 * b] for a, b in zip(x, z)))
            for x, z in random_stabilizers(rng, 2, 14)
        ]
        h = erm.Hamiltonian([2] * 14)
        for k, (a, b) in enumerate(zip(strings[::2], strings[1::2])):
            if k % 3 and not _commute(a, b):
                continue
            h.add([1 - a, 3 - a - 2 * b, 4 - (1 + a) * (1 + b)][k % 3])
        space = erm.solve(h, method="count", symmetry="none")
        assert "check matrix" in space.provenance.remark
        assert_same_counts(space, erm.solve(h, method="exact", symmetry="none"))


@pytest.mark.parametrize(("dim", "sites"), [(3, 6), (5, 4)])
def test_qudit_strings_with_phases_as_terms_and_as_constraints(dim, sites):
    shift = np.roll(np.eye(dim, dtype=int), 1, 0).astype(object)
    clock = np.diag([root_of_unity(dim, k) for k in range(dim)])
    for seed in range(2 * SCALE):
        rng = np.random.default_rng(seed)
        h = erm.Hamiltonian([dim] * sites)
        for k, (x, z) in enumerate(random_stabilizers(rng, dim, sites, 1.0)):
            factors = [reduce(np.dot, [shift] * (dim + a) + [clock] * b) for a, b in zip(x, z)]
            string = root_of_unity(dim, int(rng.integers(dim))) * erm.Operator.product(
                dict(enumerate(factors))
            )
            h.add_constraint(1 - string) if k % 2 else h.add(2 - string - string.dagger())
        space = erm.solve(h, method="count")
        assert "check matrix" in space.provenance.remark
        assert_same_counts(space, erm.solve(h, method="exact"))


def test_dropping_dead_ends_keeps_the_count_and_the_sectors(monkeypatch):
    monkeypatch.setattr(automaton, "_PRUNED_FROM", 1)
    for seed in range(15 * SCALE):
        h = random_terms(np.random.default_rng(seed), ["u1", "diagonal", "spin"][seed % 3])
        counted, listed = erm.solve(h, method="count"), erm.solve(h, method="exact")
        assert (counted.degeneracy, counted.sectors) == (listed.degeneracy, listed.sectors)


def _commute(a, b):
    h = erm.Hamiltonian([2] * 14)
    h.add(2 - a - b, shift=True)
    return abs(h.ground_energy) < 1e-9


def test_samples_and_averages_of_diagonal_terms_against_enumeration():
    for seed in range(12 * SCALE):
        rng = np.random.default_rng(seed)
        h = random_terms(rng, "diagonal")
        space = erm.solve(h, method="count", order=[int(x) for x in rng.permutation(len(h.dims))])
        words = np.array(list(itertools.product(*map(range, h.dims))))
        for term in h.terms:
            words = words[
                term.matrix.diagonal().reshape(term.operator.dims)[tuple(words[:, term.sites].T)] == 0
            ]
        assert space.degeneracy == len(words)
        if not len(words):
            continue
        sz = ((np.array(h.dims) - 1) / 2 - words).sum(1)
        if seed % 2:
            space, words = space.sector(sz=sz[0]), words[sz == sz[0]]
        operators, expected = [], []
        for size in (1, 2, 2, 3):
            sites = rng.permutation(len(h.dims))[:size].tolist()
            shape = [h.dims[x] for x in sites]
            matrix = rng.normal(size=(math.prod(shape),) * 2) * (1j if seed % 3 == 0 else 1)
            operators.append((matrix, sites))
            expected.append(matrix.diagonal().reshape(shape)[tuple(words[:, sites].T)].mean())
        np.testing.assert_allclose(space.expectations(operators), expected, atol=1e-12)
        drawn, times = np.unique(space.sample(100 * len(words), seed), axis=0, return_counts=True)
        np.testing.assert_array_equal(drawn, words)
        assert ((times - 100) ** 2 / 100).sum() < len(words) + 6 * math.sqrt(2 * len(words)) + 10
