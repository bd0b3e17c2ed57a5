"""Long chains with known ground states: every route gives the right observables, or says that it may not.

Set ERM_GPU_TEST_SEEDS to a range such as 1000:3000 for a longer search.
"""

import os
import random
import warnings

import numpy as np
import pytest
from oracles.known_chains import FAMILIES, NUMBERS, magnon_chain, product_chain

import erm_gpu as erm

SEEDS = range(*map(int, os.environ.get("ERM_GPU_TEST_SEEDS", "0:10").split(":")))

ROUTES = {
    "default": ({}, 2e-6),
    "double": ({"method": "dense"}, 2e-6),
    "single": ({"precision": "single"}, 2e-3),
}


def draw(seed):
    rng = random.Random(seed)
    family, kind = FAMILIES[seed % len(FAMILIES)], list(NUMBERS)[seed % len(NUMBERS)]
    longest = 24 if family is magnon_chain else 60 if seed < 1000 else 400
    length = round(10 * (longest / 10) ** rng.random())
    while True:
        chain, order = family(rng, length, kind), list(range(length))[:: rng.choice([-1, 1])]
        # Until its boundary term is in, a product chain has one more state with every site.
        if length <= 70 or family is not product_chain or chain.pinned(order[0]):
            return chain, kind, order


def error_of(chain, order, options):
    """The largest error of a one-site expectation value; None if there was a warning or a refusal."""
    rng, dim = np.random.default_rng(0), chain.hamiltonian.dims[0]
    operator = rng.normal(size=(dim, dim, 2)) @ [1, 1j]
    operator = (operator + operator.conj().T) / np.linalg.norm(operator + operator.conj().T, 2)
    with warnings.catch_warnings(action="error", category=erm.ErmWarning):
        try:
            space = erm.solve(chain.hamiltonian, order=order, **options)
            assert space.degeneracy == chain.degeneracy
            space = space.sector(**chain.sector) if chain.sector else space
            found = space.expectations([(operator, [site]) for site in range(len(order))])
        except (erm.ErmWarning, erm.AmbiguousRankError):
            return None
    return np.abs(found - [np.trace(operator @ x).real for x in chain.density_matrices()]).max()


@pytest.mark.parametrize("seed", SEEDS)
def test_right_or_announced(seed):
    chain, kind, order = draw(seed)
    errors = {route: error_of(chain, order, options) for route, (options, _) in ROUTES.items()}
    for route, (_, tolerance) in ROUTES.items():
        assert errors[route] is None or errors[route] < tolerance, route
    # Exact rules are sure to give the states if no bond has to hold more of them than the last.
    if "floats" not in kind and chain.pinned(order[0]):
        assert errors["default"] is not None
