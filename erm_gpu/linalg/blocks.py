"""Matrices on a backend that are put together from others."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from erm_backends import Array, Backend, Piece


def piece(
    backend: Backend, row: int, column: int, matrix: Array, weight: float = 1.0, adjoint: bool = False
) -> Piece:
    return Piece(row, column, np.array([[weight]]), backend.reshape(matrix, (1, *matrix.shape)), adjoint)


def assembled(
    backend: Backend, heights: Sequence[int], widths: Sequence[int], pieces: Sequence[Piece], dtype: Any
) -> Array:
    """One block matrix, with zeros where there is no piece."""
    return backend.reshape(backend.assemble(1, heights, widths, pieces, dtype), (sum(heights), sum(widths)))


def linear_combination(backend: Backend, parts: Sequence[tuple[float, Array]]) -> Array:
    """Σ weight * matrix."""
    (weight, first), *others = parts
    if weight == 1 and not others:
        return first
    pieces = [piece(backend, 0, 0, matrix, weight) for weight, matrix in parts]
    return assembled(backend, first.shape[:1], first.shape[1:], pieces, first.dtype)


def beside(backend: Backend, parts: Sequence[Array]) -> Array:
    """The parts side by side."""
    if len(parts) == 1:
        return parts[0]
    pieces = [piece(backend, 0, column, part) for column, part in enumerate(parts)]
    return assembled(backend, parts[0].shape[:1], [x.shape[1] for x in parts], pieces, parts[0].dtype)


def adjoint(backend: Backend, parts: Sequence[Array]) -> Array:
    """The conjugate transpose of the parts side by side."""
    pieces = [piece(backend, row, 0, part, adjoint=True) for row, part in enumerate(parts)]
    return assembled(backend, [x.shape[1] for x in parts], parts[0].shape[:1], pieces, parts[0].dtype)
