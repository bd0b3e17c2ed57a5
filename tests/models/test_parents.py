import math
from functools import reduce

import numpy as np
import pytest

import erm_gpu as erm
from erm_gpu import models

AKLT = np.stack([[[0, math.sqrt(2)], [0, 0]], [[-1, 0], [0, 1]], [[0, 0], [-math.sqrt(2), 0]]], axis=1)


def contract(tensors):
    block = reduce(lambda left, right: np.tensordot(left, right, 1), tensors)
    return np.trace(block, axis1=0, axis2=-1).ravel()


def assert_only_ground_state(h, state):
    space = erm.solve(h)
    assert space.degeneracy == 1
    assert abs(np.vdot(space.to_dense(), state)) == pytest.approx(np.linalg.norm(state))


def test_the_aklt_tensor_gives_the_aklt_chain():
    np.testing.assert_allclose(
        models.mps_parent(AKLT, 4, width=2).terms[0].matrix, models.aklt(4).terms[0].matrix, atol=1e-14
    )
    assert erm.solve(models.mps_parent(AKLT, 12)).degeneracy == 4
    assert_only_ground_state(models.mps_parent(AKLT, 6, "ring"), contract([AKLT] * 6))


@pytest.mark.parametrize(("bond", "physical"), [(1, 3), (2, 2), (3, 2), (2, 3)])
def test_a_random_tensor_on_a_ring(bond, physical):
    tensor = np.random.default_rng(bond).normal(size=(bond, physical, bond, 2)) @ [1, 1j]
    assert_only_ground_state(models.mps_parent(tensor, 8, "ring"), contract([tensor] * 8))


def test_a_finite_state_with_mixed_dimensions():
    rng, bonds, dims = np.random.default_rng(0), [1, 2, 3, 2, 2, 3, 2, 2, 1], [2, 3, 2, 3, 2, 2, 3, 2]
    tensors = [rng.normal(size=shape) for shape in zip(bonds, dims, bonds[1:])]
    h = models.mps_parent(tensors)
    assert len(h.terms) > 1
    assert_only_ground_state(h, contract(tensors))


def test_ghz_has_two_ground_states():
    h = models.mps_parent(np.einsum("ij,jk->ijk", np.eye(2), np.eye(2)), 10, "ring")
    assert len(h.terms[0].sites) == 2 and erm.solve(h).degeneracy == 2


def test_single_precision_tensors():
    tensor = np.random.default_rng(0).normal(size=(2, 3, 2)).astype(np.float32)
    assert erm.solve(models.mps_parent(tensor, 8)).degeneracy == 4


def peps_state(tensor, lx, ly):
    operands = []
    for y in range(ly):
        for x in range(lx):
            site, left, below = x + lx * y, (x - 1) % lx + lx * y, x + lx * ((y - 1) % ly)
            operands += [tensor, [site, 10 + left, 20 + below, 10 + site, 20 + site]]
    return np.einsum(*operands, list(range(lx * ly)), optimize=("greedy", 10**7)).ravel()


def test_the_square_lattice_valence_bond_solid():
    tensor = np.zeros((5, 2, 2, 2, 2))
    for left, below, right, above in np.ndindex(2, 2, 2, 2):
        down = left + below + (1 - right) + (1 - above)
        tensor[down, left, below, right, above] = (-1) ** (right + above) / math.sqrt(math.comb(4, down))
    assert_only_ground_state(models.peps_parent(tensor, 3, 3, block=(2, 1)), peps_state(tensor, 3, 3))


def test_a_random_peps_with_unequal_bonds():
    tensor = np.random.default_rng(0).normal(size=(3, 2, 1, 2, 1))
    assert_only_ground_state(models.peps_parent(tensor, 3, 2), peps_state(tensor, 3, 2))


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: models.mps_parent(AKLT), "and a length"),
        (lambda: models.mps_parent(AKLT.transpose(1, 0, 2), 5), r"\(left, physical, right\)"),
        (lambda: models.mps_parent(AKLT, 3, width=4), "above the number of sites"),
        (lambda: models.mps_parent(AKLT, 30, width=20), "too large"),
        (
            lambda: models.mps_parent(np.array([[[1, 0], [0, 0]], [[0, 0], [0, 1e-12 * np.e]]]), 5),
            "singular value",
        ),
        (lambda: models.peps_parent(AKLT, 3, 3), "shape"),
        (lambda: models.peps_parent(np.random.default_rng(0).normal(size=[2] * 5), 3, 3), "larger block"),
    ],
)
def test_mistakes(build, cause):
    with pytest.raises(erm.ErmError, match=cause):
        build()
