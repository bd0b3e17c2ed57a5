import numpy as np
import pytest

from erm_backends.numpy import householder


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex128])
@pytest.mark.parametrize("shape", [(130, 130), (301, 97), (200, 129)])
def test_it_is_a_qr_factorisation_at_any_rank(shape, dtype, monkeypatch):
    monkeypatch.setattr(householder, "_COLUMNS_AT_ONCE", 50)
    rng = np.random.default_rng(0)
    a = (rng.normal(size=shape) + (dtype is np.complex128 and 1j * rng.normal(size=shape))).astype(dtype)
    a[:, 40], a[:, 70] = 0, a[:, 3]
    given, tolerance = a.copy(), 200 * np.finfo(dtype).eps
    q, r = householder.qr(a)
    assert q.dtype == r.dtype == dtype and np.array_equal(a, given) and not np.tril(r, -1).any()
    np.testing.assert_allclose(q @ r, a, atol=tolerance)
    np.testing.assert_allclose(q.conj().T @ q, np.eye(shape[1]), atol=tolerance)
