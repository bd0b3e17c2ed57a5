"""Host matrices with zeros above the diagonal, and products that leave those zeros out.

The columns of an isometry may be rotated at will. In staircase form, column i is zero above row i, which
for a kernel of half the space is a quarter of all entries.
"""

from itertools import pairwise
from weakref import WeakValueDictionary

import numpy as np

from erm_backends.numpy import blas

PANEL = 128
"""The fewest columns that BLAS multiplies at nearly its full rate."""

_ABOVE = ~np.tri(PANEL, dtype=bool)

_MADE: WeakValueDictionary[int, np.ndarray] = WeakValueDictionary()
"""By `id`, the living results of `staircase`. They are read-only, so their zeros need not be looked for."""


def staircase(isometry: np.ndarray) -> np.ndarray:
    """An isometry with the same span, in staircase form."""
    width = isometry.shape[1]
    rotation, upper = np.linalg.qr(isometry[:width].conj().T)
    result = np.empty(isometry.shape, isometry.dtype)
    result[:width] = upper.conj().T
    np.matmul(isometry[width:], rotation, out=result[width:])
    result.flags.writeable = False
    _MADE[id(result)] = result
    return result


def panels(size: int) -> list[slice]:
    count = max(1, min(8, size // PANEL))
    return [slice(*ends) for ends in pairwise(size * k // count for k in range(count + 1))]


def product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """a @ b, where b or the transpose of a may be part of a staircase."""
    if min(*a.shape[-2:], b.shape[-1]) < PANEL or a.dtype != b.dtype or not a.size * b.size:
        return a @ b
    by_columns = (stair := _stair(b)) is not None
    stair = stair if by_columns else _stair(a.T)
    if stair is None or not blas.can_pass(b if by_columns else a):
        return a @ b
    other = a if by_columns else b
    if other.ndim > 3 or not blas.can_pass(other[(0,) * (other.ndim - 2)]):
        return a @ b
    out = np.empty((*other.shape[:-2], a.shape[-2], b.shape[-1]), a.dtype)
    for matrix, result in zip(other, out) if other.ndim == 3 else [(other, out)]:
        if by_columns:
            _times_staircase(matrix, b, stair, result)
        else:
            _times_staircase(matrix.T, a.T, stair, result.T)
    return out


def triangle(shape: tuple[int, ...], stair: int) -> tuple[slice, slice]:
    """The rows and columns of the square that the edge of a staircase crosses."""
    top, left = max(stair, 0), max(-stair, 0)
    size = max(0, min(shape[0] - top, shape[1] - left))
    return slice(top, top + size), slice(left, left + size)


def _times_staircase(a: np.ndarray, b: np.ndarray, stair: int, out: np.ndarray) -> None:
    rows, columns = triangle(b.shape, stair)
    out[:, : columns.start] = a @ b[:, : columns.start]
    out[:, columns.stop :] = 0
    out[:, columns] = a[:, rows]
    blas.times_lower(out[:, columns], b[rows, columns])
    if rows.stop < len(b):
        blas.add_product(out[:, columns], a[:, rows.stop :], b[rows.stop :, columns])


def _stair(matrix: np.ndarray) -> int | None:
    """The s for which column i is zero above row i + s, if that leaves out enough to be worth it."""
    if matrix.ndim != 2 or min(matrix.shape) < PANEL or matrix[0, -1] != 0:
        return None
    whole = _MADE.get(id(matrix if matrix.base is None else matrix.base))
    if whole is not None and whole.strides == matrix.strides:
        top, left = divmod((matrix.ctypes.data - whole.ctypes.data) // whole.itemsize, whole.shape[1])
        rows, _ = triangle(matrix.shape, left - top)
        return left - top if rows.stop - rows.start >= PANEL else None
    first, last = np.flatnonzero(matrix[0]), np.flatnonzero(matrix[:, -1])
    stair = -int(first[-1]) if len(first) else int(last[0]) + 1 - matrix.shape[1] if len(last) else None
    if stair is None:
        return None
    rows, columns = triangle(matrix.shape, stair)
    if rows.stop - rows.start < PANEL or matrix[: rows.start].any() or matrix[:, columns.stop :].any():
        return None
    square = matrix[rows, columns]
    for start in range(0, len(square), PANEL):
        strip = square[start : start + PANEL, start:]
        corner = strip[:, :PANEL]
        if strip[:, PANEL:].any() or corner.any(where=_ABOVE[: len(corner), : len(corner)]):
            return None
    return stair
