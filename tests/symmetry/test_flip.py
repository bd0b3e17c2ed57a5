"""The spin flip, which the dense engine uses without showing it."""

import math
from functools import reduce

import numpy as np
import pytest
from oracles.diagonalization import System, embed, onto, projector, spin_matrices

import erm_gpu as erm
from erm_gpu.ops import Sz
from erm_gpu.symmetry.detect import choose_symmetry


def flip_symmetric(seed, is_complex):
    """Spins of mixed size, with terms on random vectors of one Sz and on their flips."""
    rng = np.random.default_rng(seed)
    dims = [int(dim) for dim in rng.choice([2, 2, 3, 3, 4], 6)]
    while math.prod(dims) > 400:
        dims.pop()
    terms = []
    for first in [*range(len(dims) - 1), *rng.integers(len(dims), size=seed % 3)]:
        sites = [int(first), *(int(x) for x in rng.permutation(len(dims)) if x != first)][
            : rng.integers(2, 4)
        ]
        sites[1] = len(dims) - 1 if not terms and len(dims) - 1 not in sites else sites[1]
        sz = reduce(np.add.outer, [spin_matrices(dims[site])[2].diagonal() for site in sites]).ravel()
        real, imaginary = rng.normal(size=(2, len(sz)))
        vector = (real + 1j * imaginary if is_complex else real) * (sz == rng.choice(sz))
        even = vector + vector[::-1] * rng.choice([1, -1])
        pair = [even] if not (sz * vector).any() and even.any() else [vector, vector[::-1]]
        terms.append((onto(*(x / np.linalg.norm(x) for x in pair)), sites))
    return System(dims, terms)


@pytest.mark.parametrize("is_complex", [False, True])
def test_random_systems_match_diagonalization_and_plain_sz(is_complex, backend):
    folded = 0
    for seed in range(30 if backend == "numpy" else 2):
        system = flip_symmetric(seed, is_complex)
        order = np.random.default_rng(seed).permutation(len(system.dims)).tolist()
        seen = []
        space = erm.solve(system.hamiltonian, "dense", order=order, backend=backend, progress=seen.append)
        np.testing.assert_allclose(projector(space.to_dense()), projector(system.kernel), atol=1e-8)
        if space._solution.plan.folded().symmetry.group.name == "O(2)":
            folded += 1
            plain = erm.solve(system.hamiltonian, "dense", "u1", order)
            assert (space.symmetry, space.sectors) == ("U(1)", plain.sectors)
            assert (
                [x.blocks for x in space.steps] == [x.blocks for x in plain.steps] == [x.blocks for x in seen]
            )
    assert folded >= 10 or backend != "numpy"


def test_a_saved_run_measures_what_does_not_keep_the_flip(tmp_path):
    h = erm.models.hq_chain(8, 0.7)
    erm.solve(h).save(tmp_path / "run.h5")
    found = erm.load(tmp_path / "run.h5").sector(sz=-1).expectation(Sz(2))
    assert found == pytest.approx(erm.solve(h, symmetry="none").sector(sz=-1).expectation(Sz(2)))
    assert found < -0.01


def test_it_is_used_only_where_it_holds_and_no_symmetry_is_named():
    h = erm.models.hq_chain(6, 0.7)
    assert choose_symmetry(h).flip
    assert not choose_symmetry(h, "u1").flip
    assert not choose_symmetry(erm.models.xxz_kink(6, 1 + 1e-9)).flip
    h.add(np.diag([1.0, 0, 0, 0]), [0, 5])
    assert not choose_symmetry(h).flip


@pytest.mark.parametrize("count", [13, 14])
def test_long_products(count):
    h = erm.models.hq_chain(16, 0.7)
    h.add(1 + reduce(lambda a, b: a * b, [2 * Sz(site) for site in range(count)]))
    assert choose_symmetry(h).flip == (count % 2 == 0)
    assert erm.solve(h).sectors == erm.solve(h, symmetry="u1").sectors


def test_blocks_large_enough_for_every_kind_of_product():
    h = erm.Hamiltonian([3] * 9)
    sz = embed(spin_matrices(3)[2], [0], [3, 3]) + embed(spin_matrices(3)[2], [1], [3, 3])
    vector = np.random.default_rng(0).normal(size=9) * (sz.diagonal() == 0)
    for site in range(9):
        h.add(onto(vector + vector[::-1]), [site, (site + 1) % 9])
    space = erm.solve(h)
    assert max(step.largest_block for step in space.steps) > 512
    assert space.sectors == erm.solve(h, symmetry="u1").sectors
    assert space.verify().residual < 1e-10


def test_the_estimate_and_a_resumed_run_follow(tmp_path):
    h = erm.models.hq_chain(40, 0.7)
    ratio = erm.estimate(h, "dense").flops / erm.estimate(h, "dense", symmetry="u1").flops
    assert 0.4 < ratio < 0.6
    first = erm.solve(h, "dense", checkpoint=tmp_path)
    assert erm.solve(h, "dense", checkpoint=tmp_path).steps == first.steps
    with pytest.raises(erm.ErmError, match="another symmetry"):
        erm.solve(h, "dense", symmetry="u1", checkpoint=tmp_path)
