"""The builders keep the numbers that they are given."""

import math
from fractions import Fraction

import numpy as np
import pytest
import sympy

import erm_gpu as erm
from erm_gpu import lattices, models

Q, TINY, RING = sympy.Symbol("q"), Fraction(1, 10**20), lattices.chain(6, "ring")
HADAMARD = np.array([[1, 1], [1, -1]]) / math.sqrt(2)


def exclusion(right, left, bonds):
    process = models.MarkovProcess([2] * 6)
    for bond in bonds:
        process.add({("10", "01"): right, ("01", "10"): left}, bond)
    return process.hamiltonian


def cluster_family(g):
    """GHZ at g = 0, and injective otherwise."""
    return np.array([[[0, 0], [1, g]], [[1, 1], [0, 0]]], object)


def aklt_tensor():
    plus = np.array([[0, 1], [0, 0]]) * math.sqrt(2 / 3)
    return np.stack([plus, -np.diag([1, -1]) / math.sqrt(3), -plus.T], axis=1)


CASES = {
    "kink, symbol": (lambda: models.xxz_kink(12, Q, "ring"), 2, "generic"),
    "kink, nearly 1": (lambda: models.xxz_kink(12, 1 + TINY, "ring"), 2, "exact"),
    "kink, float": (lambda: models.xxz_kink(12, 0.3 + 1e-3 * math.pi), 13, "exact"),
    "kink, tiny": (lambda: models.xxz_kink(6, 1e-200, "ring"), 2, "exact"),
    "kink, huge": (lambda: models.xxz_kink(6, 1e200), 7, "exact"),
    "kink, root": (lambda: models.xxz_kink(12, sympy.sqrt(2)), 13, "exact"),
    "hq, pi/5": (lambda: models.hq_chain(10, sympy.pi / 5, "ring"), 21, "exact"),
    "hq, float pi/5": (lambda: models.hq_chain(10, math.pi / 5, "ring"), 21, "exact"),
    "hq, float cosine": (lambda: models.hq_chain(10, None, "ring", cos_q=math.cos(math.pi / 5)), 21, "exact"),
    "hq, float zero": (lambda: models.hq_chain(8, None, "ring", cos_q=math.cos(math.pi / 2)), 25, "exact"),
    "hq, nearly pi/3": (lambda: models.hq_chain(6, None, "ring", cos_q=Fraction(1, 2) + TINY), 4, "exact"),
    "hq, 7/10": (lambda: models.hq_chain(8, Fraction(7, 10), "ring"), 4, "generic"),
    "hq, symbol": (lambda: models.hq_chain(12, Q), 49, "generic"),
    "peschel-emery, float": (lambda: models.peschel_emery(8, 1 / math.pi, "ring"), 1, "exact"),
    "peschel-emery, symbol": (lambda: models.peschel_emery(8, Q), 4, "generic"),
    "j1-j2-k": (
        lambda: models.j1_j2_k(3, 4, j1=Fraction(8, 7), j2=Fraction(4, 7), k=Fraction(1, 7)),
        3,
        "exact",
    ),
    "j1-j2-k, detuned": (lambda: models.j1_j2_k(3, 4, k=Fraction(1, 8) + TINY), 0, "exact"),
    "ising, critical": (lambda: models.ising(RING, Fraction(1, 3), Fraction(2, 3)), 18, "exact"),
    "ising, beyond": (lambda: models.ising(RING, Fraction(1, 3), Fraction(2, 3) + TINY), 1, "exact"),
    "ising, related floats": (lambda: models.ising(RING, 1 / math.e, 2 / math.e), 18, None),
    "glauber, cold": (lambda: models.glauber(RING, 20), 1, "generic"),
    "glauber, symbol": (lambda: models.glauber(RING, Q), 1, "generic"),
    "markov": (lambda: exclusion(2, Fraction(1, 3), RING.bonds[:-1]), 7, "exact"),
    "markov, weak bias": (lambda: exclusion(1, (1 + TINY) ** 2, RING.bonds), 2, "exact"),
    "markov, symbol": (lambda: exclusion(1, Q, RING.bonds), 2, "generic"),
    "circuit": (
        lambda: models.Circuit(1, [(HADAMARD, 0), (np.diag([1, 1j**0.5]), 0)]).hamiltonian,
        1,
        "exact",
    ),
    "parent, roots": (lambda: models.mps_parent(aklt_tensor(), 8), 4, "exact"),
    "parent, nearly GHZ": (
        lambda: models.mps_parent(cluster_family(Fraction(1, 10**13)), 8, "ring"),
        1,
        "exact",
    ),
    "parent, symbol": (lambda: models.mps_parent(cluster_family(Q), 8, "ring"), 1, "generic"),
    "Z_3 toric code": (lambda: models.toric_code(2, 3, n=3), 9, "exact"),
    "Z_4 toric code": (lambda: models.toric_code(2, 2, n=4), 16, "exact"),
    "Z_5 toric code": (lambda: models.toric_code(2, 2, n=5), 25, "exact"),
}


@pytest.mark.parametrize("case", CASES)
def test_count_and_standing(case):
    build, degeneracy, standing = CASES[case]
    space = erm.solve(build())
    assert space.degeneracy == degeneracy
    assert standing in (None, space.standing)


def test_a_weak_current_round_a_cycle_is_refused():
    rates = np.ones((3, 3), object)
    rates[0, 1] += TINY
    with pytest.raises(erm.ErmError, match="detailed balance"):
        models.MarkovProcess([3]).add(rates, 0)


@pytest.mark.parametrize("value", ["1/2", True, 1j, math.nan, sympy.I, None])
def test_a_parameter_is_a_real_number(value):
    with pytest.raises(erm.ErmError, match="finite real number"):
        models.xxz_kink(4, value)
