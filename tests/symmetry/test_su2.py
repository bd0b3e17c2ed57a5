import itertools

import pytest
from sympy import Rational
from sympy.physics import wigner

from erm_gpu.symmetry import su2


def halves(*twice):
    return [Rational(x, 2) for x in twice]


@pytest.mark.parametrize(("a", "b"), [(1, 1), (2, 1), (3, 4), (301, 2)])
def test_clebsch_gordan_against_sympy(a, b):
    for c, m, n in itertools.product(range(abs(a - b), a + b + 1, 2), {a, a % 2, 2 - a}, range(-b, b + 1, 2)):
        expected = float(wigner.clebsch_gordan(*halves(a, b, c, m, n, m + n)))
        assert su2.clebsch_gordan(a, m, b, n, c) == pytest.approx(expected, abs=1e-14)


@pytest.mark.parametrize(
    "spins", [(2, 1, 3, 2, 2, 4, 4, 1, 3), (1, 1, 2, 2, 2, 0, 3, 1, 2), (200, 1, 201, 2, 2, 2, 202, 1, 201)]
)
def test_nine_j_against_sympy(spins):
    expected = float(wigner.wigner_9j(*halves(*spins), prec=80))
    assert expected != 0
    assert su2.nine_j(*spins) == pytest.approx(expected, rel=1e-12)
