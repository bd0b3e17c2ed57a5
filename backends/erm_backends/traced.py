"""The backend's functions on plain JAX arrays of static shape, for use under `jit`, `vmap` and `grad`.

Compile time grows with the number of operations, so each function emits as few as it can.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from erm_backends.interface import Array, DeviceError, Piece

# Anything less lets a GPU round float32 to TF32.
_PRECISION = lax.Precision.HIGHEST


def _supported(dtype: Any) -> np.dtype:
    dtype = np.dtype(dtype)
    if jax.dtypes.canonicalize_dtype(dtype) != dtype:
        raise DeviceError(
            f"JAX would round {dtype} to single precision; trace under `with jax.enable_x64(True):`"
        )
    return dtype


def _cast(array: Array, dtype: np.dtype) -> Array:
    return array if array.dtype == dtype else array.astype(dtype)


def _conjugate(array: Array) -> Array:
    return lax.conj(array) if array.dtype.kind == "c" else array


def _dagger(array: Array) -> Array:
    return lax.transpose(_conjugate(array), (0, 2, 1) if array.ndim == 3 else (1, 0))


def _matmul(a: Array, b: Array, adjoint_a: bool = False, adjoint_b: bool = False) -> Array:
    dtype = np.promote_types(a.dtype, b.dtype)
    a = _cast(_conjugate(a) if adjoint_a else a, dtype)
    b = _cast(_conjugate(b) if adjoint_b else b, dtype)
    if a.ndim == b.ndim == 3 and len(a) != len(b):
        a, b = (lax.squeeze(a, (0,)), b) if len(a) == 1 else (a, lax.squeeze(b, (0,)))
    inner = (a.ndim - (2 if adjoint_a else 1),), (b.ndim - (1 if adjoint_b else 2),)
    batch = (0,) if a.ndim == b.ndim == 3 else ()
    product = lax.dot_general(a, b, (inner, (batch, batch)), precision=_PRECISION)
    return lax.transpose(product, (1, 0, 2)) if a.ndim < b.ndim else product


def _summand(piece: Piece, order: int, dtype: np.dtype) -> Array:
    """What one piece adds to its cell."""
    weights = _cast(piece.weights, dtype)
    if piece.stack is None:
        # Constant weights give a host constant, which costs no operation.
        return weights.reshape(-1, 1, 1) * np.eye(order, dtype=dtype)[None]
    stack = _cast(_dagger(piece.stack) if piece.adjoint else piece.stack, dtype)
    if isinstance(weights, np.ndarray) and np.array_equal(weights, np.eye(len(stack))):
        return stack
    if len(stack) == 1:
        return lax.mul(weights.reshape(-1, 1, 1), stack)
    return lax.dot_general(weights, stack, (((1,), (0,)), ((), ())), precision=_PRECISION)


def _concatenate(arrays: list[Array], axis: int) -> Array:
    if all(isinstance(array, np.ndarray) for array in arrays):
        return np.concatenate(arrays, axis)
    return arrays[0] if len(arrays) == 1 else lax.concatenate(arrays, axis)


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def _split(gamma: Array, size: int) -> tuple[Array, Array, Array]:
    """The eigenvalues of γ, a basis N of its kernel, and its pseudo-inverse γ⁺."""
    vectors, values = lax.linalg.eigh(gamma, lower=True, symmetrize_input=False)
    rest = vectors[:, size:]
    inverse = _matmul(rest / _cast(values[None, size:], rest.dtype), rest, adjoint_b=True)
    return values, vectors[:, :size], inverse


@_split.defjvp
def _split_jvp(size: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Any, Any]:
    """Derivatives at constant rank. They never divide by a difference of eigenvalues, as eigh's own does.

    They are written in the results of `_split` alone, so this rule also gives every higher derivative.
    """
    (gamma,), (d_gamma,) = primals, tangents
    values, kernel, inverse = _split(gamma, size)
    d_kernel = -_matmul(inverse, _matmul(d_gamma, kernel))
    rotation = _matmul(_matmul(inverse, d_kernel), kernel, adjoint_b=True)
    d_inverse = -_matmul(inverse, _matmul(d_gamma, inverse)) - rotation - _dagger(rotation)
    return (values, kernel, inverse), (jnp.zeros_like(values), d_kernel, d_inverse)


@dataclass(frozen=True)
class TracedBackend:
    """`Backend` without the functions that need values. `Piece.weights` may be a traced array."""

    name: str = "traced"

    def upload(self, array: Array) -> Array:
        return jnp.asarray(array, _supported(array.dtype))

    def download(self, array: Array) -> Array:
        return array

    def matmul(self, a: Array, b: Array, adjoint_a: bool = False, adjoint_b: bool = False) -> Array:
        return _matmul(a, b, adjoint_a, adjoint_b)

    def einsum(self, subscripts: str, *operands: Array) -> Array:
        return jnp.einsum(subscripts, *operands, precision=_PRECISION)

    def window(self, array: Array, rows: slice, columns: slice) -> Array:
        kept_rows, kept_columns = range(array.shape[-2])[rows], range(array.shape[-1])[columns]
        start = (0,) * (array.ndim - 2) + (kept_rows.start, kept_columns.start)
        shape = (*array.shape[:-2], len(kept_rows), len(kept_columns))
        if shape == array.shape:
            return array
        return lax.slice(array, start, [first + length for first, length in zip(start, shape)])

    def assemble(
        self, count: int, heights: Sequence[int], widths: Sequence[int], pieces: Sequence[Piece], dtype: Any
    ) -> Array:
        dtype = _supported(dtype)
        if not (count and sum(heights) and sum(widths)):
            return jnp.zeros((count, sum(heights), sum(widths)), dtype)
        summands = defaultdict(list)
        for piece in pieces:
            vanishes = isinstance(piece.weights, np.ndarray) and not piece.weights.any()
            if heights[piece.row] and widths[piece.column] and not vanishes:
                summands[piece.row, piece.column].append(_summand(piece, heights[piece.row], dtype))

        def cell(row: int, column: int) -> Array:
            if (row, column) in summands:
                return reduce(lax.add, summands[row, column])
            return np.zeros((count, heights[row], widths[column]), dtype)

        columns = [column for column, width in enumerate(widths) if width]
        rows = [row for row, height in enumerate(heights) if height]
        strips = [_concatenate([cell(row, column) for column in columns], 2) for row in rows]
        out = _concatenate(strips, 1)
        return jnp.asarray(out) if isinstance(out, np.ndarray) else out

    def kernel(self, stack: Array, size: int) -> tuple[Array, Array]:
        """All eigenvalues of a stack of one Hermitian matrix γ, ascending, and the `size` lowest vectors N.

        Only the lower triangle is read. The eigenvalues have no derivative. That of N is dN = -γ⁺ dγ N,
        which holds while those `size` eigenvalues stay zero, for any result that is independent of the
        basis of the kernel.
        """
        gamma = lax.squeeze(stack, (0,))
        # The tangent must be completed from the lower triangle too.
        gamma = lax.select(np.tri(len(gamma), dtype=bool), gamma, _dagger(gamma))
        values, vectors, _ = _split(gamma, size)
        return lax.stop_gradient(values), vectors

    def free_memory(self) -> None:
        return None

    def synchronize(self, *arrays: Array) -> None:
        return None
