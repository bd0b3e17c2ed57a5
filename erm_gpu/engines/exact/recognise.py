"""Finding the rational numbers behind floating-point terms.

Only the range of a matrix matters, so it is brought to echelon form, where weights and irrational
prefactors have dropped out. Ladder operators become rational once the states of each site are rescaled.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache, reduce

import numpy as np

from erm_gpu.errors import ErmError
from erm_gpu.hamiltonian.local import EPS
from erm_gpu.hamiltonian.term import Term
from erm_gpu.linalg.echelon import echelon
from erm_gpu.linalg.rational import rational_echelon

Number = tuple[Fraction, Fraction]
"""A real and an imaginary part."""

_CHANCE = 4e-6
"""The largest probability that an irrational number lies as near to as simple a fraction."""

SCALINGS: dict[str, Callable[[int, int], int]] = {
    "none": lambda dim, state: 1,
    "spin": lambda dim, state: math.comb(dim - 1, state),
    "boson": lambda dim, state: math.factorial(state),
}
"""The squared length of the basis vector that stands for each state of a site."""


class NotRationalError(ErmError):
    """A term that the exact engine cannot take."""


@dataclass(frozen=True, eq=False)
class Rational:
    """An array, as its distinct numbers and an index into them for each entry."""

    numbers: tuple[Number, ...]
    index: np.ndarray


@dataclass(frozen=True, eq=False)
class ExactTerm:
    """Rows that a ground state must be annihilated by, or else a sum of products."""

    rows: Rational | None = None
    products: tuple[tuple[Number, dict[int, Rational]], ...] = ()


@dataclass(frozen=True, eq=False)
class RationalTerms:
    scaling: str
    terms: dict[bytes, ExactTerm]
    """By the key of the term's operator."""


def lengths(scaling: str, dim: int) -> np.ndarray:
    return np.array([math.exp(math.log(SCALINGS[scaling](dim, state)) / 2) for state in range(dim)])


def recognise(terms: Sequence[Term]) -> RationalTerms:
    """All terms in one scaling of the sites, or `NotRationalError` for the term that stops the best one."""
    distinct: dict[bytes, Term] = {}
    for term in terms:
        if term.norm:
            distinct.setdefault(term.operator.key, term)
    largest = max((dim for term in distinct.values() for dim in term.operator.dims), default=1)
    stopped: list[Term] = []
    for scaling in list(SCALINGS) if 2 < largest <= 64 else ["none"]:
        found = {}
        for key, term in distinct.items():
            exact = _products(term, scaling) if term.matrix is None else _range(term, scaling)
            if exact is None:
                stopped.append(term)
                break
            found[key] = exact
        else:
            return RationalTerms(scaling, found)
    raise NotRationalError(
        f"{max(stopped, key=lambda term: term.index).label} is not rational within its rounding error, so "
        "the exact engine cannot take it. Give its entries as Fractions, or use method='dense'."
    )


def _range(term: Term, scaling: str) -> ExactTerm | None:
    scale = reduce(np.kron, [lengths(scaling, dim) for dim in term.operator.dims])
    if term.operator.fractions is not None and np.all(scale == 1):
        rows = rational_echelon(term.operator.fractions)
        numbers: dict[Fraction, int] = {}
        index = np.array([numbers.setdefault(x, len(numbers)) for x in rows.flat], int).reshape(rows.shape)
        return ExactTerm(Rational(tuple((Fraction(x), Fraction(0)) for x in numbers), index))
    _, pivots = echelon(term.constraint.dense().T, max(term.noise, 1e-6))
    # The coarse tolerance only fixes the rank, which is clear for a projector. This keeps every digit.
    rows = term.constraint.dense()[pivots]
    rows = np.linalg.solve(rows[:, pivots], rows)
    ratio = scale / scale[pivots, None]
    exact = _rational(rows * ratio, term.noise * np.maximum(ratio, 1))
    return None if exact is None else ExactTerm(exact)


def _products(term: Term, scaling: str) -> ExactTerm | None:
    operator = term.operator
    noise = 16 * operator.rounding
    known: dict[bytes, tuple[complex, Rational | None]] = {}
    weights, products = [], []
    for weight, factors in operator.products:
        exact = {}
        for position, factor in factors.items():
            if factor.tobytes() not in known:
                scale = lengths(scaling, len(factor))
                scaled = factor * scale / scale[:, None]
                unit = scaled.flat[np.argmax(np.abs(scaled) > 0.73 * np.abs(scaled).max())]
                known[factor.tobytes()] = unit, _rational(scaled / (unit or 1), noise)
            unit, found = known[factor.tobytes()]
            if found is None:
                return None
            weight, exact[position] = weight * unit, found
        weights.append(weight)
        products.append(exact)
    reference, numbers = max(weights, key=abs), []
    for weight in weights:
        # A product of many projectors has a power of two for its weight.
        power = math.frexp(abs(weight / reference))[1]
        ratio = _rational(np.array([weight / reference * 2.0**-power]), noise + len(operator.dims) * EPS)
        if ratio is None:
            return None
        real, imaginary = ratio.numbers[0]
        numbers.append((real * Fraction(2) ** power, imaginary * Fraction(2) ** power))
    return ExactTerm(products=tuple(zip(numbers, products)))


def _rational(array: np.ndarray, noise: np.ndarray | float) -> Rational | None:
    numbers: dict[Number, int] = {(Fraction(0), Fraction(0)): 0} if not np.all(np.abs(array) > noise) else {}
    index, errors = np.zeros(array.shape, int), np.broadcast_to(noise, array.shape)
    for place in zip(*np.nonzero(np.abs(array) > noise)):
        value, error = complex(array[place]), float(errors[place])
        real, imaginary = nearest(value.real, error), nearest(value.imag, error)
        if real is None or imaginary is None:
            return None
        index[place] = numbers.setdefault((real, imaginary), len(numbers))
    return Rational(tuple(numbers), index)


@lru_cache(maxsize=4096)
def nearest(value: float, noise: float) -> Fraction | None:
    """The simple fraction or short decimal, or the reciprocal of one, that `value` is within `noise`."""
    exact = Fraction(value)

    def convincing(fraction: Fraction, density: float) -> bool:
        error = abs(float(fraction - exact))
        return error <= noise and density * max(error, noise / 32) < _CHANCE

    if abs(value) <= noise:
        return Fraction(0)
    for limit in (12, 1000, 100_000):
        if convincing(fraction := exact.limit_denominator(limit), fraction.denominator**2):
            return fraction
    for digits in range(1, 10):
        if convincing(fraction := round(exact, digits), 10**digits):
            # 1/(1 + 1e-9) is within rounding of 1 - 1e-9 too; either is as good as the input says.
            return fraction
        if (inverse := round(1 / exact, digits)) and convincing(1 / inverse, 10**digits / value**2):
            return 1 / inverse
    return None
