"""Splitting a basis into the eigenspaces of a matrix."""

from dataclasses import replace
from typing import Any

import numpy as np

from erm_gpu.errors import ErmError
from erm_gpu.mps.open_mps import SectorStates, StateBasis


def eigenspaces(basis: StateBasis, matrix: np.ndarray, tolerance: float) -> list[tuple[Any, StateBasis]]:
    """The eigenvalues of a matrix on the states, ascending, each with a basis of its eigenvectors.

    Where the matrix does not mix the parts, each keeps its quantum numbers.
    """
    tolerance *= max(1e-4, float(np.abs(matrix).max(initial=0)))
    hermitian = np.abs(matrix - matrix.conj().T).max(initial=0) <= tolerance
    mixing = matrix.copy()
    for _, span in basis.spans():
        mixing[span, span] = 0
    spans = (
        [slice(0, basis.size)] if np.abs(mixing).max(initial=0) > tolerance else [s for _, s in basis.spans()]
    )
    found: list[tuple[Any, list[SectorStates]]] = []
    for span in spans:
        block = matrix[span, span]
        for value, vectors in _clusters(block, hermitian, tolerance):
            columns = np.zeros((basis.size, vectors.shape[1]), vectors.dtype)
            columns[span] = vectors
            same = next((parts for known, parts in found if abs(known - value) <= tolerance), None)
            if same is None:
                found.append((value, same := []))
            same += basis.combined(columns).parts
    found.sort(key=lambda item: (round(item[0].real / tolerance / 10), item[0].imag))
    return [(value, replace(basis, parts=tuple(parts))) for value, parts in found]


def _clusters(block: np.ndarray, hermitian: bool, tolerance: float) -> list[tuple[Any, np.ndarray]]:
    if hermitian:
        values, vectors = np.linalg.eigh(block)
        groups = np.split(np.arange(len(values)), np.flatnonzero(np.diff(values) > tolerance) + 1)
        return [(float(values[group].mean()), vectors[:, group]) for group in groups]
    remaining, result = np.linalg.eigvals(block).astype(complex), []
    while len(remaining):
        near = np.abs(remaining - remaining[0]) <= tolerance
        value, remaining = complex(remaining[near].mean()), remaining[~near]
        _, sizes, rows = np.linalg.svd(block - value * np.eye(len(block)))
        result.append((value, rows[sizes <= 10 * tolerance].conj().T))
    vectors = np.hstack([basis for _, basis in result])
    if vectors.shape[1] != len(block) or np.linalg.svd(vectors, compute_uv=False)[-1] < 1e-4:
        raise ErmError("The operator cannot be diagonalized within these states. `project` gives its matrix.")
    return result
