"""The value of an `Operator` on known sites: one small matrix, or a sum of one-site products."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from erm_gpu.errors import ErmError
from erm_gpu.hamiltonian import fock
from erm_gpu.hamiltonian.local import EPS
from erm_gpu.hamiltonian.operators import Factor, Operator, from_monomials, monomials
from erm_gpu.hamiltonian.sites import Site

DENSE_LIMIT = 256
"""An operator whose sites have at most this total dimension is one matrix."""

MAX_PRODUCTS = 1_000_000

NOISE = 4 * EPS
"""A sum this much smaller than its parts is zero. Left in, it would count as a constraint: weights do not
matter to the solver."""

GradedProduct = tuple[complex, dict[int, tuple[np.ndarray, int]]]
"""A coefficient and, by site, a matrix and its parity. The factors multiply in ascending order of sites."""


class Expansion:
    """Evaluates the parts of one operator, each shared bracket once."""

    def __init__(self, site_types: Sequence[Site]):
        self.site_types = site_types
        self.rounding = EPS
        self._matrices: dict[tuple[Operator, tuple[int, ...]], tuple[np.ndarray, np.ndarray]] = {}
        self._words: dict[Factor | Operator, list[GradedProduct]] = {}

    def is_small(self, sites: Iterable[int]) -> bool:
        dimension = 1
        for site in sites:
            dimension *= self.site_types[site].dimension
            if dimension > DENSE_LIMIT:
                return False
        return True

    def gradings(self, sites: Iterable[int]) -> tuple[fock.Grading, ...]:
        return tuple(fock.grading(self.site_types[site]) for site in sites)

    def matrix(self, operator: Operator, sites: tuple[int, ...]) -> np.ndarray:
        """The operator on `sites`, which include its own, in the convention of `fock`."""
        value, size = self._evaluate(operator, sites)
        if not np.isfinite(size).all():
            raise ErmError("its entries overflow to inf")
        cleaned = np.where(abs(value.real) <= NOISE * size, 0, value.real)
        if np.iscomplexobj(value):
            return cleaned + 1j * np.where(abs(value.imag) <= NOISE * size, 0, value.imag)
        return cleaned

    def _evaluate(self, operator: Operator, sites: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        """The matrix, and what its entries would be if nothing cancelled."""
        if (operator, sites) in self._matrices:
            return self._matrices[operator, sites]
        gradings = self.gradings(sites)
        identity: np.ndarray = np.eye(math.prod(map(len, gradings)))
        total = total_size = np.zeros_like(identity)
        for weight, factors in monomials(operator):
            value = size = identity
            for factor in factors:
                if isinstance(factor, Factor):
                    part = fock.embed(self._build(factor), tuple(map(sites.index, factor.sites)), gradings)
                    part_size = abs(part)
                else:
                    part, part_size = self._evaluate(factor, sites)
                if value is identity:
                    value, size = part, part_size
                else:
                    # Errors add to first order. A product of the sizes would swallow high powers whole.
                    value, size = value @ part, np.maximum(size @ abs(part), abs(value) @ part_size)
            total, total_size = total + weight * value, total_size + abs(weight) * size
        self._matrices[operator, sites] = total, total_size
        return total, total_size

    def _build(self, factor: Factor) -> np.ndarray:
        kinds = tuple(self.site_types[site] for site in factor.sites)
        try:
            matrix = factor.build(kinds)
            check_shape(matrix, tuple(kind.dimension for kind in kinds))
        except ErmError as error:
            raise ErmError(f"in {factor!r}, {error}") from None
        self.rounding = max(self.rounding, factor.rounding)
        return matrix.conj().T if factor.adjoint else matrix

    def words(self, part: Factor | Operator) -> list[GradedProduct]:
        """The operator as a sum of products of one-site matrices."""
        if part not in self._words:
            if isinstance(part, Factor):
                sites = tuple(sorted(part.sites))
                gradings = self.gradings(sites)
                matrix = fock.embed(self._build(part), tuple(map(sites.index, part.sites)), gradings)
                self._words[part] = split(matrix, sites, gradings)
            else:
                self._words[part] = _merged(
                    (weight * scale, word)
                    for weight, factors in monomials(part)
                    for scale, word in self._multiply_out(factors)
                )
        return self._words[part]

    def _multiply_out(self, factors: tuple[Factor | Operator, ...]) -> list[GradedProduct]:
        sums = [self.words(factor) for factor in factors]
        if math.prod(map(len, sums)) > 64:
            product = from_monomials([(1.0, factors)])
            if product.sites and self.is_small(product.sites):
                return split(self.matrix(product, product.sites), product.sites, self.gradings(product.sites))
        result: list[GradedProduct] = sums[0] if sums else [(1.0, {})]
        for words in sums[1:]:
            if len(result) * len(words) > MAX_PRODUCTS:
                raise ErmError(f"multiplied out, it has more than {MAX_PRODUCTS:,} products")
            result = [_times(left, right) for left in result for right in words]
            if len(result) > 64:
                result = _merged(result)
        return result


def check_shape(matrix: np.ndarray, dims: tuple[int, ...]) -> None:
    order = math.prod(dims)
    if matrix.shape != (order, order):
        needed = f"shape ({order}, {order})" if order < 10**9 else "a far larger one"
        raise ErmError(f"the matrix has shape {matrix.shape}, but sites of dimensions {dims} need {needed}")


def split(
    matrix: np.ndarray, sites: tuple[int, ...], gradings: tuple[fock.Grading, ...]
) -> list[GradedProduct]:
    """A matrix on ascending sites as products, with no rounding: matrix units times the last site's block."""
    if len(sites) == 1:
        if not any(gradings[0]):
            return [(1.0, {sites[0]: (matrix, 0)})] if matrix.any() else []
        odd = fock.odd_entries(gradings)
        parts = (np.where(odd, 0, matrix), np.where(odd, matrix, 0))
        return [(1.0, {sites[0]: (part, parity)}) for parity, part in enumerate(parts) if part.any()]
    first = gradings[0]
    dimension = len(first)
    blocks = matrix.reshape(dimension, len(matrix) // dimension, dimension, -1)
    words: list[GradedProduct] = []
    for row, column in np.argwhere(blocks.any(axis=(1, 3))).tolist():
        unit = np.zeros((dimension, dimension))
        unit[row, column] = 1
        for weight, rest in split(blocks[row, :, column], sites[1:], gradings[1:]):
            # The matrix already holds the string that the later factors put on this site.
            crossed = first[column] * sum(parity for _, parity in rest.values())
            words.append((weight * (-1) ** crossed, {sites[0]: (unit, first[row] ^ first[column]), **rest}))
        if len(words) > MAX_PRODUCTS:
            raise ErmError(f"written as one-site products, it has more than {MAX_PRODUCTS:,} of them")
    return words


def _times(left: GradedProduct, right: GradedProduct) -> GradedProduct:
    weight, factors = left[0] * right[0], dict(left[1])
    for site, (matrix, parity) in right[1].items():
        if parity and sum(odd for other, (_, odd) in left[1].items() if other > site) % 2:
            weight = -weight
        if site in factors:
            matrix, parity = factors[site][0] @ matrix, factors[site][1] ^ parity
        factors[site] = matrix, parity
    return weight, factors


def _merged(words: Iterable[GradedProduct]) -> list[GradedProduct]:
    """Add up equal products, and drop those that vanish."""
    sums: dict[tuple, list] = {}
    for weight, factors in words:
        key, tidy = [], {}
        for site in sorted(factors):
            matrix, parity = factors[site]
            if not matrix.any():
                break
            if matrix.dtype.kind == "c" and not matrix.real.any():
                # So that Y Y stays in real arithmetic.
                weight, matrix = weight * 1j, matrix.imag
            tidy[site] = matrix, parity
            key.append((site, (matrix + 0.0).tobytes()))
        else:
            entry = sums.setdefault(tuple(key), [0.0, 0.0, tidy])
            entry[0] += weight
            entry[1] += abs(weight)
            if not math.isfinite(entry[1]):
                raise ErmError("its coefficients overflow to inf")
    return [(weight, factors) for weight, size, factors in sums.values() if abs(weight) > NOISE * size]
