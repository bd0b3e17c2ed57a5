"""Linear algebra on `Fraction`s."""

from fractions import Fraction

import numpy as np


def rational_echelon(matrix: np.ndarray) -> np.ndarray:
    """The non-zero rows of the reduced row echelon form of an object array of `Fraction`s."""
    rows: list[np.ndarray] = []
    pivots: list[int] = []
    for row in matrix:
        for pivot, known in zip(pivots, rows):
            if row[pivot]:
                row = row - row[pivot] * known
        if any(row):
            pivot = max(range(len(row)), key=lambda column: abs(row[column]))
            row = row / Fraction(row[pivot])
            rows = [known - known[pivot] * row if known[pivot] else known for known in rows]
            rows.append(row)
            pivots.append(pivot)
    return np.array(rows, object).reshape(len(rows), matrix.shape[1])
