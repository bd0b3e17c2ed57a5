import numpy as np
import pytest
from oracles.diagonalization import onto

import erm_gpu as erm
from erm_gpu import models


def chain(vector, dim):
    h = erm.Hamiltonian([dim] * 4)
    for site in range(3):
        h.add(onto(vector), [site, site + 1])
    return h


@pytest.mark.parametrize(
    ("h", "name"),
    [
        (models.plaquette(3, 3), "SU(2)"),
        (models.aklt(4), "SU(2)"),
        (models.hq_chain(6, 0.7), "U(1)"),
        (chain([1, 0, 0, 0, 0, 2, 0, 3, 0], 3), "U(1)"),
        (chain([1, 2, 3, 4], 2), "none"),
        (models.kitaev_chain(6, "ring"), "Z2"),
        (models.fredkin(6), "U(1)"),
    ],
)
def test_the_largest_symmetry_is_found(h, name):
    assert erm.solve(h, "dense").symmetry.startswith(name)


def test_a_clock_symmetry_is_found():
    rng, h = np.random.default_rng(0), erm.Hamiltonian([3] * 3)
    neutral = np.indices((3, 3, 3)).sum(axis=0).ravel() % 3 == 0
    h.add(onto(rng.normal(size=27) * neutral), [0, 1, 2])
    assert erm.solve(h).symmetry == "Z3"


@pytest.mark.parametrize("symmetry", ["none", "z2", "z3", "u1", "SU(2)"])
def test_a_smaller_symmetry_gives_the_same_counts(symmetry, backend):
    space = erm.solve(models.majumdar_ghosh(6, "ring"), symmetry=symmetry, backend=backend)
    assert [step.g for step in space.steps] == [2, 4, 4, 5, 4, 2]


@pytest.mark.parametrize("symmetry", ["z2", "u1", "su2"])
def test_the_term_that_breaks_a_named_symmetry_is_named(symmetry):
    h = models.majumdar_ghosh(5)
    h.add(onto([1, 1]), [2], name="field")
    with pytest.raises(erm.ErmError, match=r"Term 3 \(field\).*breaks"):
        erm.solve(h, symmetry=symmetry)


def test_a_users_charges_label_the_sectors():
    space = erm.solve(chain([0, 1, -2, 0], 2), charges={"N": [[0, 1]] * 4})
    assert [(sector.charges["N"], sector.degeneracy) for sector in space.sectors] == [
        (n, 1) for n in range(5)
    ]


@pytest.mark.parametrize("charges", [[[0, 1]] * 3, [[0, 1, 2]] * 4, [[0, "x"]] * 4, 7])
def test_bad_charges(charges):
    with pytest.raises(erm.ErmError, match="charges must"):
        erm.solve(chain([0, 1, -2, 0], 2), charges=charges)
