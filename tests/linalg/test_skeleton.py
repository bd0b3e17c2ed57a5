import numpy as np
import pytest

from erm_gpu.linalg.skeleton import skeleton

rng = np.random.default_rng(0)


@pytest.mark.parametrize("phase", [1, 1j])
@pytest.mark.parametrize("rank", [1, 23, 40])
def test_it_reproduces_the_matrix_times_its_factors(rank, phase):
    matrix = rng.normal(size=(300, rank)) @ (
        rng.normal(size=(rank, 40)) + phase * rng.normal(size=(rank, 40))
    )
    factor = rng.normal(size=(15, 15)) * phase
    columns, square, basis = skeleton(matrix, [(slice(25, 40), factor)], 1e-8)
    assert basis.shape == (40, rank)
    np.testing.assert_allclose(basis.conj().T @ basis, np.eye(rank), atol=1e-13)
    wanted = np.hstack([matrix[:, :25], matrix[:, 25:] @ factor])
    np.testing.assert_allclose(columns @ square @ basis.T, wanted, atol=1e-9)


def test_it_declines_when_a_small_column_has_a_large_factor():
    matrix = rng.normal(size=(300, 20))
    matrix[:, 19] *= 1e-12
    assert skeleton(matrix, [(slice(19, 20), np.array([[1e12]]))], 1e-8) is None
