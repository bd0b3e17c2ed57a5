"""Finding the exact number that a float stands for.

A float is taken for a number only if it lies within its own error of it, and if so few numbers are as simple
that the match cannot be chance.
"""

import cmath
import math
from collections.abc import Iterator
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np

from erm_gpu.scalars.exact import (
    ExactNumber,
    I,
    approximate,
    from_atom,
    rational_sqrt,
    reciprocal,
    root_of_unity,
    terms_of,
)
from erm_gpu.scalars.monomials import HALF, Rational, tidy

_CHANCE = 4e-6
"""The largest probability that an unrelated number lies as near to as simple a one."""
_LARGEST_ORDER = 720
"""Of a root of unity."""
_QUADRATIC = 24
"""The largest of the two leading coefficients of a quadratic equation that is tried."""
_RELATED = 8
"""So many unknowns are tried as the source of a new one."""
_EPS = 2.0**-52


@lru_cache(maxsize=1 << 14)
def recognise(value: complex, error: float, thorough: bool = True) -> ExactNumber | None:
    """The simple number within `error` of `value`, if there is one.

    These are fractions, their square roots, roots of unity and products of those. With `thorough`, also the
    roots of small quadratic equations and the cosines of simple angles.
    """
    if abs(value) <= error:
        return 0
    if not 1e-150 < abs(value) < 1e150:
        return None
    real = _real(value.real, error, thorough)
    if real is not None and (imaginary := _real(value.imag, error, thorough)) is not None:
        return real + imaginary * I if imaginary else real
    if abs(value.imag) > error and (phase := _phase(value, error)) is not None:
        size = _real(abs(value), error, thorough)
        return None if size is None else size * phase
    return None


def recognise_weight(value: complex, rounding: float = _EPS) -> ExactNumber | None:
    """The same for a number that is good to two roundings, and may hold any power of two or of ten."""
    value = value if value.imag else float(value.real)
    if rounding == _EPS and isinstance(value, float) and value:
        if (math.frexp(value)[0] * 2**12).is_integer() or (value.is_integer() and abs(value) < 2**48):
            return tidy(Fraction(value))
        if abs(float(short := f"{value:.3e}") - value) <= _EPS * abs(value):
            return tidy(Fraction(short))
    return recognise(value, 2 * rounding * abs(value), thorough=False)


def is_plain(value: complex) -> bool:
    """Whether both parts of a float are small integers, halves or the like, and so no roundings."""
    return all((x * 256).is_integer() and abs(x) < 256 for x in (float(value.real), float(value.imag)))


def is_delicate(number: Any) -> bool:
    """Whether an exact number would be taken for a simpler one once it is a float."""
    if all(weight.denominator < 10**12 for _, weight in terms_of(number)):
        return False
    value = approximate(number)
    simpler = recognise(value, 16 * _EPS * abs(value), False)
    return simpler is not None and bool(simpler - number)


def nearest_fraction(value: float, error: float) -> Rational | None:
    """The simple fraction or short decimal, or the reciprocal of one, that `value` is within `error` of."""

    def convincing(candidate: float, density: float) -> bool:
        distance = abs(candidate - value)
        return distance <= error and density * max(distance, error / 32) < _CHANCE

    if abs(value) <= error:
        return 0
    for numerator, denominator in _convergents(value, 100_000):
        if convincing(numerator / denominator, denominator**2):
            return tidy(Fraction(numerator, denominator))
    for digits in range(1, 10):
        # 1/(1 + 1e-9) is within rounding of 1 - 1e-9 too; either is as good as the input says.
        if convincing(round(value, digits), 10**digits):
            return round(Fraction(value), digits)
        if (inverse := round(1 / value, digits)) and convincing(1 / inverse, 10**digits / value**2):
            return 1 / round(1 / Fraction(value), digits)
    # A tiny or huge number is known to as many digits as any other.
    if abs(float(short := f"{value:.3e}") - value) <= error < 1e-4 * _CHANCE * abs(value):
        return tidy(Fraction(short))
    return None


class Unknowns:
    """Floats that were not recognised. Those that are equal or simply related share one unknown."""

    def __init__(self) -> None:
        self.values: list[complex] = []
        self._seen: dict[str, list[tuple[complex, float, ExactNumber]]] = {}
        self.errors: list[float] = []

    def number(self, value: complex, error: float) -> ExactNumber:
        value = value if abs(value.imag) > error else value.real
        similar = self._seen.setdefault(f"{abs(value):.7e}", [])
        for other, other_error, number in similar:
            for sign in (1, -1):
                if abs(value - sign * other) <= error + other_error:
                    return sign * number
        number = self._related(value, error / abs(value))
        if number is None:
            self.values.append(value)
            self.errors.append(error / abs(value))
            number = from_atom("float", value)
        similar.append((value, error, number))
        return number

    def _related(self, value: complex, relative: float) -> Any:
        for known, known_error in zip(self.values[:_RELATED], self.errors):
            for exponent in (1, -1, 2, -2) if 1e-70 < abs(known) < 1e70 else ():
                ratio = value / known**exponent
                factor = recognise(ratio, abs(ratio) * (relative + abs(exponent) * known_error), False)
                if factor and 1e-2 < abs(ratio) < 1e2 and _is_short(factor):
                    return factor * from_atom("float", known, exponent)
        return None


def _is_short(number: Any) -> bool:
    weights = [weight for _, weight in number.terms] if hasattr(number, "terms") else [number]
    return all(weight.denominator <= 100 for weight in weights)


def _convergents(value: float, limit: int) -> Iterator[tuple[int, int]]:
    """Those of the continued fraction, as far as this denominator."""
    top, bottom = value.as_integer_ratio()
    numerators, denominators = (0, 1), (1, 0)
    while bottom:
        whole, top, bottom = top // bottom, bottom, top % bottom
        numerators = numerators[1], numerators[0] + whole * numerators[1]
        denominators = denominators[1], denominators[0] + whole * denominators[1]
        if denominators[1] > limit:
            return
        yield numerators[1], denominators[1]


def _real(value: float, error: float, thorough: bool) -> Any:
    if (fraction := nearest_fraction(value, error)) is not None:
        return fraction
    square, spread = value * value, 2 * abs(value) * error
    for numerator, denominator in _convergents(square, 10_000):
        if numerator and abs(numerator / denominator - square) <= spread < _CHANCE / denominator**2 / 100:
            return rational_sqrt(Fraction(numerator, denominator)) * (1 if value > 0 else -1)
    if not thorough or not 1e-3 < abs(value) < 1e3 or error > 1e-12:
        return None
    return _quadratic(value, error) or _cosine(value, error)


def _quadratic(value: float, error: float) -> Any:
    a, b = np.arange(1, _QUADRATIC + 1)[:, None], np.arange(-4 * _QUADRATIC, 4 * _QUADRATIC + 1)
    rest = a * value**2 + b * value
    for row, column in np.argwhere(np.abs(rest - rest.round()) <= np.abs(2 * a * value + b) * error)[
        :1
    ].tolist():
        first, second, third = row + 1, int(b[column]), -round(rest[row, column])
        sign = 1 if 2 * first * value + second > 0 else -1
        root = (sign * rational_sqrt(second**2 - 4 * first * third) - second) * Fraction(1, 2 * first)
        return root if abs(complex(root) - value) <= 2 * error else None
    return None


def _cosine(value: float, error: float) -> Any:
    """A cosine, twice one, or the reciprocal of either: an echelon form divides by the largest entry."""
    for inverted, (x, spread) in enumerate([(value, error), (1 / value, error / value**2)]):
        for factor in (1, 2):
            if abs(x) < factor:
                turns = Fraction(math.acos(x / factor) / (2 * math.pi)).limit_denominator(_LARGEST_ORDER // 3)
                if abs(factor * math.cos(2 * math.pi * turns) - x) <= spread + 4 * _EPS and turns % HALF:
                    up = root_of_unity(turns.denominator, turns.numerator)
                    cosine = (up + reciprocal(up)) * Fraction(factor, 2)
                    return reciprocal(cosine) if inverted else cosine
    return None


def _phase(value: complex, error: float) -> Any:
    turns = Fraction(cmath.phase(value) / (2 * math.pi)).limit_denominator(_LARGEST_ORDER)
    # The angle itself was rounded before its exponential was taken.
    spread = error / abs(value) + 4 * _EPS
    if (
        abs(cmath.phase(value) - 2 * math.pi * turns) <= spread < _CHANCE / turns.denominator**2
        and turns % HALF
    ):
        return root_of_unity(turns.denominator, turns.numerator)
    return None
