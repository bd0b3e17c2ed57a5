import numpy as np
import pytest

from erm_backends.staircase import product, staircase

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


@pytest.mark.parametrize("rows", [slice(None), slice(0, 130), slice(130, None)])
@pytest.mark.parametrize("stray", [0, 1])
def test_products_skip_nothing_but_zeros(rows, stray):
    part = staircase(isometry(450, 400, True))[rows]
    part[3, 300] += stray
    stack = rng.normal(size=(2, 9, len(part)))
    np.testing.assert_allclose(product(stack, part), stack @ part, atol=1e-13)
    np.testing.assert_allclose(
        product(part.T, stack.swapaxes(1, 2)), (stack @ part).swapaxes(1, 2), atol=1e-13
    )
