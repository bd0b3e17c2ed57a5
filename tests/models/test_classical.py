import itertools

import numpy as np
import pytest

import erm_gpu as erm
from erm_gpu import lattices, models


def configurations(count):
    return np.array(list(itertools.product((0, 1), repeat=count)))


@pytest.mark.parametrize("method", ["dense", "exact"])
@pytest.mark.parametrize("seed", range(6))
def test_random_formulas_match_brute_force(seed, method):
    rng = np.random.default_rng(seed)
    lengths = rng.choice([2, 3, 3, 3, 4], size=10 + 8 * seed)
    clauses = [rng.integers(1, 11, size=k) * rng.choice([-1, 1], size=k) for k in lengths]
    clauses.append(np.arange(1, 11) * rng.choice([-1, 1], size=10))
    every = configurations(10)
    satisfied = np.all(
        [(every[:, abs(clause) - 1] == (clause > 0)).any(axis=1) for clause in clauses], axis=0
    )
    space = erm.solve(models.cnf(clauses), method=method)
    assert space.degeneracy == satisfied.sum()
    if satisfied.any():
        assert satisfied[space.sample(50, seed=seed) @ 2 ** np.arange(10)[::-1]].all()
        assert space.expectation(erm.ops.projector("1", 3)) == pytest.approx(every[satisfied, 3].mean())


@pytest.mark.parametrize(
    ("lattice", "coupling", "field", "on", "frustration_free"),
    [
        (lattices.triangular(3, 3, "torus"), 1, 0, "triangles", True),
        (lattices.triangular(3, 3, "torus"), 1, 0, "bonds", False),
        (lattices.triangular(3, 3, "torus"), 0.1, 0.6, "triangles", True),
        (lattices.kagome(2, 2), 1, 0, "triangles", True),
        (lattices.square(2, 4, "torus"), -1, 0, "plaquettes", True),
        (lattices.graph([(0, 1), (1, 2)], count=5), [1, -2], [0, 0, 0, 1, 0], "bonds", True),
    ],
)
def test_ising_models_match_brute_force(lattice, coupling, field, on, frustration_free):
    z = 1 - 2 * configurations(len(lattice))
    first, second = np.transpose(lattice.bonds)
    energies = (z[:, first] * z[:, second] * coupling).sum(axis=1) - (z * field).sum(axis=1)
    h = models.ising(lattice, coupling, field, on=on)
    space = erm.solve(h)
    assert space.frustration_free == frustration_free
    assert (h.ground_energy == pytest.approx(energies.min())) == frustration_free
    assert space.degeneracy == np.isclose(energies, h.ground_energy).sum()


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: models.cnf([[1, 0]]), "Clause 1 must be a list of non-zero integers"),
        (lambda: models.cnf([1, 2]), "Clause 1"),
        (lambda: models.cnf([[5]], 3), "at least 5"),
        (lambda: models.ising(lattices.chain(4), [1, 2]), "each of the 3 bonds"),
        (lambda: models.ising(lattices.chain(4), on="triangles"), "no triangles"),
        (lambda: models.hard_squares(8), "Give a lattice"),
    ],
)
def test_mistakes(build, cause):
    with pytest.raises(erm.ErmError, match=cause):
        build()
