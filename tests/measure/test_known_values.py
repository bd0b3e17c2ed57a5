"""Published values and closed forms, under each engine, symmetry and order."""

import tracemalloc

import numpy as np
import pytest

import erm_gpu as erm
from erm_gpu import lattices, models
from erm_gpu.ops import S, Sz, Z

WAYS = [("exact", "auto"), ("exact", "none"), ("dense", "su2"), ("dense", "u1"), ("dense", "none")]


def near(value):
    return pytest.approx(value, abs=1e-9)


def solutions(h, method, symmetry, backend):
    for order in ("natural", np.random.default_rng(0).permutation(len(h.dims))):
        yield erm.solve(h, method, symmetry, order, backend)


@pytest.mark.parametrize(
    ("method", "symmetry", "order"),
    [
        ("exact", "auto", "auto"),
        ("dense", "su2", "snake"),
        pytest.param(
            "dense", "u1", [x + 4 * y for x in range(4) for y in range(4)], marks=pytest.mark.slow_on_jax
        ),
        pytest.param("dense", "none", "natural", marks=pytest.mark.slow_on_jax),
    ],
)
def test_plaquette_triplet(method, symmetry, order, backend):
    triplet = erm.solve(models.plaquette(4, 4), method, symmetry, order, backend).sector(spin=1, sz=1)
    assert triplet.degeneracy == 1
    assert triplet.correlations("zz", reference=0)[[4, 8]] == near([-0.0425, 0.0375])
    assert triplet.correlations("pm", reference=0)[[4, 8]] == near([-0.11875, 0.0775])
    assert triplet.structure_factor("pm", [np.pi, np.pi]) == near(1.185)
    assert triplet.structure_factor("bond", [np.pi, np.pi], "y" if order == "auto" else "x") == near(0.41875)


@pytest.mark.slow_on_jax
def test_the_6x6_triplet(backend):
    triplet = erm.solve(models.plaquette(6, 6), "exact", backend=backend).sector(spin=1, sz=1)
    values = triplet.expectations(Sz(0) @ Sz(site) for site in (6, 12, 21))
    assert values == near([-0.0472058766207, 0.0159844906166, -0.0005457114216])


@pytest.mark.parametrize("symmetry", ["u1", "none"])
def test_hq_chain(symmetry, backend):
    for space in solutions(models.hq_chain(8, 0.7), "dense", symmetry, backend):
        assert space.expectation(Sz(0) @ Sz(1)) == near(0.0615981695)


@pytest.mark.parametrize(("method", "symmetry"), WAYS)
def test_aklt_ring(method, symmetry, backend):
    q, r = -1 / 3, np.arange(1, 6)
    for space in solutions(models.aklt(6, "ring"), method, symmetry, backend):
        assert space.correlations(reference=0)[1:] == near(4 / 3 * (q**r + q ** (6 - r)) / (1 + 3 * q**6))


@pytest.mark.parametrize(("method", "symmetry"), WAYS)
def test_majumdar_ghosh_ring(method, symmetry, backend):
    for space in solutions(models.majumdar_ghosh(8, "ring"), method, symmetry, backend):
        assert space.expectation(S(0) @ S(1)) == near(-31 / 84)


@pytest.mark.parametrize(("method", "symmetry"), WAYS)
def test_ferromagnet(method, symmetry, backend):
    for space in solutions(models.ferromagnet(lattices.square(3, 3)), method, symmetry, backend):
        assert space.correlations(reference=4) == near([1 / 12] * 4 + [1 / 4] + [1 / 12] * 4)


def test_triangular_ising_needs_no_dense_blocks():
    h = models.triangular_ising(6, 6)
    space = erm.solve(h)
    assert space.degeneracy == 263_640
    tracemalloc.start()
    try:
        spins = 1 - 2 * space.sample(200, seed=0)
        bonds = space.expectations(Z(i) * Z(j) for i, j in [(0, 1), (14, 20)])
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 700e6
    assert (abs(spins[:, h.lattice.triangles].sum(axis=-1)) == 1).all()
    assert len(np.unique(spins, axis=0)) > 195
    assert bonds == near([-1 / 3] * 2)
    with pytest.raises(erm.MemoryLimitError, match="Select a sector"):
        space.project(Z(0))
