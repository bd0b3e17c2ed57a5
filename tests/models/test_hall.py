"""Quantum Hall states and the flat-band ferromagnet, against closed forms and first quantization."""

import math
import runpy
import sys
from collections import Counter
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import sympy

import erm_gpu as erm
from erm_gpu import models
from erm_gpu.ops import S, n

geometries = pytest.mark.parametrize("geometry", ["cylinder", "sphere"])


def by_number(h):
    counts = Counter()
    for sector in erm.solve(h).sectors:
        counts[sector.charges["N"]] += sector.degeneracy
    return [counts[number] for number in range(len(counts))]


@geometries
@pytest.mark.parametrize(("m", "orbitals"), [(2, 5), (3, 13), (4, 6), (5, 7)])
def test_laughlin_quasiholes(m, orbitals, geometry):
    most = (orbitals - 1) // m + 1
    expected = [math.comb(orbitals - (m - 1) * (count - 1), count) for count in range(most + 1)]
    assert by_number(models.laughlin(orbitals, m=m, geometry=geometry)) == expected


@geometries
@pytest.mark.parametrize("orbitals", [1, 4, 5])
def test_moore_read_quasiholes(orbitals, geometry):
    def count(bosons):
        q = orbitals - bosons + 1
        unpaired = range(bosons % 2, bosons + 1, 2)
        return sum(math.comb(q, f) * math.comb((bosons - f) // 2 + 2 * q, 2 * q) for f in unpaired)

    expected = [x for x in map(count, range(orbitals + 2)) if x]
    assert by_number(models.moore_read(orbitals, geometry=geometry)) == expected


def second_quantized(polynomial, z, orbitals, geometry, kappa):
    """The normalised amplitudes of a wave function, by the occupations of the orbitals."""
    amplitudes = {}
    for powers, coefficient in sympy.Poly(polynomial, *z).terms():
        if list(powers) == sorted(powers):
            occupations = tuple(np.bincount(powers, minlength=orbitals))
            norms = [
                math.comb(orbitals - 1, j) ** -0.5 if geometry == "sphere" else math.exp((kappa * j) ** 2 / 2)
                for j in powers
            ]
            repeats = math.prod(map(math.factorial, occupations))
            amplitudes[occupations] = float(coefficient) * math.prod(norms) / math.sqrt(repeats)
    return list(amplitudes), np.array(list(amplitudes.values())) / math.hypot(*amplitudes.values())


@geometries
@pytest.mark.parametrize("state", [2, 3, "pfaffian"])
def test_the_densest_state_is_the_wave_function(state, geometry):
    a, b, c, d = z = sympy.symbols("z:4")
    if state == "pfaffian":
        halves = (a - b) * (c - d), (a - c) * (b - d), (a - d) * (b - c)
        polynomial, h = sum(x**2 for x in halves), models.moore_read(3, 0.7, geometry=geometry)
    else:
        z = z[:3]
        polynomial = ((a - b) * (a - c) * (b - c)) ** state
        h = models.laughlin(2 * state + 1, 0.7, m=state, geometry=geometry)
    configurations, expected = second_quantized(polynomial, z, len(h.dims), geometry, 0.7)
    found = erm.solve(h, sector={"N": len(z)}).amplitudes(configurations)
    assert abs(expected @ found[:, 0]) == pytest.approx(1)


def test_a_long_cylinder_at_its_momentum():
    space = erm.solve(models.laughlin(19), sector={"N": 7, "K": 63})
    assert (space.degeneracy, space.method) == (1, "exact")


def test_the_laughlin_state_covers_the_sphere_evenly():
    space = erm.solve(models.laughlin(13, geometry="sphere"), sector={"N": 5, "Lz": 0})
    assert space.expectations(map(n, range(13))) == pytest.approx([5 / 13] * 13)


@pytest.mark.parametrize(("boundary", "nu"), [("ring", 1), ("open", Fraction(2, 3))])
def test_the_delta_chain_is_a_ferromagnet(boundary, nu):
    space = erm.solve(models.delta_chain(5, boundary, nu=nu), sector={"N": 5})
    assert space.degeneracy == 6
    assert space.expectation(S(0) @ S(5)) == pytest.approx(space.expectation(n(0) * n(5)) / 4)


def test_the_entanglement_spectrum_counts_the_edge_modes(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["", "6", str(tmp_path / "spectrum.png")])
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / "entanglement_spectrum.py"))
    # Partitions into at most three parts of at most three. The 5 needs eight fermions, which is slow.
    assert "[1, 1, 2, 3, 3, 3, 3, 2, 1, 1]" in capsys.readouterr().out
    assert (tmp_path / "spectrum.png").exists()


@pytest.mark.parametrize(("orbitals", "zero"), [(5, 3), (7, 3), (8, 4), (9, 3), (10, 4), (12, 4)])
def test_the_charge_q_of_release_0_1_keeps_its_values(orbitals, zero):
    """That release detected Q = Σ (zero - j) n_j."""
    h = models.laughlin(orbitals)
    space = erm.solve(h, count_only=True)
    assert space.symmetry == "U(1) x U(1)"
    for sector in space.sectors:
        n, q, k = (sector.charges[name] for name in "NQK")
        assert q == zero * n - k
        selections = space.sector(N=n, Q=q), space.sector(charge=(n, q)), space.sector(N=n, K=k)
        assert {x.degeneracy for x in selections} == {sector.degeneracy}
    middle = space.sectors[len(space.sectors) // 2]
    assert erm.solve(h, sector=middle.charges).degeneracy == middle.degeneracy
