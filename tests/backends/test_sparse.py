import tracemalloc

import numpy as np
import pytest
from scipy import sparse

from erm_backends import Piece
from erm_backends.sparse.backend import SparseBackend

SPARSE = SparseBackend()


def test_a_bond_of_250_000_takes_memory_in_proportion():
    n = 250_000
    kept = np.random.default_rng(0).permutation(2 * n)[:n]
    tracemalloc.start()
    try:
        isometry = SPARSE.upload(sparse.coo_array((np.ones(n), (kept, np.arange(n))), shape=(2 * n, n)))
        pieces = [Piece(0, 0, np.array([[1.0], [2.0]]), None), Piece(1, 1, np.array([[0.0], [-1.0]]), None)]
        operator = SPARSE.assemble(2, [n, n], [n, n], pieces, np.float64)
        carried = SPARSE.matmul(isometry, SPARSE.matmul(operator, isometry), adjoint_a=True)
        part = SPARSE.window(carried, slice(10, None), slice(10, None))
        again = SPARSE.assemble(1, [n - 10], [n - 10], [Piece(0, 0, np.ones((1, 2)), part, True)], np.float64)
        total = SPARSE.inner(again, again)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert total == np.where(kept[10:] < n, 3**2, 1).sum()
    assert peak < 1000 * n


@pytest.mark.parametrize("kind", [sparse.csr_array, sparse.csc_matrix, sparse.coo_array, np.asarray])
def test_upload_takes_any_format_and_lists(kind):
    matrix = np.array([[0, 1j, 0], [2, 0, 0]])
    np.testing.assert_array_equal(SPARSE.download(SPARSE.upload(kind(matrix))), matrix, strict=True)
    stack = SPARSE.upload([kind(matrix.real), kind(matrix)])
    np.testing.assert_array_equal(SPARSE.download(stack), np.array([matrix.real, matrix]), strict=True)


def test_shapes_that_do_not_fit_are_refused():
    with pytest.raises(ValueError, match="one shape"):
        SPARSE.upload([np.eye(2), np.eye(3)])
    with pytest.raises(ValueError, match="does not fit"):
        SPARSE.assemble(1, [3], [3], [Piece(0, 0, np.eye(1), SPARSE.upload([np.eye(2)]))], float)
