"""An orthonormal basis of the row space of a matrix, which may be very tall."""

from collections.abc import Callable
from typing import Any

import numpy as np

from erm_gpu.errors import AmbiguousRankError

Multiply = Callable[[np.ndarray, np.ndarray], np.ndarray]

_BLOCK = 192
_SPARE = 24
"""A block of random rows proves the basis complete when this many of them bring nothing new."""


def row_space(matrix: np.ndarray, tolerance: float, multiply: Multiply) -> tuple[np.ndarray, np.ndarray]:
    """An isometry V and the C with matrix = C @ V.T, up to singular values below `tolerance`."""
    if min(matrix.shape) <= _BLOCK:
        small: Any = np.linalg.qr(matrix, mode="r") if len(matrix) > 2 * matrix.shape[1] else matrix
        rows = _directions(small, tolerance)
        return np.ascontiguousarray(rows.T), matrix @ rows.conj().T
    rng = np.random.default_rng(0)
    few = sketch(matrix, rng)
    rows = np.empty((min(matrix.shape) + _BLOCK, matrix.shape[1]), matrix.dtype)
    rank = 0
    while rank < min(matrix.shape):
        mixed = multiply((rng.normal(size=(_BLOCK, len(few))) / _BLOCK**0.5).astype(matrix.dtype), few)
        new = _directions(_without(mixed, rows[:rank], multiply), tolerance)
        if rank and len(new):
            # Weak directions come out of the SVD with their overlap with the old ones magnified.
            new = np.linalg.qr(_without(new, rows[:rank], multiply).T)[0].T
        rows[rank : rank + len(new)] = new
        rank += len(new)
        if len(new) <= _BLOCK - _SPARE:
            break
    del few
    basis = np.ascontiguousarray(rows[: min(rank, matrix.shape[1])].T)
    del rows
    rest = multiply(matrix, basis.conj())
    probe = rng.normal(size=(matrix.shape[1], 4))
    if np.linalg.norm(matrix @ probe - rest @ (basis.T @ probe)) > 1e3 * tolerance:
        raise AmbiguousRankError("The Schmidt rank of the selected states could not be decided.")
    return basis, rest


def _without(vectors: np.ndarray, rows: np.ndarray, multiply: Multiply) -> np.ndarray:
    return vectors - multiply(multiply(vectors, rows.conj().T), rows) if len(rows) else vectors


def _directions(matrix: np.ndarray, tolerance: float) -> np.ndarray:
    if not matrix.size:
        return matrix[:0]
    try:
        _, values, rows = np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:
        # Divide and conquer fails to converge on rare matrices with many zero singular values.
        from scipy.linalg import svd

        _, values, rows = svd(matrix, full_matrices=False, lapack_driver="gesvd")
    return rows[values > tolerance]


def sketch(matrix: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Fewer rows with the same span: each row is added, with random weights, to four of them."""
    height, size = len(matrix), matrix.shape[1] + 64
    if height <= 1.5 * size:
        return matrix
    from scipy.sparse import csc_array

    weights = rng.choice([-1, 1], 4 * height) * rng.uniform(0.3, 0.7, 4 * height)
    mixing = csc_array(
        (weights, rng.integers(size, size=4 * height), 4 * np.arange(height + 1)), (size, height)
    )
    return np.asarray(mixing @ matrix)
