"""Echelon bases of small dense matrices, in floating point or modulo an integer.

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


def modular_echelon(matrix: np.ndarray, modulus: int) -> tuple[np.ndarray, list[int]]:
    """The same modulo a prime, for an array of integers.

    A product of primes serves too, and raises `ValueError` if they disagree about a pivot.
    """
    rows = np.array(matrix.T % modulus, np.int64 if modulus < 2**31 else object)
    pivots: list[int] = []
    for column in np.flatnonzero(rows.any(axis=0)).tolist():
        rank, holding = len(pivots), np.flatnonzero(rows[:, column])
        if not len(holding) or holding[-1] < rank:
            continue
        source = holding[holding >= rank][0]
        pivot_row = rows[source] * pow(int(rows[source, column]), -1, modulus) % modulus
        place = np.ix_(holding, used := np.flatnonzero(pivot_row))
        rows[place] = (rows[place] - np.outer(rows[holding, column], pivot_row[used])) % modulus
        rows[source], rows[rank] = rows[rank], pivot_row
        pivots.append(column)
    return rows[: len(pivots)].T, pivots
