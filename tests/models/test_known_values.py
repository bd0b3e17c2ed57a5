"""Degeneracies and averages that are known from closed forms or exact diagonalization."""

import math
from fractions import Fraction

import networkx
import numpy as np
import pytest

import erm_gpu as erm
from erm_gpu import lattices, models
from erm_gpu.ops import S, Sz, Z

both_engines = pytest.mark.parametrize("method", ["dense", "exact"])

RATIONAL = [
    (models.plaquette, (3, 3), 10),
    (models.plaquette, (3, 4), 3),
    (models.plaquette, (3, 6), 3),
    (models.plaquette, (4, 4), 17),
    (models.plaquette, (4, 12), 33),
    (models.plaquette, (5, 5), 2),
    *(
        (models.plaquette, (*size, "open"), g)
        for size, g in {(2, 2): 11, (2, 3): 31, (3, 3): 98, (3, 4): 316}.items()
    ),
    *((models.plaquette, (4, rows, "cylinder"), g) for rows, g in enumerate([64, 116, 168, 220], 2)),
    *((models.plaquette, (6, rows, "cylinder"), g) for rows, g in enumerate([515, 1224], 2)),
    (models.j1_j2_k, (4, 4), 17),
    (models.hq_chain, (6, math.pi / 3, "ring"), 13),
    (models.hq_chain, (8, math.pi / 2, "ring"), 25),
    (models.hq_chain, (21, math.pi / 3), 23**2 // 4),
    (models.aklt, (30,), 4),
    (models.aklt, (7, "ring"), 1),
    (models.aklt, (2, "ring"), 4),
    (models.aklt_graph, (lattices.graph(networkx.complete_graph(4)),), 1),
    (models.aklt_graph, (lattices.honeycomb(2, 2, "torus"),), 1),
    (models.aklt_graph, (lattices.square(3, 2),), 1),
    (models.aklt_graph, (lattices.square(2, 2), 2), 81),
    (models.majumdar_ghosh, (12, "ring"), 2),
    (models.majumdar_ghosh, (11, "ring"), 0),
    (models.majumdar_ghosh, (12,), 5),
    (models.majumdar_ghosh, (11,), 4),
    (models.ferromagnet, (lattices.kagome(2, 2, "torus"),), 13),
    (models.ferromagnet, (lattices.graph(networkx.petersen_graph()),), 11),
    (models.xxz_kink, (15, 0.5), 16),
    (models.xxz_kink, (15, Fraction(3, 2), "ring"), 2),
    (models.motzkin, (12,), 13 * 14 // 2),
    (models.motzkin, (12, "pinned"), 1),
    (models.fredkin, (13,), 15**2 // 4),
    *((models.temperley_lieb, (length,), g) for length, g in enumerate([8, 21, 55, 144, 377], 2)),
    (models.toric_code, (3, 3), 4),
    (models.toric_code, (2, 4), 4),
    (models.five_qubit_code, (), 2),
    (models.steane_code, (), 2),
    (models.kitaev_chain, (6,), 2),
    (models.kitaev_chain, (6, "ring"), 1),
    (models.kitaev_chain, (13, "ring"), 1),
    *((models.triangular_ising, (size, size), g) for size, g in {3: 42, 4: 42}.items()),
    *(
        (models.hard_squares, (lattices.square(size, size, "torus"),), g)
        for size, g in {3: 34, 4: 743}.items()
    ),
    (models.hard_squares, (lattices.chain(8),), 55),
]
LARGE = [
    (models.plaquette, (6, 6), 41),
    (models.plaquette, (4, 40), 89),
    (models.plaquette, (8, 3, "cylinder"), 13060),
    (models.triangular_ising, (6, 6), 263640),
    (models.plaquette, (6, 4, "cylinder"), 1948),
    (models.plaquette, (6, 5, "cylinder"), 2672),
    (models.plaquette, (8, 2, "cylinder"), 4128),
    (models.triangular_ising, (5, 5), 3630),
    (models.hard_squares, (lattices.square(5, 5, "torus"),), 25531),
]
IRRATIONAL = [
    (models.hq_chain, (20, 0.7), 22**2 // 4),
    (models.hq_chain, (8, 0.7, "ring"), 4),
    (models.hq_chain, (9, 0.7, "ring"), 2),
    (models.glauber, (lattices.chain(9, "ring"), 0.4), 1),
]


def cases(table, *methods):
    return [
        pytest.param(*case, method, id=f"{case[0].__name__}{case[1]}-{method}")
        for case in table
        for method in methods
    ]


@pytest.mark.parametrize(
    ("build", "arguments", "degeneracy", "method"),
    cases(RATIONAL, "dense", "exact") + cases(LARGE, "exact") + cases(IRRATIONAL, "dense"),
)
def test_degeneracy(build, arguments, degeneracy, method):
    space = erm.solve(build(*arguments), method=method)
    assert (space.degeneracy, space.frustration_free) == (degeneracy, degeneracy > 0)


@pytest.mark.parametrize(("dimension", "rank", "length"), [(3, 2, 6), (2, 1, 9), (4, 4, 4), (3, 3, 4)])
def test_generic_chain(dimension, rank, length):
    counts = [1, dimension]
    while len(counts) <= length:
        counts.append(dimension * counts[-1] - rank * counts[-2])
    assert erm.solve(models.generic_chain(length, dimension, rank, seed=3)).degeneracy == counts[-1]


def test_the_j1_j2_k_form_is_the_plaquette_model():
    exchange, projectors = models.j1_j2_k(3, 3), models.plaquette(3, 3)
    np.testing.assert_allclose(exchange.terms[4].matrix, projectors.terms[4].matrix, atol=1e-15)
    assert exchange.ground_energy == 9 * (3 / 32 - 15 / 32)


def test_the_hq_terms_add_up_to_the_j1_j2_chain():
    q, length = 0.7, 6
    total = sum(erm.Operator.on(term.matrix, term.sites) for term in models.hq_chain(length, q, "ring").terms)
    for distance, coupling in [(1, -4 * math.cos(q)), (2, 1)]:
        for i in range(length):
            j = (i + distance) % length
            zz = Sz(i) * Sz(j)
            total = total - coupling * (math.cos(distance * q) * (zz - 1 / 4) + S(i) @ S(j) - zz)
    h = erm.Hamiltonian([2] * length)
    h.add(total + 1)
    np.testing.assert_allclose(h.terms[0].matrix, np.eye(2**length), atol=1e-13)


def test_hq_average():
    assert erm.solve(models.hq_chain(8, 0.7)).expectation(Sz(0) * Sz(1)) == pytest.approx(0.0615981695)


@both_engines
def test_aklt_correlations(method):
    space, q = erm.solve(models.aklt(8, "ring"), method=method), -1 / 3
    for r in (1, 2, 4):
        assert space.expectation(Sz(0) * Sz(r)) == pytest.approx(
            4 / 3 * (q**r + q ** (8 - r)) / (1 + 3 * q**8)
        )


@both_engines
def test_averages_over_a_degenerate_space(method):
    dimers = erm.solve(models.majumdar_ghosh(8, "ring"), method=method)
    assert dimers.expectation(S(0) @ S(1)) == pytest.approx(-31 / 84)
    magnet = erm.solve(models.ferromagnet(lattices.ladder(4)), method=method)
    assert magnet.expectation(Sz(0) * Sz(5)) == pytest.approx(1 / 12)


def test_glauber_correlations():
    space, t = erm.solve(models.glauber(lattices.chain(9, "ring"), 0.4)), math.tanh(0.4)
    for r in (1, 3):
        assert space.expectation(Z(0) * Z(r)) == pytest.approx((t**r + t ** (9 - r)) / (1 + t**9))


def test_laughlin_zero_modes():
    space = erm.solve(models.laughlin(10))
    number = space.project(sum(erm.ops.n(site) for site in range(10)))
    assert np.bincount(np.round(np.linalg.eigvalsh(number)).astype(int)).tolist() == [1, 10, 28, 20, 1]


@both_engines
def test_a_stabilizer_on_40_sites(method):
    checks = ["I" * k + "ZZ" + "I" * (38 - k) for k in range(39)]
    assert erm.solve(models.stabilizer_code([*checks, "-" + "X" * 40]), method=method).degeneracy == 1
