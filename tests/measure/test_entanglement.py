"""The entanglement of fermions, against signs that are counted one configuration at a time."""

import itertools

import numpy as np
import pytest

import erm_gpu as erm
from erm_gpu.ops import c


def density_matrix(space, region):
    """Move the modes of `region` to the front of every configuration, and trace out the rest."""
    sites = space.hamiltonian.sites
    order = [*region, *(site for site in range(len(sites)) if site not in region)]
    states = space.to_dense().reshape(*(site.dimension for site in sites), -1).copy()
    for configuration in np.ndindex(states.shape[:-1]):
        odd = [site for site in order if sites[site].parity and sites[site].parity[configuration[site]]]
        states[configuration] *= (-1) ** sum(a > b for a, b in itertools.combinations(odd, 2))
    matrix = states.transpose(*order, -1).reshape(np.prod([sites[site].dimension for site in region]), -1)
    return matrix @ matrix.conj().T / space.degeneracy


def free_modes():
    """Nine fermions and a spin, with three random orbitals empty."""
    rng = np.random.default_rng(1)
    h = erm.Hamiltonian([erm.Site.fermion()] * 4 + [2] + [erm.Site.fermion()] * 5)
    for modes in (0, 1, 2, 5), (2, 3, 6, 7), (0, 7, 8, 9):
        h.add_constraint(sum(rng.normal() * c(i) for i in modes))
    return h


@pytest.mark.parametrize("order", ["natural", [3, 9, 0, 5, 1, 7, 4, 2, 8, 6]], ids=["natural", "scrambled"])
def test_spectrum_and_density_matrix_of_any_region(order):
    space = erm.solve(free_modes(), "dense", order=order)
    rng = np.random.default_rng(0)
    mixed = space.combination(rng.normal(size=(space.degeneracy, 2)) @ [1, 1j])
    for states in mixed, space.sector(N=3).combination(rng.normal(size=(space.sector(N=3).degeneracy, 2))):
        for region in [1], [5, 2], [2, 3, 4, 5, 6, 7, 8], [8, 0, 3, 5, 2, 9, 6]:
            expected = density_matrix(states, region)
            assert np.allclose(states.reduced_density_matrix(region), expected, atol=1e-12)
            found = states.entanglement_spectrum(region)
            values = np.linalg.eigvalsh(expected)[::-1]
            assert np.allclose(np.pad(found, (0, len(values)))[: len(values)], values, atol=1e-12)


def test_a_sum_of_the_even_and_odd_states_of_the_kitaev_chain():
    """One Majorana mode at an end has a definite value, so only that site is pure."""
    space = erm.solve(erm.models.kitaev_chain(4))
    state = space.combination([1, 1])
    entropies = [state.entanglement_entropy([site]) for site in range(4)]
    assert sorted(entropies) == pytest.approx([0, *[np.log(2)] * 3], abs=1e-9)
