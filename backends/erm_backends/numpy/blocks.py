"""Block matrices on the host."""

from collections.abc import Sequence
from itertools import accumulate, product
from typing import Any

import numpy as np

from erm_backends.interface import Array, Piece
from erm_backends.strided import dagger

_LARGE = 1 << 16
"""From this many entries, it pays to clear only the cells that are not overwritten."""


def assemble(
    count: int,
    heights: Sequence[int],
    widths: Sequence[int],
    pieces: Sequence[Piece],
    dtype: Any,
) -> Array:
    tops, lefts = [0, *accumulate(heights)], [0, *accumulate(widths)]
    if count * tops[-1] * lefts[-1] < _LARGE:
        out = np.zeros((count, tops[-1], lefts[-1]), dtype)
    else:
        out = np.empty((count, tops[-1], lefts[-1]), dtype)
        first = {(piece.row, piece.column): piece.stack for piece in reversed(pieces)}
        for row, column in product(range(len(heights)), range(len(widths))):
            if (stack := first.get((row, column))) is None or len(stack) > 1:
                out[:, tops[row] : tops[row + 1], lefts[column] : lefts[column + 1]] = 0
    single = out.dtype.char in "fF"
    written = set()
    for row, column, weights, stack, adjoint in pieces:
        cell = out[:, tops[row] : tops[row + 1], lefts[column] : lefts[column + 1]]
        if single:
            weights = weights.astype(dtype, copy=False)
        if stack is None:
            diagonal = np.einsum("cii->ci", cell)
            diagonal += weights
        elif len(stack) > 1:
            mixed = (weights.conj() if adjoint else weights) @ stack.reshape(len(stack), -1)
            mixed = mixed.reshape(count, *stack.shape[1:])
            cell += dagger(mixed) if adjoint else mixed
        elif (row, column) in written:
            cell += weights[:, :, None] * (dagger(stack) if adjoint else stack)
        else:
            np.multiply(weights[:, :, None], dagger(stack) if adjoint else stack, out=cell)
        written.add((row, column))
    return out
