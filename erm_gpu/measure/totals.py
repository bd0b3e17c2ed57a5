"""The total spin and the total charges, as matrix product operators.

As a sum of products, S² would have a product for each pair of sites, which is too many for a long chain.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from erm_gpu.errors import ErmError
from erm_gpu.hamiltonian import mpo
from erm_gpu.hamiltonian.hamiltonian import Hamiltonian
from erm_gpu.hamiltonian.matrices import one_site
from erm_gpu.hamiltonian.sites import Site
from erm_gpu.mps.open_mps import OpenMPS
from erm_gpu.symmetry.channels import Decomposition, identities, make_channel, sweep

_WITH_SPIN = ("spin", "spinful-fermion")


@dataclass(frozen=True, eq=False)
class Total:
    sites: Sequence[np.ndarray]
    """W[left, bra, ket, right] of each site, in any order. The first channel is 1, the last the sum."""

    def tensors(self, mps: OpenMPS, less: float = 0.0) -> list[np.ndarray]:
        """Of the operator minus `less`, one for each step."""
        tensors = [self.sites[site] for site in mps.order]
        tensors[0] = tensors[0][:1]
        tensors[-1] = tensors[-1][..., -1:] - less * tensors[-1][..., :1]
        return tensors

    def split(self, mps: OpenMPS) -> Decomposition:
        group, sites = mps.symmetry.group, [mps.symmetry.sites[site] for site in mps.order]
        tensors = self.tensors(mps)
        tolerance = mpo.NEGLIGIBLE * max(np.abs(tensor).max() for tensor in tensors)
        layers, ends = sweep(
            lambda l, rest: np.tensordot(rest, tensors[l], 1), group, sites, False, tolerance
        )
        last = [
            (make_channel(rank, rows, columns[:, component]), component)
            for rank, (rows, columns) in ends.items()
            for component in range(columns.shape[1])
            if np.abs(columns[:, component]).max(initial=0) > tolerance
        ]
        layers.append(tuple(channel for channel, _ in last))
        return Decomposition(tuple(layers), tuple(x for _, x in last), identities(group, sites))


def spin_squared(h: Hamiltonian) -> Total:
    """Sites that have no spin operators, such as bosons, add nothing."""

    @cache
    def tensor(site: Site) -> np.ndarray:
        sz = up = np.zeros((site.dimension,) * 2)
        if site.kind in _WITH_SPIN:
            sz, up = (one_site(name, None, (site,)) for name in ("Sz", "Sp"))
        return _tensor(up.T @ up + sz @ sz + sz, [(sz, 2 * sz), (up, up.T), (up.T, up)])

    if not any(site.kind in _WITH_SPIN for site in h.sites):
        raise ErmError("Selecting by spin needs spins or spinful fermions, and no site here is one.")
    return Total([tensor(site) for site in h.sites])


def charge(table: Sequence[Sequence[Any]]) -> Total:
    """From the charge of each basis state of each site."""
    return Total([_tensor(np.diag(np.array(values, float)), []) for values in table])


def _tensor(own: np.ndarray, pairs: Sequence[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """One site of Σ_i own_i + Σ_(i<j) Σ_pairs first_i second_j."""
    tensor = np.einsum("ad,bc->abcd", np.eye(len(pairs) + 2), np.eye(len(own)))
    tensor[0, :, :, -1] = own
    for channel, (first, second) in enumerate(pairs, 1):
        tensor[0, :, :, channel], tensor[channel, :, :, -1] = first, second
    return tensor
