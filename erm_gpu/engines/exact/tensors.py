"""A recognised term as one tensor of residues for each of its sites."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from erm_gpu.engines.exact import rows as sparse
from erm_gpu.engines.exact.primes import Ring
from erm_gpu.engines.exact.recognise import ExactTerm, Rational
from erm_gpu.engines.exact.rows import TermTensor
from erm_gpu.hamiltonian.mpo import automaton


def term_tensors(ring: Ring, term: ExactTerm, dims: Sequence[int], axes: Sequence[int]) -> list[TermTensor]:
    """In the order `axes` of the term's sites."""
    ordered = [dims[axis] for axis in axes]
    if term.rows is None:
        return _of_products(ring, term, ordered, axes)
    rest = _residues(ring, term.rows).reshape(-1, *dims).transpose([*np.add(axes, 1), 0])[None]
    tensors = []
    for dim in ordered[:-1]:
        matrix = rest.reshape(len(rest) * dim, -1)
        basis, pivots = _column_basis(ring, matrix)
        tensors.append(TermTensor(basis.reshape(len(rest), 1, dim, len(pivots))))
        rest = matrix[pivots]
    # On the last site, each vector of the range is a copy.
    return [*tensors, TermTensor(rest.reshape(len(rest), ordered[-1], -1, 1).swapaxes(1, 2))]


def _residues(ring: Ring, array: Rational) -> np.ndarray:
    return np.array([ring.residue(*number) for number in array.numbers], np.uint64)[array.index]


def _column_basis(ring: Ring, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The echelon basis B of the columns and its pivots: matrix = B @ matrix[pivots]."""
    vectors, places = np.nonzero(matrix.T)
    starts = np.searchsorted(vectors, np.arange(matrix.shape[1] + 1))
    given: dict[str, Any] = {
        "starts": starts,
        "columns": places.astype(np.int32),
        "values": matrix[places, vectors],
    }
    reduced, _ = sparse.merge(ring, [given], len(matrix))
    lengths = np.diff(reduced["starts"])
    basis = np.zeros((len(matrix), len(lengths)), np.uint64)
    basis[reduced["columns"], np.repeat(np.arange(len(lengths)), lengths)] = (
        np.uint64(ring.modulus) - reduced["values"]
    )
    return basis, reduced["columns"][reduced["starts"][:-1]]


def _of_products(ring: Ring, term: ExactTerm, dims: Sequence[int], axes: Sequence[int]) -> list[TermTensor]:
    """The operator itself: each state of its bra is a copy."""
    position, n = {axis: k for k, axis in enumerate(axes)}, ring.modulus
    plain = pow(2, -64, n)
    known: dict[int, np.ndarray] = {}
    products = []
    for weight, factors in term.products:
        for factor in factors.values():
            if id(factor) not in known:
                known[id(factor)] = _residues(ring, factor)
        products.append(
            (ring.residue(*weight) * plain, {position[p]: known[id(f)] for p, f in factors.items()})
        )
    identities = [np.eye(dim, dtype=np.uint64) * np.uint64(ring.constants[2]) for dim in dims]
    tensors, width = [], 1
    for dim, edges in zip(dims, automaton(products, identities)):
        tensor = np.zeros((width, dim, dim, width := 1 + max(edge[1] for edge in edges)), object)
        for left, right, coefficient, matrix in edges:
            tensor[left, :, :, right] += coefficient * matrix.astype(object)
        tensors.append(TermTensor((tensor % n).astype(np.uint64)))
    return tensors
