"""Overlaps of large spaces that were solved in different orders of sites."""

import numpy as np
import pytest

import erm_gpu as erm
from erm_gpu.ops import S, Sm, Sp, Sz

SHUFFLED = [0, 2, 1, 4, 3, *range(5, 28)]


def test_a_large_system_is_the_same_space_in_two_orders():
    lattice = erm.lattices.square(7, 6, "torus")
    h = erm.Hamiltonian([2] * 42, lattice=lattice)
    for i, j in lattice.bonds:
        h.add(1 / 4 - S(i) @ S(j))
    other = erm.Hamiltonian([2] * 42, lattice=lattice)
    for i, j in lattice.bonds:
        sign = -1 if 8 in (i, j) else 1
        other.add(1 / 4 - Sz(i) * Sz(j) - sign * (Sp(i) * Sm(j) + Sm(i) * Sp(j)) / 2)
    rows, snake = erm.solve(h, order="natural"), erm.solve(h, order="snake")
    assert np.allclose(np.abs(rows.overlap(snake)), np.eye(43), rtol=0, atol=1e-9)
    # `other` is `h` turned by Z on site 8, and <Z> = 2 Sz / 42.
    turned = erm.solve(other, order="snake").sector(sz=7)
    assert abs(rows.sector(sz=7).overlap(turned).item()) == pytest.approx(1 / 3)


@pytest.mark.parametrize(
    ("h", "sector", "method"),
    [
        (erm.models.aklt(28), None, "exact"),
        (erm.models.aklt(28), None, "count"),
        (erm.models.majumdar_ghosh(28, "ring"), None, "dense"),
        (erm.models.delta_chain(13), {"N": 13}, "exact"),
    ],
)
def test_the_overlap_takes_one_basis_to_the_other(h, sector, method):
    a = erm.solve(h, order="natural", sector=sector)
    b = erm.solve(h, method, order=SHUFFLED[: len(h.dims)], sector=sector)
    configurations = a.sample(20, seed=0)
    for part in b, b.state(1), b if sector else b.sector(sz=0):
        wanted = part.amplitudes(configurations)
        found = a.amplitudes(configurations) @ a.overlap(part)
        assert np.allclose(found, wanted, rtol=0, atol=1e-8 * np.abs(a.amplitudes(configurations)).max())
        assert np.allclose(part.overlap(a), a.overlap(part).conj().T, rtol=0, atol=1e-9)


def test_one_approximate_space_is_enough_and_two_are_refused():
    h = erm.models.aklt(28)
    a, b = (erm.solve(h, order=order, cutoff=1e-6) for order in ("natural", SHUFFLED))
    assert np.allclose(np.linalg.svd(erm.solve(h).overlap(b), compute_uv=False), np.ones(4))
    with pytest.raises(erm.ErmError, match="different orders"):
        a.overlap(b)
