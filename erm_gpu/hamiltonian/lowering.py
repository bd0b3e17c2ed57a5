"""From a matrix or an `Operator` to the plain form that the engines read.

Fermion strings are spelled out here, by Jordan-Wigner in the order of the user's site labels:
c_j = (-1)^(n_0 + ... + n_(j-1)) a_j. Nothing later needs to know about fermions.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from erm_gpu.errors import ErmError
from erm_gpu.hamiltonian import fock
from erm_gpu.hamiltonian.expansion import Expansion, GradedProduct, check_shape, split
from erm_gpu.hamiltonian.inputs import Numbers, frozen, library_of, numbers, site_labels
from erm_gpu.hamiltonian.local import LocalOperator, Product
from erm_gpu.hamiltonian.operators import Operator
from erm_gpu.hamiltonian.sites import Site


def lower(operator: Any, sites: Any, site_types: Sequence[Site], label: str) -> LocalOperator:
    """A matrix on `sites`, or an `Operator` with `sites=None`. It need not be Hermitian.

    `label` names the operator at the start of each error message.
    """
    try:
        if isinstance(operator, Operator):
            if sites is not None:
                raise ErmError("an Operator names its own sites, so give no others with it")
            with np.errstate(over="ignore", invalid="ignore"):
                return _lower_operator(operator, site_types)
        return _lower_matrix(operator, sites, site_types)
    except ErmError as error:
        raise ErmError(f"{label}: {str(error).rstrip('.')}.") from None
    except RecursionError:
        raise ErmError(f"{label}: its brackets are nested too deeply.") from None


def check_even(operator: LocalOperator, site_types: Sequence[Site], label: str) -> None:
    """Refuse an operator that changes the parity of the number of fermions."""
    if not any(site_types[site].parity for site in operator.sites):
        return
    gradings = [fock.grading(site_types[site]) for site in operator.sites]
    if operator.matrix is not None:
        odd = bool(operator.matrix[fock.odd_entries(gradings)].any())
    else:
        odd = any(
            sum(bool(matrix[fock.odd_entries([gradings[p]])].any()) for p, matrix in factors.items()) % 2
            for _, factors in operator.products
        )
    if odd:
        raise ErmError(
            f"{label} has a part of odd fermion parity. "
            "Each product in a term must hold an even number of fermion operators."
        )


def check_range(sites: Sequence[int], count: int) -> None:
    for site in sites:
        if not 0 <= site < count:
            raise ErmError(f"site {site} is out of range; the sites are 0 to {count - 1}")


def _lower_matrix(matrix: Any, given_sites: Any, site_types: Sequence[Site]) -> LocalOperator:
    given = numbers(matrix)
    if given_sites is None:
        raise ErmError("the sites are missing; a matrix needs the sites that it acts on, such as [0, 1]")
    sites = site_labels(given_sites)
    check_range(sites, len(site_types))
    dims = tuple(site_types[site].dimension for site in sites)
    check_shape(given.values, dims)
    if type(matrix) is not np.ndarray and library_of(matrix) == "qutip":
        own = tuple(matrix.dims[0])
        if len(own) == len(dims) and own != dims:
            raise ErmError(f"the Qobj has dimensions {own}, but these sites have {dims}")
    if not any(site_types[site].parity for site in sites):
        return LocalOperator(sites, dims, given.values, fractions=given.fractions, rounding=given.rounding)
    return _with_strings(given, sites, Expansion(site_types))


def _lower_operator(operator: Operator, site_types: Sequence[Site]) -> LocalOperator:
    # A multiple of the identity names no site, and any one serves.
    sites = operator.sites or (0,)
    check_range(sites, len(site_types))
    expansion = Expansion(site_types)
    if expansion.is_small(sites):
        matrix = expansion.matrix(operator, sites)
        return _with_strings(Numbers(matrix, None, expansion.rounding), sites, expansion)
    return _from_words(expansion.words(operator), sites, expansion)


def _with_strings(given: Numbers, sites: tuple[int, ...], expansion: Expansion) -> LocalOperator:
    """A matrix in the convention of `fock`, moved to ascending sites and joined by its strings."""
    site_types, matrix, fractions = expansion.site_types, given.values, given.fractions
    support = sites
    if any(site_types[site].parity for site in sites):
        odd = fock.odd_entries(expansion.gradings(sites))
        # A projector computed in floating point has rounding noise where parity forbids an entry.
        if fractions is None and abs(matrix[odd]).max(initial=0) < 64 * given.rounding * abs(matrix).max():
            matrix = np.where(odd, 0, matrix)
        ascending = tuple(sorted(sites))
        gradings = expansion.gradings(ascending)
        ordered = fock.embed(matrix, tuple(map(ascending.index, sites)), gradings)
        support = tuple(sorted([*sites, *_crossed(ordered, ascending, gradings, site_types)]))
        if len(support) > len(sites) and not expansion.is_small(support):
            expansion.rounding = given.rounding
            return _from_words(split(ordered, ascending, gradings), ascending, expansion)
        place = tuple(map(support.index, sites)), expansion.gradings(support)
        matrix = fock.embed(matrix, *place)
        if fractions is not None:
            fractions = numbers(fock.embed(fractions, *place)).fractions
    dims = tuple(site_types[site].dimension for site in support)
    return LocalOperator(support, dims, frozen(matrix), fractions=fractions, rounding=given.rounding)


def _crossed(
    matrix: np.ndarray, sites: tuple[int, ...], gradings: tuple[fock.Grading, ...], site_types: Sequence[Site]
) -> list[int]:
    """The other fermionic sites that a string runs through."""
    rows, columns = np.nonzero(matrix)
    crossed = []
    for position, site in enumerate(sites):
        later = fock.parities(gradings[position:])
        if (later[rows % len(later)] != later[columns % len(later)]).any():
            start = sites[position - 1] + 1 if position else 0
            crossed += [other for other in range(start, site) if site_types[other].parity]
    return crossed


def _from_words(words: list[GradedProduct], named: tuple[int, ...], expansion: Expansion) -> LocalOperator:
    site_types = expansion.site_types
    if not words:
        dimension = site_types[named[0]].dimension
        return LocalOperator(named[:1], (dimension,), frozen(np.zeros((dimension, dimension))))
    strings: dict[fock.Grading, np.ndarray] = {}
    plain = []
    for weight, graded in words:
        factors = {site: matrix for site, (matrix, _) in graded.items()}
        odd = sorted((site for site, (_, parity) in graded.items() if parity), reverse=True)
        # Strings cancel in pairs, counted from the last site; one left over runs to site 0.
        for stop, start in zip(odd[::2], [*odd[1::2], 0]):
            for site in range(start, stop):
                if parity := site_types[site].parity:
                    if parity not in strings:
                        strings[parity] = frozen(np.diag(1.0 - 2 * np.array(parity)))
                    factors[site] = factors[site] @ strings[parity] if site in factors else strings[parity]
        plain.append((complex(weight), factors))
    sites = tuple(sorted({*named, *(site for _, factors in plain for site in factors)}))
    position = {site: index for index, site in enumerate(sites)}
    products: tuple[Product, ...] = tuple(
        (weight if weight.imag else weight.real, {position[s]: _final(factors[s]) for s in sorted(factors)})
        for weight, factors in plain
    )
    dims = tuple(site_types[site].dimension for site in sites)
    return LocalOperator(sites, dims, products=products, rounding=expansion.rounding)


def _final(matrix: np.ndarray) -> np.ndarray:
    if not matrix.flags.writeable and matrix.base is None:
        return matrix
    if not np.isfinite(matrix).all():
        raise ErmError("its entries overflow to inf")
    return frozen(matrix)
