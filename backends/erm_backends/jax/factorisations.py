"""The compiled factorisations of the JAX backend. Padding never mixes with the matrix, and comes out zero."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import lax

from erm_backends.interface import Array
from erm_backends.jax.kernels import crop, grid
from erm_backends.strided import dagger


def _apart(matrix: Array, order: Array) -> Array:
    """A square matrix with a value on its padded diagonal that is above its own spectrum."""
    row, column = grid(matrix.shape, order, order)
    # Staying near the scale of the matrix keeps its small values accurate.
    sizes = jnp.abs(matrix)
    bound = jnp.maximum(sizes.sum(axis=0).max(), sizes.sum(axis=1).max())
    above = jnp.where(bound > 0, 2 * bound, 1).astype(matrix.dtype)
    return jnp.where((row == column) & (row >= 0), above, matrix)


def _finite(values: Array, vectors: Array) -> Array:
    return jnp.isfinite(values).all() & jnp.isfinite(vectors).all()


@jax.jit
def eigh(matrix: Array, order: Array) -> tuple[Array, Array, Array]:
    """Eigenvalues, eigenvectors and whether all are finite. Those of the padding come last."""
    row, column = grid(matrix.shape, order, order)
    matrix = _apart(lax.select(row >= column, matrix, dagger(matrix)), order)
    vectors, values = lax.linalg.eigh(matrix, lower=True, symmetrize_input=False)
    return values, crop(vectors, order, order), _finite(values, vectors)


@jax.jit
def svd(matrix: Array, order: Array) -> tuple[Array, Array, Array]:
    """The same for the singular values and the rows of V† of a square matrix."""
    _, values, rows = lax.linalg.svd(_apart(matrix, order), full_matrices=False)
    values, rows = jnp.roll(values, order), jnp.roll(rows, order, axis=0)
    return values, crop(rows, order, order), _finite(values, rows)


@jax.jit
def qr(matrix: Array, height: Array, width: Array) -> tuple[Array, Array]:
    q, r = lax.linalg.qr(matrix, full_matrices=False)
    rank = jnp.minimum(height, width)
    return crop(q, height, rank), crop(r, rank, width)


@jax.jit
def lu(matrix: Array) -> tuple[Array, Array, Array]:
    """Of the transpose. A column of padding is never a pivot: of equal candidates the first is taken."""
    packed, _, order = lax.linalg.lu(matrix.T)
    return packed.T, order, jnp.abs(jnp.diagonal(packed))


@partial(jax.jit, static_argnums=(3, 4, 5))
def solve_triangular(t: Array, b: Array, order: Array, lower: bool, unit: bool, adjoint: bool) -> Array:
    row, column = grid(t.shape, order, order)
    dtype = jnp.promote_types(t.dtype, b.dtype)
    t = jnp.where((row == column) & (row >= 0), 1, t).astype(dtype)
    return lax.linalg.triangular_solve(
        t,
        b.astype(dtype),
        left_side=True,
        lower=lower,
        transpose_a=adjoint,
        conjugate_a=adjoint,
        unit_diagonal=unit,
    )
