"""Echelon bases in floating point.

Unlike an SVD, an echelon basis of a structured space is sparse, is rational if the space is, and has
vectors of definite charge.
"""

import numpy as np


def echelon(matrix: np.ndarray, tolerance: float) -> tuple[np.ndarray, list[int]]:
    """A basis B of the column space and its pivot rows: B[pivots] = 1, and matrix = B @ matrix[pivots].

    Entries up to `tolerance` count as zero.
    """
    rest = matrix[:, np.abs(matrix).max(axis=0, initial=0) > tolerance].copy()
    basis = np.zeros((len(matrix), min(rest.shape)), matrix.dtype)
    pivots: list[int] = []
    while len(pivots) < basis.shape[1]:
        size = np.abs(rest)
        largest = size.max()
        if largest <= tolerance:
            break
        # The first entry of nearly the largest size: rounding must not decide between equal entries.
        row, column = divmod(int(np.argmax(size > 0.73 * largest)), rest.shape[1])
        vector = np.where(size[:, column] > tolerance / 16, rest[:, column], 0) / rest[row, column]
        vector[row] = 1
        rest -= np.outer(vector, rest[row])
        basis -= np.outer(vector, basis[row])
        basis[:, len(pivots)] = vector
        pivots.append(row)
    return basis[:, np.argsort(pivots)], sorted(pivots)
