"""The backend's functions on SciPy's sparse matrices. Only downloads and factorisations are dense."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse, vstack

from erm_backends.interface import Piece
from erm_backends.numpy.backend import NumpyBackend

_DENSE = NumpyBackend()


@dataclass(frozen=True, eq=False)
class SparseArray:
    """A matrix or a stack of matrices. A number or a vector is held as a matrix of one row."""

    shape: tuple[int, ...]
    dtype: np.dtype
    matrices: tuple[csr_array, ...]

    @property
    def nbytes(self) -> int:
        """What the entries and their indices take."""
        return sum(m.data.nbytes + m.indices.nbytes + m.indptr.nbytes for m in self.matrices)


def _as_stack(shape: tuple[int, ...]) -> tuple[int, ...]:
    if len(shape) > 3:
        raise ValueError(f"a sparse array has at most three axes, not the shape {shape}")
    return (1,) * (3 - len(shape)) + shape


def _factors(array: SparseArray, adjoint: bool) -> list[Any]:
    return [m.T.conj(copy=False) if adjoint else m for m in array.matrices]


def _sum(triples: list[tuple[np.ndarray, ...]], shape: tuple[int, int], dtype: np.dtype) -> csr_array:
    """The matrix with the sum of all (values, rows, columns)."""
    if not triples:
        return csr_array(shape, dtype=dtype)
    values, rows, columns = map(np.concatenate, zip(*triples))
    matrix = csr_array((values, (rows, columns)), shape=shape, dtype=dtype)
    matrix.eliminate_zeros()
    return matrix


@dataclass(frozen=True)
class SparseBackend:
    name: str = "sparse"
    panel = 1 << 60

    @property
    def max_eigh(self) -> int:
        return _DENSE.max_eigh

    def upload(self, array: Any) -> SparseArray:
        """From a NumPy array, a SciPy sparse matrix, or a list of matrices that is to be a stack."""
        if isinstance(array, SparseArray):
            return array
        if isinstance(array, list | tuple):
            dtype = np.result_type(*(m.dtype for m in array))
            matrices = tuple(csr_array(m, dtype=dtype) for m in array)
            if len({m.shape for m in matrices}) > 1:
                raise ValueError("the matrices of a stack must have one shape")
            return SparseArray((len(matrices), *matrices[0].shape), dtype, matrices)
        if not issparse(array):
            stack = array.reshape(_as_stack(array.shape))
            return SparseArray(array.shape, array.dtype, tuple(map(csr_array, stack)))
        return SparseArray(array.shape, array.dtype, (csr_array(array),))

    def download(self, array: SparseArray) -> np.ndarray:
        return np.array([m.toarray() for m in array.matrices], array.dtype).reshape(array.shape)

    def compact(self, array: SparseArray) -> SparseArray:
        return array

    def matmul(
        self, a: SparseArray, b: SparseArray, adjoint_a: bool = False, adjoint_b: bool = False
    ) -> SparseArray:
        stack = np.broadcast_shapes(a.shape[:-2], b.shape[:-2])
        lefts, rights = _factors(a, adjoint_a), _factors(b, adjoint_b)
        if len(lefts) == 1:
            lefts *= len(rights)
        elif len(rights) == 1:
            rights *= len(lefts)
        shape = (*stack, a.shape[-1 if adjoint_a else -2], b.shape[-2 if adjoint_b else -1])
        products = tuple((x @ y).tocsr() for x, y in zip(lefts, rights))
        return SparseArray(shape, np.promote_types(a.dtype, b.dtype), products)

    def sparse_matmul(self, a: Any, b: SparseArray) -> SparseArray:
        return self.matmul(self.upload(a), b)

    def inner(self, a: SparseArray, b: SparseArray) -> complex:
        return sum(x.conj().multiply(y).sum().item() for x, y in zip(a.matrices, b.matrices, strict=True))

    def column_norms(self, a: SparseArray) -> np.ndarray:
        return np.sqrt(abs(a.matrices[0]).power(2).sum(axis=0))

    def window(self, array: SparseArray, rows: slice, columns: slice) -> SparseArray:
        shape = (*array.shape[:-2], len(range(array.shape[-2])[rows]), len(range(array.shape[-1])[columns]))
        if shape == array.shape:
            return array
        return SparseArray(shape, array.dtype, tuple(m[rows, columns] for m in array.matrices))

    def take(
        self, a: SparseArray, indices: np.ndarray, axis: int, weights: np.ndarray | None = None
    ) -> SparseArray:
        values = np.ones(len(indices)) if weights is None else weights
        shape = len(indices), a.shape[axis]
        choice = csr_array((values, indices, np.arange(len(indices) + 1)), shape, a.dtype)
        return self.upload(a.matrices[0] @ choice.T if axis else choice @ a.matrices[0])

    def reshape(self, a: SparseArray, shape: tuple[int, ...]) -> SparseArray:
        count, height, width = _as_stack(shape)
        tall = csr_array(vstack(a.matrices).reshape(count * height, width))
        return SparseArray(shape, a.dtype, tuple(tall[c * height : (c + 1) * height] for c in range(count)))

    def assemble(
        self, count: int, heights: Sequence[int], widths: Sequence[int], pieces: Sequence[Piece], dtype: Any
    ) -> SparseArray:
        dtype = np.dtype(dtype)
        tops, lefts = [0, *accumulate(heights)], [0, *accumulate(widths)]
        triples: list[list[tuple[np.ndarray, ...]]] = [[] for _ in range(count)]
        for row, column, weights, stack, adjoint in pieces:
            cell = heights[row], widths[column]
            if stack is None:
                diagonal = np.arange(heights[row])
                parts = [(np.ones(heights[row], dtype), diagonal, diagonal)]
            elif stack.shape[1:] == (cell[::-1] if adjoint else cell):
                parts = [(m.data, m.row, m.col) for m in (x.tocoo() for x in _factors(stack, adjoint))]
            else:
                raise ValueError(f"a stack of shape {stack.shape} does not fit a cell of shape {cell}")
            weights = np.asarray(weights, dtype)
            for c, p in zip(*weights.nonzero()):
                values, rows, columns = parts[p]
                triples[c].append((weights[c, p] * values, rows + tops[row], columns + lefts[column]))
        shape = tops[-1], lefts[-1]
        return SparseArray((count, *shape), dtype, tuple(_sum(t, shape, dtype) for t in triples))

    def eigh(self, stack: SparseArray) -> tuple[np.ndarray, SparseArray]:
        values, vectors = _DENSE.eigh(self.download(stack))
        return values, self.upload(vectors)

    def qr(self, a: SparseArray) -> tuple[SparseArray, SparseArray]:
        q, r = _DENSE.qr(self.download(a))
        return self.upload(q), self.upload(r)

    def svd(self, a: SparseArray) -> tuple[np.ndarray, SparseArray]:
        values, rows = _DENSE.svd(self.download(a))
        return values, self.upload(rows)

    def lu(self, a: SparseArray) -> tuple[SparseArray, np.ndarray, np.ndarray]:
        packed, order, pivots = _DENSE.lu(self.download(a))
        return self.upload(packed), order, pivots

    def solve_triangular(
        self, t: SparseArray, b: SparseArray, lower: bool, unit: bool = False, adjoint: bool = False
    ) -> SparseArray:
        return self.upload(_DENSE.solve_triangular(self.download(t), self.download(b), lower, unit, adjoint))

    def free_memory(self) -> None:
        return None

    def synchronize(self, *arrays: SparseArray) -> None:
        return None
