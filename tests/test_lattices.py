import itertools

import networkx
import numpy as np
import pytest

import erm_gpu as erm
from erm_gpu import lattices
from erm_gpu.errors import ErmError

PLANES = [lattices.square, lattices.triangular, lattices.honeycomb, lattices.kagome]


def step(lattice, i, j):
    """The shortest vector from site i to site j."""
    shifts = np.array(list(itertools.product((-1, 0, 1), repeat=len(lattice.periods)))) @ lattice.periods
    images = lattice.positions[j] - lattice.positions[i] + shifts
    return images[np.argmin(np.linalg.norm(images, axis=1))]


@pytest.mark.parametrize("boundary", ["open", "torus", "cylinder", ("open", "periodic")])
@pytest.mark.parametrize("make", PLANES)
def test_bonds_are_the_pairs_at_unit_distance(make, boundary):
    lattice = make(3, 4, boundary)
    pairs = itertools.combinations(range(len(lattice)), 2)
    near = [pair for pair in pairs if np.linalg.norm(step(lattice, *pair)) < 1.001]
    assert sorted(tuple(sorted(bond)) for bond in lattice.bonds) == near
    for bonds in lattice.directions.values():
        np.testing.assert_allclose(
            [step(lattice, *bond) - step(lattice, *bonds[0]) for bond in bonds], 0, atol=1e-12
        )
    for face in lattice.triangles + lattice.plaquettes:
        sides = list(zip(face, face[1:] + face[:1]))
        assert all(tuple(sorted(side)) in near for side in sides)
        (ax, ay), (bx, by) = step(lattice, *sides[0]), step(lattice, *sides[1])
        assert ax * by - ay * bx > 0


@pytest.mark.parametrize("make", PLANES)
def test_the_faces_tile_the_torus(make):
    lattice = make(4, 3, "periodic")
    faces = {frozenset(face) for face in lattice.triangles + lattice.plaquettes}
    assert len(lattice) - len(lattice.bonds) + len(faces) == 0


def test_labels_and_boundaries():
    assert lattices.chain(4, "Ring").bonds == ((0, 1), (1, 2), (2, 3), (3, 0))
    assert lattices.square(3, 2, "cylinder").plaquettes == ((0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5))
    assert lattices.square(3, 2).positions[5].tolist() == [2, 1]
    ladder = lattices.ladder(3, "ring")
    assert ladder.directions["rung"] == ((0, 1), (2, 3), (4, 5)) and len(ladder.directions["leg"]) == 6
    assert sorted(ladder.neighbors[0]) == [1, 2, 4]


def test_a_periodic_direction_of_length_two_has_both_bonds():
    assert lattices.chain(2, "ring").bonds == ((0, 1), (1, 0))


def test_graphs():
    lattice = lattices.graph([(2, 0), (0, 1), (1, 2), (2, 3)], count=5)
    assert (len(lattice), lattice.triangles, lattice.neighbors[4]) == (5, ((0, 1, 2),), ())
    assert lattices.graph(networkx.Graph([(2, 0), (1, 2)])).neighbors[2] == (0, 1)
    assert lattices.graph(networkx.MultiGraph([("b", "a"), ("b", "a")])).bonds == ((0, 1), (0, 1))
    hexagons = lattices.graph(networkx.hexagonal_lattice_graph(2, 2))
    np.testing.assert_allclose([np.linalg.norm(step(hexagons, *bond)) for bond in hexagons.bonds], 1)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: lattices.chain(0), "at least 1"),
        (lambda: lattices.chain(2.5), "integer"),
        (lambda: lattices.square(4, 4, "tours"), "Did you mean 'torus'"),
        (lambda: lattices.square(4, 4, ["open"]), "2 directions"),
        (lambda: lattices.square(10**5, 10**5), "limit"),
        (lambda: lattices.graph([(1, 1)]), "repeated"),
        (lambda: lattices.graph([(0, 1, 2)]), "two sites"),
        (lambda: lattices.graph([(0, 4)], count=3), "at least 5"),
        (lambda: lattices.graph([(0, 1)], positions=[[0, 0]]), "each of 2 sites"),
    ],
)
def test_mistakes(make, cause):
    with pytest.raises(ErmError, match=cause):
        make()


@pytest.mark.parametrize("make", PLANES)
def test_the_structure_factor_of_a_ferromagnet(make):
    lattice = make(2, 2, "torus")
    space, count = erm.solve(erm.models.ferromagnet(lattice)), len(lattice)
    k = 2 * np.pi * np.linalg.inv(lattice.periods)[:, 0]
    # <sz sz> is 1/4 on a site and 1/12 between any two, and the phases of the cells cancel at k.
    assert space.structure_factor("zz", [0, 0]) == pytest.approx(1 / 6 + count / 12)
    assert space.structure_factor("zz", k) == pytest.approx(1 / 6)
