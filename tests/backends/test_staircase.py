import numpy as np
import pytest

from erm_backends.numpy import blas
from erm_backends.numpy.staircase import product, staircase

rng = np.random.default_rng(0)


def isometry(height, width, is_complex):
    real, imaginary = rng.normal(size=(2, height, width))
    return np.linalg.qr(real + 1j * imaginary if is_complex else real)[0]


@pytest.mark.parametrize("is_complex", [False, True])
def test_a_staircase_has_the_same_span(is_complex):
    given = isometry(40, 17, is_complex)
    rotated = staircase(given)
    assert not np.triu(rotated, 1).any()
    np.testing.assert_allclose(rotated @ rotated.conj().T, given @ given.conj().T, atol=1e-14)


@pytest.mark.parametrize("rows", [slice(None), slice(0, 130), slice(130, None), slice(400, None)])
@pytest.mark.parametrize("columns", [slice(None), slice(150, 350)])
@pytest.mark.parametrize("dtype", [np.float32, np.complex128])
@pytest.mark.parametrize("stray", [0, 1])
def test_products_skip_nothing_but_zeros(rows, columns, dtype, stray):
    part = staircase(isometry(450, 400, dtype is np.complex128)).astype(dtype)[rows, columns]
    part[3, 100] += stray
    close = 1e3 * np.finfo(dtype).eps
    for shape in (2, 130), (1,), (128,):
        plain = rng.normal(size=(*shape, len(part))).astype(dtype)
        for stack in plain, plain.swapaxes(-1, -2).copy().swapaxes(-1, -2), plain[..., ::-1]:
            expected = stack @ part
            assert np.abs(product(stack, part) - expected).max() < close
            assert np.abs(product(part.T, stack.swapaxes(-1, -2)) - expected.swapaxes(-1, -2)).max() < close


def test_the_triangle_goes_to_its_own_routine(monkeypatch):
    seen = []
    monkeypatch.setattr(blas, "times_lower", lambda out, square: seen.append(square.shape))
    whole = staircase(isometry(450, 400, False))
    for part in whole, whole[:130], whole[130:], whole[:, 150:350]:
        product(np.ones((128, len(part))), part)
    assert seen == [(400, 400), (130, 130), (270, 270), (200, 200)]


@pytest.mark.parametrize("rows", [slice(None), slice(0, 130), slice(130, None), slice(400, None)])
@pytest.mark.parametrize("columns", [slice(None), slice(150, 350), slice(0, 200)])
def test_windows_of_a_known_staircase(rows, columns):
    part = staircase(isometry(550, 400, False))[rows, columns]
    plain = rng.normal(size=(130, len(part)))
    assert np.abs(product(plain, part) - plain @ part).max() < 1e-12
    assert np.abs(product(part.T, plain.T) - part.T @ plain.T).max() < 1e-12


def test_single_eigh_reads_the_lower_triangle():
    lower = np.tril(rng.normal(size=(300, 300))).astype(np.float32)
    whole = lower + np.tril(lower, -1).T
    values, vectors = blas.single_eigh(lower)
    assert values.dtype == vectors.dtype == np.float32
    np.testing.assert_allclose((vectors * values) @ vectors.T, whole, atol=1e-4)
