"""The matrix of a permutation of sites within a ground space.

A permutation U that maps the space to itself obeys Uψ_j = Σ_i ψ_i U_ij at every configuration. So the
amplitudes at enough sampled configurations fix U_ij, and those to spare check that the space is invariant.
"""

from collections.abc import Sequence

import numpy as np

from erm_gpu.errors import ErmError
from erm_gpu.hamiltonian.sites import Site
from erm_gpu.measure.vectors import amplitudes, sample
from erm_gpu.mps.open_mps import StateBasis


def permutation_matrix(
    basis: StateBasis, image: Sequence[int], sites: Sequence[Site], tolerance: float
) -> np.ndarray:
    """Of the U that moves the state of site i to site `image[i]`."""
    for site, target in enumerate(image):
        if sites[site].dimension != sites[target].dimension or sites[site].parity != sites[target].parity:
            raise ErmError(f"The permutation takes site {site} to site {target}, which is of another kind.")
    count = int(basis.size * (3 + 2 * np.log(basis.size + 1))) + 200
    configurations = sample(basis, count, np.random.default_rng(0))
    origins = configurations[:, image]
    here, moved = amplitudes(basis, configurations), amplitudes(basis, origins)
    moved *= _fermion_signs(origins, image, sites)[:, None]
    largest = np.abs(here).max(axis=1, keepdims=True)
    if largest.min() < 1e-290:
        raise ErmError("The amplitudes of this many sites are too small for floating point.")
    weights = 1 / largest
    matrix = np.linalg.lstsq(weights * here, weights * moved)[0]
    misfit = np.abs(weights * (here @ matrix - moved)).max()
    if max(misfit, np.abs(matrix.conj().T @ matrix - np.eye(basis.size)).max()) > 100 * tolerance:
        raise ErmError("The permutation does not map these states to themselves: it is no symmetry of them.")
    return matrix


def _fermion_signs(configurations: np.ndarray, image: Sequence[int], sites: Sequence[Site]) -> np.ndarray:
    if not any(site.parity for site in sites):
        return np.ones(len(configurations))
    odd = np.array([np.array(s.parity or [0] * s.dimension)[x] for s, x in zip(sites, configurations.T)]).T
    crossing = np.triu(np.greater.outer(image, image))
    return 1.0 - 2 * (((odd @ crossing) * odd).sum(axis=1) % 2)
