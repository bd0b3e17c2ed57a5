"""An operator in the form that the engines and the observables read."""

import hashlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

Product = tuple[complex, Mapping[int, np.ndarray]]
"""A coefficient and one-site matrices, keyed by position in `LocalOperator.sites`."""

EPS = float(np.finfo(np.float64).eps)


@dataclass(frozen=True, eq=False)
class LocalOperator:
    """A plain tensor-product operator on distinct sites; any fermion strings are spelled out.

    It is either a `matrix`, whose slowest index is the first of `sites`, or a sum of `products`.
    Arrays are finite, float64 or complex128, and never written to.
    """

    sites: tuple[int, ...]
    dims: tuple[int, ...]
    matrix: np.ndarray | None = None
    products: tuple[Product, ...] = ()
    fractions: np.ndarray | None = None
    """The matrix as an object array of `Fraction`s, where the user gave it so."""
    rounding: float = EPS
    """The relative rounding error of the entries as they were given."""

    @property
    def dimension(self) -> int:
        return math.prod(self.dims)

    @property
    def size(self) -> float:
        """The largest entry of the matrix, or of any one product."""
        if self.matrix is not None:
            return float(np.abs(self.matrix).max())
        return max(self.product_sizes, default=0.0)

    @property
    def product_sizes(self) -> list[float]:
        return [
            abs(weight) * math.prod(float(np.abs(factor).max()) for factor in factors.values())
            for weight, factors in self.products
        ]

    @cached_property
    def is_complex(self) -> bool:
        if self.matrix is not None:
            return np.iscomplexobj(self.matrix)
        return any(
            complex(weight).imag != 0 or any(map(np.iscomplexobj, factors.values()))
            for weight, factors in self.products
        )

    @cached_property
    def key(self) -> bytes:
        """Equal for operators that differ only in their site labels, so that work on one serves all."""
        digest = hashlib.blake2b(repr((self.dims, self.rounding)).encode(), digest_size=16)
        if self.matrix is not None:
            digest.update(self.matrix.tobytes())
        if self.fractions is not None:
            digest.update(repr(self.fractions.tolist()).encode())
        for weight, factors in self.products:
            digest.update(repr((complex(weight), list(factors))).encode())
            for factor in factors.values():
                digest.update(factor.tobytes())
        return digest.digest()

    def on(self, sites: Sequence[int]) -> "LocalOperator":
        """The same operator on other sites of the same dimensions."""
        moved = replace(self, sites=tuple(sites))
        moved.__dict__.update(key=self.key, is_complex=self.is_complex)
        return moved

    def transposed(self, axes: Sequence[int]) -> "LocalOperator":
        """The same operator with its sites listed in another order: site `axes[0]` comes first."""
        new = {old: position for position, old in enumerate(axes)}
        return replace(
            self,
            sites=tuple(self.sites[axis] for axis in axes),
            dims=tuple(self.dims[axis] for axis in axes),
            matrix=None if self.matrix is None else permute(self.matrix, self.dims, axes),
            fractions=None if self.fractions is None else permute(self.fractions, self.dims, axes),
            products=tuple((w, {new[p]: f for p, f in factors.items()}) for w, factors in self.products),
        )

    def dense(self) -> np.ndarray:
        """The matrix; for a sum of products the caller makes sure that it is small."""
        if self.matrix is not None:
            return self.matrix
        total = np.zeros((self.dimension,) * 2, complex)
        for weight, factors in self.products:
            part = np.full((1, 1), weight)
            for position, dim in enumerate(self.dims):
                part = np.kron(part, factors.get(position, np.eye(dim)))
            total += part
        return real_if_possible(total)


def permute(matrix: np.ndarray, dims: Sequence[int], axes: Sequence[int]) -> np.ndarray:
    """A matrix on sites of dimensions `dims`, with the sites reordered as `axes` says."""
    index = np.arange(len(matrix)).reshape(dims).transpose(axes).ravel()
    return matrix[index][:, index]


def real_if_possible(array: np.ndarray) -> np.ndarray:
    """Drop an imaginary part that is exactly zero: real arithmetic costs a quarter."""
    return np.ascontiguousarray(array.real) if np.iscomplexobj(array) and not array.imag.any() else array
