"""The row space of a tall matrix, without a product of that height.

Some columns of the matrix span all of them, and a small sketch tells which. Keeping those columns as they
are, beside a square factor that is never multiplied in, leaves only work of the order of the rank.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from erm_gpu.linalg.row_space import sketch

Factors = Sequence[tuple[slice, np.ndarray]]
"""Square matrices that multiply ranges of columns from the right."""

_PIVOT = 1e-9
"""Relative to the first, the smallest pivot that counts. The probe at the end catches a wrong choice."""

_SPARE = 96


class Skeleton(NamedTuple):
    """matrix times its factors = columns @ factor @ basis.T, where `basis` is an isometry."""

    columns: np.ndarray
    factor: np.ndarray
    basis: np.ndarray


def skeleton(matrix: np.ndarray, factors: Factors, tolerance: float) -> Skeleton | None:
    """None unless the rank is clear, and the error is below `tolerance`."""
    rng = np.random.default_rng(0)
    chosen, weights = _spanning_columns(matrix, tolerance, rng)
    if not len(chosen):
        return None
    probe = rng.normal(size=(matrix.shape[1], 4)).astype(matrix.dtype) / 2
    weighted = probe.copy()
    for span, factor in factors:
        weights[span] = factor.T @ weights[span]
        weighted[span] = factor @ probe[span]
    basis, triangle = np.linalg.qr(weights)
    # The next choice of columns should see each at the size that it has in the state.
    sizes = np.linalg.norm(triangle, axis=0)
    columns = matrix.take(chosen, axis=1)
    columns *= sizes
    found = Skeleton(columns, triangle.T / sizes[:, None], basis)
    error = np.linalg.norm(matrix @ weighted - columns @ (found.factor @ (basis.T @ probe)))
    return found if error <= tolerance else None


def _spanning_columns(
    matrix: np.ndarray, floor: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Their numbers, and W with matrix = matrix[:, numbers] @ W.T. No numbers if the rank is unclear."""
    from scipy.fft import dct
    from scipy.linalg import get_lapack_funcs

    rows, width = sketch(matrix, rng), matrix.shape[1]
    # Partial pivoting reveals the rank only if every row is a generic combination.
    rows = dct(rows * rng.choice([-1.0, 1.0], (len(rows), 1)), axis=0, norm="ortho", overwrite_x=True)
    rows = rows[rng.permutation(len(rows))[:width]]
    lu, swaps, _ = get_lapack_funcs("getrf", (rows,))(rows.T, overwrite_a=True)
    pivots = np.abs(lu.diagonal())
    rank = int(np.count_nonzero(pivots > _PIVOT * pivots[0]))
    if np.linalg.norm(lu[0]) <= floor or np.any(pivots[:rank] <= _PIVOT * pivots[0]):
        rank = 0
    order = np.arange(width)
    for k, other in enumerate(swaps.tolist()):
        order[[k, other]] = order[[other, k]]
    weights = np.zeros((width, rank), matrix.dtype)
    if 0 < rank < width:
        weights[order[rank:]] = _fit(lu, rank)
    weights[order[:rank], np.arange(rank)] = 1
    ascending = np.argsort(order[:rank])
    return order[:rank][ascending], weights[:, ascending]


def _fit(lu: np.ndarray, rank: int) -> np.ndarray:
    """The rows of L U after the first `rank` as combinations of those, by least squares.

    A fit to `rank` random columns alone magnifies rounding errors by about that number. Spare ones help.
    """
    from scipy.linalg import solve_triangular

    square, spare = np.asfortranarray(lu[:rank, :rank]), slice(rank, min(rank + _SPARE, lu.shape[1]))
    through = solve_triangular(square, lu[:rank, spare])
    count = through.shape[1]
    missed = (np.tril(lu[rank:, spare], -1) + np.eye(len(lu) - rank, count)) @ np.triu(lu[spare, spare])
    shares = np.linalg.pinv(np.vstack([through, np.eye(count)]))[:, :rank]
    below = lu[rank:, :rank] + missed @ solve_triangular(square, shares.T, "T").T
    return np.asarray(solve_triangular(square, below.T, "T", lower=True, unit_diagonal=True).T)
