"""Host matrices with zeros above the diagonal, and products that leave those zeros out.

The columns of an isometry may be rotated at will. In staircase form, column i is zero above row i, which
for a kernel of half the space is a quarter of all entries.
"""

from itertools import pairwise

import numpy as np

PANEL = 128
"""The fewest columns that BLAS multiplies at nearly its full rate."""


def staircase(isometry: np.ndarray) -> np.ndarray:
    """An isometry with the same span, in staircase form."""
    width = isometry.shape[1]
    rotation, triangle = np.linalg.qr(isometry[:width].conj().T)
    return np.vstack([triangle.conj().T, isometry[width:] @ rotation])


def panels(size: int) -> list[slice]:
    count = max(1, min(8, size // PANEL))
    return [slice(*ends) for ends in pairwise(size * k // count for k in range(count + 1))]


def product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """a @ b, where b or the transpose of a may be part of a staircase."""
    by_columns = b.ndim == 2 and b.size > 0 and b[0, -1] == 0
    if not by_columns and not (a.ndim == 2 and a.size > 0 and a[-1, 0] == 0):
        return a @ b
    stack = np.broadcast_shapes(a.shape[:-2], b.shape[:-2])
    out = np.empty((*stack, a.shape[-2], b.shape[-1]), np.result_type(a, b))
    if by_columns:
        for panel, top in _tops(b):
            np.matmul(a[..., top:], b[top:, panel], out=out[..., panel])
    else:
        for panel, top in _tops(a.T):
            np.matmul(a[panel, top:], b[..., top:, :], out=out[..., panel, :])
    return out


def _tops(matrix: np.ndarray) -> list[tuple[slice, int]]:
    """Panels of columns, each with its first row that is not zero."""
    found = []
    for panel in panels(matrix.shape[1]):
        first = np.flatnonzero(matrix[:, panel.start])
        top = int(first[0]) if len(first) else len(matrix)
        found.append((panel, 0 if matrix[:top, panel].any() else top))
    return found
