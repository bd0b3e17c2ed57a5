"""Many small block operations as a few large ones, for use under `jit`, `vmap` and `grad`.

XLA compiles every operation of every shape anew, so a graph with one operation for each block takes minutes.
Here all matrices are *tiles*, padded with zeros to one order, and tables of indices say what to do with them.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from erm_backends.interface import Array
from erm_backends.strided import dagger

# Anything less lets a GPU round float32 to TF32.
matmul = partial(jnp.matmul, precision=lax.Precision.HIGHEST)
einsum = partial(jnp.einsum, optimize="optimal", precision=lax.Precision.HIGHEST)
"""JAX has opt_einsum plan the order, once for each compilation."""


class Sums(NamedTuple):
    """Block matrices whose cells are sums of tiles. Each table is [matrix, row, column, summand]."""

    tile: Array
    """With n tiles: 0 is the identity, 1 + i is tile i, and 1 + n + i is its adjoint."""
    factor: Array
    coefficient: Array
    """The place of a further factor in a vector of traced numbers."""


def take(array: Array, places: Array) -> Array:
    return array.at[places].get(mode="promise_in_bounds", wrap_negative_indices=False)


def assemble(sums: Sums, tiles: Array, coefficients: Array) -> Array:
    """The stack of block matrices."""
    count, rows, columns, _ = sums.tile.shape
    order = tiles.shape[-1]
    pool = jnp.concatenate([np.eye(order, dtype=tiles.dtype)[None], tiles, dagger(tiles)])
    weights = sums.factor * take(coefficients, sums.coefficient)
    cells = (weights[..., None, None] * take(pool, sums.tile)).sum(axis=3)
    return cells.swapaxes(2, 3).reshape(count, rows * order, columns * order)


def kernel(gamma: Array, kept: Array) -> tuple[Array, Array]:
    """All eigenvalues of Hermitian matrices γ, ascending, and the vectors N of those that are `kept`.

    `kept` is a mask [..., width] on the lowest eigenvalues; the other columns of N are zero. The eigenvalues
    have no derivative. That of N is dN = -γ⁺ dγ N, which holds while the kept eigenvalues stay zero, for any
    result that is independent of the basis of the kernel.
    """
    values, vectors, _ = _split(gamma, jnp.asarray(kept))
    return lax.stop_gradient(values), vectors


@jax.custom_jvp
def _split(gamma: Array, kept: Array) -> tuple[Array, Array, Array]:
    """The eigenvalues of γ, a basis N of its kernel, and its pseudo-inverse γ⁺."""
    vectors, values = lax.linalg.eigh(gamma, lower=True, symmetrize_input=False)
    width = kept.shape[-1]
    zero = jnp.pad(kept, [(0, 0)] * (kept.ndim - 1) + [(0, values.shape[-1] - width)])
    inverse = matmul(vectors * jnp.where(zero, 0, 1 / values)[..., None, :], dagger(vectors))
    return values, jnp.where(kept[..., None, :], vectors[..., :width], 0), inverse


@_split.defjvp
def _split_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Any, Any]:
    """Derivatives at constant rank. They never divide by a difference of eigenvalues, as eigh's own does.

    They are written in the results of `_split` alone, so this rule also gives every higher derivative.
    """
    values, vectors, inverse = _split(*primals)
    d_gamma = tangents[0]
    d_vectors = -matmul(inverse, matmul(d_gamma, vectors))
    rotation = matmul(matmul(inverse, d_vectors), dagger(vectors))
    d_inverse = -matmul(inverse, matmul(d_gamma, inverse)) - rotation - dagger(rotation)
    return (values, vectors, inverse), (jnp.zeros_like(values), d_vectors, d_inverse)
