"""Operators that pass several sites at once, against diagonalization and against one site at a time."""

import math

import numpy as np
import pytest
from oracles.diagonalization import SYMMETRIES, projector, random_system

import erm_gpu as erm
from erm_gpu.mps import environments, fusion, structure


@pytest.fixture
def fused(monkeypatch):
    """Fuse wherever that is allowed, and list the groups and the fused sites."""
    made, task = [], fusion.fusion_task

    def listed(parts, isometries, whole, *rest):
        made.append((whole.group.name, whole.site))
        return task(parts, isometries, whole, *rest)

    monkeypatch.setattr(structure, "_LARGE", 0)
    monkeypatch.setattr(fusion, "_FUSING", 1e-3)
    monkeypatch.setattr(environments, "fusion_task", listed)
    return made


@pytest.mark.parametrize("symmetry", SYMMETRIES)
def test_random_systems(symmetry, fused):
    for seed in range(50, 62):
        system = random_system(seed, symmetry, is_complex=seed % 2, terms=3)
        order = np.random.default_rng(seed).permutation(len(system.dims)).tolist()
        space = erm.solve(system.hamiltonian, "dense", order=order, **system.options)
        np.testing.assert_allclose(projector(space.to_dense()), projector(system.kernel), atol=1e-8)
    assert fused


@pytest.mark.slow_on_jax
def test_a_torus(fused, backend):
    space = erm.solve(erm.models.plaquette(4, 4), "dense", backend=backend)
    assert {len(site) for _, site in fused} >= {2, 3}  # The multiplets of two spins, and of three.
    zz = space.sector(spin=1, sz=1).correlations("zz", reference=0)
    assert space.degeneracy == 17 and zz[[4, 8]] == pytest.approx([-0.0425, 0.0375], abs=1e-11)


@pytest.mark.parametrize(("length", "q", "g"), [(8, 0.7, 4), (9, 0.7, 2), (6, math.pi / 3, 13)])
def test_the_spin_flip(length, q, g, fused):
    assert erm.solve(erm.models.hq_chain(length, q, "ring"), "dense").degeneracy == g
    assert "O(2)" in dict(fused)


def test_sites_of_one_state_make_no_long_span(fused):
    h = erm.Hamiltonian([2, 2, *[1] * 40, 2])
    h.add(np.diag([0.0, 0, 0, 1]), [0, 42])
    assert erm.solve(h, "dense", "none", "natural").degeneracy == 6
    assert 0 < len(fused) < 80


def test_a_sector(fused):
    assert erm.solve(erm.models.plaquette(4, 4), "dense", "u1", sector={"Sz": 1}).degeneracy == 1
    assert fused


def test_a_checkpoint_keeps_the_operators_that_lag(fused, tmp_path, monkeypatch):
    def stop(step):
        if step.index == 10:
            raise KeyboardInterrupt

    monkeypatch.setattr(erm.runtime.checkpoint, "_PATIENCE", 0)
    h, seen = erm.models.plaquette(4, 4), []
    with pytest.raises(KeyboardInterrupt):
        erm.solve(h, "dense", checkpoint=tmp_path, progress=stop)
    assert erm.solve(h, "dense", checkpoint=tmp_path, progress=seen.append).degeneracy == 17
    assert seen[0].index == 10


def test_fusing_saves_flops_where_the_rows_of_a_lattice_end_narrow(monkeypatch):
    def flops():
        return erm.estimate(erm.models.plaquette(6, 5), method="dense", order="natural", sizes="exact").flops

    with_fusing = flops()
    monkeypatch.setattr(fusion, "MOST_STATES", 1)
    assert with_fusing < 0.85 * flops()
