"""Counts that floating point, or one careless prime, gets wrong."""

from fractions import Fraction

import numpy as np
import pytest
from oracles.diagonalization import onto

import erm_gpu as erm
from erm_gpu.engines.base import modular
from erm_gpu.models import plaquette, xxz_kink


def ring(length, q):
    h = erm.Hamiltonian([2] * length)
    for site in range(length):
        h.add(onto(np.array([0, 1, -q, 0])), [site, (site + 1) % length])
    return h


def test_a_violation_below_rounding_counts():
    h = xxz_kink(30, 0.5)
    h.add(onto([0, 1, 0, 0]), [0, 29])
    space = erm.solve(h, order="natural")
    assert (space.method, space.degeneracy) == ("exact", 2)
    assert erm.solve(h).degeneracy == 2


def test_the_ring_that_fools_a_mersenne_prime():
    assert erm.solve(ring(31, 2)).degeneracy == 2


@pytest.mark.parametrize("unlucky", [(5, 1_000_000_009), (5, 2**31 - 19)])
def test_an_unlucky_prime_is_outvoted(unlucky, monkeypatch):
    """2^8 = 1 modulo 5, so there the ring looks like a ferromagnet."""
    draw = modular.draw
    monkeypatch.setattr(modular, "draw", lambda seed, attempt, _: draw(seed, attempt) if attempt else unlucky)
    space = erm.solve(ring(8, 2), "exact")
    assert space.degeneracy == 2
    assert 5 not in space.provenance.primes
    assert "disagreed" in space.provenance.remark


def test_primes_that_keep_disagreeing_are_an_error(monkeypatch):
    monkeypatch.setattr(modular, "draw", lambda seed, attempt, _: (5, 1_000_000_009))
    with pytest.raises(erm.AmbiguousRankError, match="disagreed"):
        erm.solve(ring(8, 2), "exact")


def test_the_recorded_seed_gives_the_same_primes():
    first = erm.solve(ring(4, 2)).provenance
    assert erm.solve(ring(4, 2), seed=first.seed).provenance.primes == first.primes
    assert erm.solve(ring(4, 2), seed=first.seed + 1).provenance.primes != first.primes
    assert all(p > 2**30 and p % 4 == 1 and all(p % n for n in range(2, 46341)) for p in first.primes)


@pytest.mark.parametrize("q", [1 + 1e-6, 1 + 1e-9, 1 + Fraction(1, 10**30)])
def test_a_term_is_not_rounded_to_its_neighbour(q):
    space = erm.solve(ring(20, q))
    assert (space.method, space.degeneracy, space.symmetry) == ("exact", 2, "U(1)")


def test_a_tiny_exact_entry_breaks_a_symmetry():
    h = erm.Hamiltonian([2])
    h.add(onto(np.array([Fraction(1), Fraction(1, 10**30)])), [0])
    assert erm.solve(h).symmetry == "none"


@pytest.mark.parametrize("q", [np.pi / 3, 1 + 1e-9 * np.e])
def test_an_irrational_term_is_named(q):
    h = ring(4, 1)
    h.add(onto([0, 1, -q, 0]), [2, 0], name="odd one")
    with pytest.raises(erm.ErmError, match=r"Term 4 \(odd one\).*cannot be counted exactly"):
        erm.solve(h, "exact")


def test_certainty_tells_a_proof_from_a_likelihood():
    assert erm.solve(erm.models.majumdar_ghosh(7, "ring")).certainty.startswith("Proved:")
    assert "overwhelmingly likely" in erm.solve(erm.models.majumdar_ghosh(8, "ring")).certainty


@pytest.mark.parametrize(
    ("size", "multiplets", "largest"),
    [
        ((3, 3), {0.5: 5}, 46),
        ((3, 4), {0: 3}, 64),
        ((3, 6), {0: 3}, 72),
        ((4, 4), {0: 14, 1: 1}, 232),
        ((4, 12), {0: 30, 1: 1}, 1138),
        ((5, 5), {0.5: 1}, 974),
        ((6, 6), {0: 38, 1: 1}, 5344),
    ],
)
def test_the_plaquette_tori(size, multiplets, largest):
    space = erm.solve(plaquette(*size), "exact", order="natural")
    assert {sector.spin: sector.multiplets for sector in space.sectors} == multiplets
    assert max(step.g for step in space.steps) == largest


def test_buffers_that_are_let_go_after_each_task(monkeypatch):
    monkeypatch.setattr("erm_gpu.engines.exact.rows._MOST_KEPT", 0)
    monkeypatch.setattr("erm_gpu.engines.exact.elimination._SMALL", 0)
    assert erm.solve(erm.models.plaquette(4, 12), "exact").degeneracy == 33
