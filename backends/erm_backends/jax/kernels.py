"""The compiled functions of the JAX backend. Each takes padded matrices and leaves the padding zero.

Sizes, offsets and weights are run-time arguments, so only a new set of buckets costs a compilation.
"""

from collections.abc import Callable
from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from erm_backends.contraction import expression
from erm_backends.interface import Array
from erm_backends.jax.padded import bucket

Shape = tuple[int, ...]

# Anything less lets a GPU round float32 to TF32.
_PRECISION = lax.Precision.HIGHEST


def _grid(shape: Shape, top: Array, left: Array) -> tuple[Array, Array]:
    """The row and the column of each entry, counted from (top, left).

    The origin must be a run-time value: XLA works out a constant mask entry by entry as it compiles,
    which takes seconds at order 256.
    """
    return lax.broadcasted_iota(np.int32, shape, 0) - top, lax.broadcasted_iota(np.int32, shape, 1) - left


def _crop(matrix: Array, height: Array, width: Array) -> Array:
    row, column = _grid(matrix.shape, height, width)
    return lax.select((row < 0) & (column < 0), matrix, lax.full_like(matrix, 0))


def _pad(array: Array, before: Shape, after: Shape) -> Array:
    return lax.pad(array, np.zeros((), array.dtype), [(low, high, 0) for low, high in zip(before, after)])


def _conjugate(matrix: Array) -> Array:
    return lax.conj(matrix) if matrix.dtype.kind == "c" else matrix


@cache
def zeros(device: jax.Device, shape: Shape, dtype: np.dtype) -> Callable[[], Array]:
    """A function that makes a new matrix of zeros on `device`."""
    return jax.jit(lambda: lax.full(shape, 0, dtype), out_shardings=jax.sharding.SingleDeviceSharding(device))


@jax.jit
def dagger(matrix: Array) -> Array:
    return _conjugate(matrix).T


@partial(jax.jit, static_argnums=(2, 3))
def product(a: Array, b: Array, adjoint_a: bool, adjoint_b: bool) -> Array:
    dtype = np.promote_types(a.dtype, b.dtype)
    a, b = _conjugate(a) if adjoint_a else a, _conjugate(b) if adjoint_b else b
    axes = ((0 if adjoint_a else 1,), (1 if adjoint_b else 0,)), ((), ())
    return lax.dot_general(a.astype(dtype), b.astype(dtype), axes, precision=_PRECISION)


@partial(jax.jit, static_argnums=2)
def window(matrix: Array, box: Array, shape: Shape) -> Array:
    """The part with box = (top, left, height, width), padded to `shape`."""
    # A slice that sticks out of its array would be moved back inside.
    part = lax.dynamic_slice(_pad(matrix, (0, 0), shape), (box[0], box[1]), shape)
    return _crop(part, box[2], box[3])


@partial(jax.jit, donate_argnums=0)
def add_matrix(out: Array, matrix: Array, weight: Array, corner: Array) -> Array:
    """Add weight * matrix at corner = (top, left), in the memory of `out`."""
    # The padding of `matrix` may stick out of `out`. Update a region that fits, and shift the matrix in it.
    shape = matrix.shape
    start = [lax.min(corner[axis], np.int32(out.shape[axis] - shape[axis])) for axis in (0, 1)]
    offset = [shape[axis] - corner[axis] + start[axis] for axis in (0, 1)]
    shifted = lax.dynamic_slice(_pad(matrix, shape, (0, 0)), offset, shape).astype(out.dtype)
    return lax.dynamic_update_slice(out, lax.dynamic_slice(out, start, shape) + weight * shifted, start)


@partial(jax.jit, donate_argnums=0)
def add_identity(out: Array, weight: Array, box: Array) -> Array:
    """Add weight * identity at box = (top, left, order), in the memory of `out`."""
    row, column = _grid(out.shape, box[0], box[1])
    return lax.select((row == column) & (row >= 0) & (row < box[2]), out + weight, out)


@jax.jit
def eigh(matrix: Array, order: Array) -> tuple[Array, Array, Array]:
    """Eigenvalues, eigenvectors and whether all are finite. Those of the padding come last."""
    row, column = _grid(matrix.shape, order, order)
    matrix = lax.select(row >= column, matrix, _conjugate(matrix).T)
    # No eigenvalue exceeds the largest row sum. Staying near that scale keeps the small ones accurate.
    bound = jnp.abs(matrix).sum(axis=1).max()
    above = jnp.where(bound > 0, 2 * bound, 1).astype(matrix.dtype)
    matrix = jnp.where((row == column) & (row >= 0), above, matrix)
    vectors, values = lax.linalg.eigh(matrix, lower=True, symmetrize_input=False)
    return values, _crop(vectors, order, order), jnp.isfinite(values).all() & jnp.isfinite(vectors).all()


@partial(jax.jit, static_argnums=(0, 1))
def einsum(subscripts: str, stacks: tuple[Shape, ...], *operands: tuple[Array, ...]) -> tuple[Array, ...]:
    """Contract arrays given by their parts. `stacks` holds the leading axes of each, and of the result."""
    inputs, output = subscripts.split("->")
    terms = inputs.split(",")
    # An index that runs over a stack in one place and over a matrix in another must be padded in both.
    padded = {label for term in (*terms, output) for label in term[-2:]}
    dtype = np.result_type(*(parts[0].dtype for parts in operands))
    arrays = []
    for term, stack, parts in zip(terms, stacks, operands):
        array = jnp.stack(parts).reshape(stack + parts[0].shape).astype(dtype)
        extra = [bucket(size) - size if label in padded else 0 for label, size in zip(term, stack)]
        arrays.append(_pad(array, (0,) * array.ndim, (*extra, *[0] * parts[0].ndim)))
    path = [step[0] for step in expression(subscripts, *(x.shape for x in arrays)).contraction_list]
    result = jnp.einsum(subscripts, *arrays, optimize=path, precision=_PRECISION)
    return tuple(result[index] for index in np.ndindex(stacks[-1]))
