"""Whether a Hamiltonian conserves the total spin, also where its blocks are not those of SU(2)."""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from erm_gpu.errors import ErmError
from erm_gpu.hamiltonian import mpo
from erm_gpu.hamiltonian.hamiltonian import Hamiltonian
from erm_gpu.hamiltonian.local import LocalOperator, Product
from erm_gpu.hamiltonian.matrices import one_site
from erm_gpu.hamiltonian.sites import Site
from erm_gpu.hamiltonian.term import Term

_WITH_SPIN = ("spin", "spinful-fermion")


def check_total_spin(h: Hamiltonian) -> None:
    """Raise unless S⁺ takes ground states to ground states. The caller checks Sz.

    Terms on the same sites are taken together: one for spin up and one for spin down keep it only as a pair.
    """
    with_sz = [site for site in h.sites if site.kind in _WITH_SPIN or any(site.charges.get("Sz", ()))]
    if not with_sz or any(site.kind not in _WITH_SPIN for site in with_sz):
        raise ErmError("A total spin needs sites that are spins or spinful fermions.")
    together: dict[tuple[int, ...], list[Term]] = {}
    for term in h.terms:
        together.setdefault(tuple(sorted(term.sites)), []).append(term)
    checked = set()
    for sites, terms in together.items():
        kinds = tuple(h.sites[site] for site in sites)
        key = (kinds, *((term.operator.key, tuple(np.argsort(term.sites))) for term in terms))
        if key not in checked and (term := _breaking(terms, kinds)):
            raise ErmError(
                f"{term.label} does not conserve the total spin, so there is no sector of one spin."
            )
        checked.add(key)


def _breaking(terms: Sequence[Term], kinds: Sequence[Site]) -> Term | None:
    if _keep_spin(terms, kinds):
        return None
    return next((term for term in terms if not _keep_spin([term], kinds)), None)


def _keep_spin(terms: Sequence[Term], kinds: Sequence[Site]) -> bool:
    tolerance = 16 * max(term.asymmetry for term in terms)
    operators = [term.constraint.transposed(np.argsort(term.sites).tolist()) for term in terms]
    raising, dims = [_raising(site) for site in kinds], operators[0].dims
    if any(operator.matrix is not None for operator in operators):
        values, vectors = np.linalg.eigh(sum(operator.dense() for operator in operators))
        zero = values < tolerance
        raised = sum(_on_site(s, position, dims) for position, s in enumerate(raising)) @ vectors[:, zero]
        return bool(np.abs(vectors[:, ~zero].conj().T @ raised).max(initial=0) <= tolerance * len(dims))
    commutator: list[Product] = [
        (weight, {**factors, position: difference})
        for operator in operators
        for weight, factors in operator.products
        for position, factor in factors.items()
        if np.any(difference := raising[position] @ factor - factor @ raising[position])
    ]
    if not commutator:
        return True
    tensors, _ = mpo.minimal(LocalOperator(operators[0].sites, dims, None, tuple(commutator)))
    return bool(np.abs(tensors[-1]).max(initial=0) <= tolerance)


@cache
def _raising(site: Site) -> np.ndarray:
    return one_site("Sp", None, (site,)) if site.kind in _WITH_SPIN else np.zeros((site.dimension,) * 2)


def _on_site(matrix: np.ndarray, position: int, dims: Sequence[int]) -> np.ndarray:
    return np.kron(
        np.kron(np.eye(math.prod(dims[:position])), matrix), np.eye(math.prod(dims[position + 1 :]))
    )
