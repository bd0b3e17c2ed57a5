"""Selecting by a quantity that the blocks do not carry."""

from dataclasses import replace

import numpy as np
import pytest

import erm_gpu as erm
from erm_gpu import models
from erm_gpu.engines.base.solution import MPSStates
from erm_gpu.measure import observe, totals


@pytest.mark.parametrize(
    ("length", "options"),
    [
        (100, {"symmetry": "none"}),
        (100, {"symmetry": "u1", "precision": "single"}),
        (200, {"symmetry": "u1"}),
    ],
)
def test_the_spins_of_a_long_aklt_chain(length, options):
    space = erm.solve(models.aklt(length), "dense", **options)
    assert (space.sector(spin=0).degeneracy, space.sector(spin=1).degeneracy) == (1, 3)


@pytest.mark.parametrize("symmetry", ["u1", "su2"])
def test_the_total_spin_keeps_its_digits(symmetry):
    h = models.aklt(300)
    space = erm.solve(h, "dense", symmetry)._subspace
    values = np.linalg.eigvalsh(observe.project(space.basis, space.runner, totals.spin_squared(h)))
    assert values == pytest.approx([0, 2, 2, 2], abs=1e-9)


def test_a_large_spin_is_told_from_its_neighbours_in_single_precision():
    space = erm.solve(models.ferromagnet(erm.lattices.chain(40)), symmetry="u1", precision="single")
    assert (space.sector(spin=20).degeneracy, space.sector(spin=19).degeneracy) == (41, 0)


def test_a_value_that_is_not_allowed_is_an_error_and_no_smaller_space():
    solution = erm.solve(models.aklt(6), "dense", "u1")._solution
    isometries = [dict(blocks) for blocks in solution.states.mps.isometries]
    isometries[-1] = {irrep: 1.01 * block for irrep, block in isometries[-1].items()}
    spoiled = replace(solution, states=MPSStates(replace(solution.states.mps, isometries=isometries)))
    with pytest.raises(erm.AmbiguousRankError, match="not allowed"):
        erm.GroundSpace(spoiled).sector(spin=1)


def test_a_charge_that_depends_on_the_site():
    sites = [erm.Site("fermion", 2, {"N": (0, 1), "K": (0, j)}, (0, 1)) for j in range(6)]
    h = erm.Hamiltonian(sites)
    h.add_constraint(erm.ops.c(1) * erm.ops.c(4) - 2 * erm.ops.c(2) * erm.ops.c(3))
    whole, plain = erm.solve(h), erm.solve(h, symmetry="none")
    counts = [plain.sector(K=k).degeneracy for k in range(16)]
    assert counts == [whole.sector(K=k).degeneracy for k in range(16)]
    assert sum(counts) == whole.degeneracy
    moment = sum(j * erm.ops.n(j) for j in range(6))
    assert np.allclose(plain.sector(K=5).project(moment), 5 * np.eye(counts[5]))
