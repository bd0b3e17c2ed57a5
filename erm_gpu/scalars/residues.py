"""Exact numbers modulo random primes, by a map that respects sums and products.

An algebraic number becomes a root of its minimal polynomial, and primes are drawn until there is one. A
symbol or a transcendental number becomes a random residue. No such map can raise the rank of a matrix.
"""

import math
import random
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache

from erm_gpu.scalars import algebraic
from erm_gpu.scalars.exact import Exact, ExactNumber, NotExactError, from_atom, rational_sqrt, root_of_unity
from erm_gpu.scalars.monomials import Atom, Monomial, Rational, monomials_within, tidy, value_in

_RAREST = 1 << 17
"""At least one prime in so many must serve. That leaves some hundreds to draw from."""


class UnluckyPrimeError(Exception):
    """One prime divides a number that is not zero."""


@dataclass(frozen=True)
class Generators:
    """What some exact numbers are made of, beside the rationals."""

    order: int = 4
    """Of the root of unity whose powers give all the others. It includes i."""
    radicands: tuple[int, ...] = ()
    """Coprime numbers, of which each radicand is a product."""
    algebraic: tuple[Atom, ...] = ()
    unknowns: tuple[tuple[Atom, int], ...] = ()
    """Each symbol or transcendental number, with the common denominator of its exponents."""

    @cached_property
    def free_radicands(self) -> list[int]:
        """Those whose roots are no sums of the roots of unity."""
        return [x for x in self.radicands if self.order % (8 if x == 2 else x) and math.isqrt(x) ** 2 != x]

    @property
    def rarity(self) -> int:
        """About one in so many primes has all the square roots and roots of unity."""
        return self.order // 4 << len(self.free_radicands)

    @property
    def is_rational(self) -> bool:
        """Whether the numbers are fractions, or have fractions for their real and imaginary parts."""
        return self == Generators()

    def check(self) -> None:
        if self.rarity > _RAREST:
            raise NotExactError(
                f"it has too many unrelated square roots ({len(self.free_radicands)}) or too high a root of "
                f"unity (of order {self.order}) to find primes that have them all"
            )


def generators_of(values: Iterable[ExactNumber]) -> Generators:
    order, radicands, roots = 4, set[int](), set[Atom]()
    unknowns: dict[Atom, int] = {}
    for value in {value for value in values if isinstance(value, Exact)}:
        for radicand, phase, powers in monomials_within(value.terms, exponents=False):
            order = math.lcm(order, phase.denominator)
            radicands.add(radicand)
            for atom, exponent in powers:
                if atom.kind == "algebraic":
                    roots.add(atom)
                elif atom.kind != "inverse":
                    unknowns[atom] = math.lcm(unknowns.get(atom, 1), exponent.denominator)
    # A prime of the order has its root among the sums of roots of unity, so it is split off.
    small = (
        [p for p in _prime_factors(order) if any(x % p == 0 for x in radicands)] if order < 1 << 32 else []
    )
    base = _coprime_base([*small, *radicands])
    return Generators(order, base, tuple(sorted(roots, key=repr)), tuple(sorted(unknowns.items(), key=repr)))


def draw(seed: int, attempt: int, generators: Generators = Generators()) -> tuple[int, ...]:
    """Two distinct random primes of 31 bits, modulo which every generator has an image."""
    generators.check()
    rng, found, step = random.Random(f"{seed}/{attempt}"), set[int](), generators.order
    while len(found) < 2:
        p = rng.randrange(2**30 + 1 + -(2**30) % step, 2**31, step)
        squares = all(_is_square(x, p) for x in generators.free_radicands)
        if squares and is_prime(p) and (not generators.algebraic or _Images(generators, p).roots is not None):
            found.add(p)
    return tuple(sorted(found))


class Residues:
    """The field of integers modulo each of `primes` at once.

    The images depend on nothing but the arguments.
    """

    def __init__(self, generators: Generators, primes: tuple[int, ...]):
        self.primes, self.modulus = primes, math.prod(primes)
        self._images = [_Images(generators, p) for p in primes]
        self._lifts = [self.modulus // p * pow(self.modulus // p, -1, p) for p in primes]
        self._monomials: dict[Monomial, int] = {}

    def rational(self, value: Rational) -> int:
        if value.denominator == 1:
            return value.numerator % self.modulus
        return value.numerator * self.inverse(value.denominator) % self.modulus

    def monomial(self, monomial: Monomial) -> int:
        if monomial not in self._monomials:
            value = sum(lift * images.of(monomial) for lift, images in zip(self._lifts, self._images))
            for atom, exponent in monomial.powers:
                if atom.kind == "inverse":
                    value *= pow(self.inverse(value_in(self, atom.argument)), int(exponent), self.modulus)
            self._monomials[monomial] = value % self.modulus
        return self._monomials[monomial]

    def reduce(self, value: int) -> int:
        return value % self.modulus

    def inverse(self, value: int) -> int:
        if math.gcd(value, self.modulus) > 1:
            raise UnluckyPrimeError
        return pow(value, -1, self.modulus)


class _Images:
    """The generators modulo one prime."""

    def __init__(self, generators: Generators, p: int):
        self.generators, self.p = generators, p
        self.denominators = dict(generators.unknowns)

    def of(self, monomial: Monomial) -> int:
        """All of a monomial but its denominators."""
        p, rest = self.p, monomial.radicand
        value = pow(self.unity, int(monomial.phase * self.generators.order), p) if monomial.phase else 1
        for radicand in self.generators.radicands:
            while rest % radicand == 0:
                rest, value = rest // radicand, value * self.square_roots[radicand] % p
        for atom, exponent in monomial.powers:
            if atom.kind == "algebraic":
                assert self.roots is not None
                value *= pow(self.roots[atom], int(exponent), p)
            elif atom.kind != "inverse":
                image = random.Random(f"{p}/{atom}").randrange(2, p)
                value *= pow(image, int(exponent * self.denominators[atom]), p)
        return value % p

    @cached_property
    def unity(self) -> int:
        order, p = self.generators.order, self.p
        candidates = (pow(a, (p - 1) // order, p) for a in range(2, p))
        return next(x for x in candidates if all(pow(x, order // q, p) != 1 for q in _prime_factors(order)))

    @cached_property
    def square_roots(self) -> dict[int, int]:
        free = self.generators.free_radicands
        return {
            x: _square_root(x, self.p) if x in free else self._gauss_sum(x) for x in self.generators.radicands
        }

    def _gauss_sum(self, q: int) -> int:
        """√q as a sum of roots of unity, which fixes its sign."""
        p, order = self.p, self.generators.order
        if math.isqrt(q) ** 2 == q:
            return math.isqrt(q)
        if q == 2:
            return (pow(self.unity, order // 8, p) + pow(self.unity, -order // 8, p)) % p
        total = sum(pow(self.unity, order // q * k * k, p) for k in range(q))
        return total * (1 if q % 4 == 1 else pow(self.unity, -order // 4, p)) % p

    @cached_property
    def roots(self) -> dict[Atom, int] | None:
        """The algebraic atoms, so chosen that all relations hold; None if p has no such roots."""
        generators, p = self.generators, self.p
        known = [(root_of_unity(generators.order), self.unity)]
        known += [(rational_sqrt(x), self.square_roots[x]) for x in generators.free_radicands]
        steps = algebraic.tower(
            (*(x for x, _ in known), *(from_atom(*atom) for atom in generators.algebraic))
        )
        theta, found = sum(step.weight * image for step, (_, image) in zip(steps, known)), {}
        for atom, step in zip(generators.algebraic, steps[len(known) :]):
            roots = algebraic.roots_modulo(step.polynomial, p)
            fitting = [x for x in roots if x and not _at(step.primitive, theta + step.weight * x, p)]
            if not fitting:
                return None
            found[atom], theta = fitting[0], theta + step.weight * fitting[0]
        return found


def is_prime(n: int) -> bool:
    """Miller and Rabin's test, with bases that make it certain for odd n of 31 bits."""
    twos = ((n - 1) & (1 - n)).bit_length() - 1
    odd = (n - 1) >> twos
    return all(
        pow(a, odd, n) == 1 or any(pow(a, odd << k, n) == n - 1 for k in range(twos)) for a in (2, 7, 61)
    )


def _is_square(x: int, p: int) -> bool:
    """Jacobi's symbol, which for a prime p says whether x is a square that is not zero."""
    x, sign = x % p, True
    while x:
        while x % 2 == 0:
            x, sign = x // 2, sign ^ (p % 8 in (3, 5))
        x, p, sign = p % x, x, sign ^ (x % 4 == p % 4 == 3)
    return sign and p == 1


def _square_root(x: int, p: int) -> int:
    """Cipolla's method: (a + √(a² - x))^((p + 1) / 2), for an a that makes a² - x no square."""
    a = next(a for a in range(p) if pow(a * a - x, (p - 1) // 2, p) == p - 1)
    square, result, base = a * a - x, (1, 0), (a, 1)
    for bit in bin((p + 1) // 2)[2:]:
        for u, v in [result, base][: 1 + int(bit)]:
            result = (result[0] * u + result[1] * v * square) % p, (result[0] * v + result[1] * u) % p
    return min(result[0], p - result[0])


def _at(polynomial: algebraic.Polynomial, x: int, p: int) -> int:
    value = 0
    for coefficient in polynomial:
        value = (value * x + coefficient) % p
    return value


def _prime_factors(n: int) -> list[int]:
    found, divisor = [], 2
    while divisor * divisor <= n:
        if n % divisor == 0:
            found.append(divisor)
            while n % divisor == 0:
                n //= divisor
        divisor += 1
    return found + [n] * (n > 1)


def _coprime_base(numbers: Iterable[int]) -> tuple[int, ...]:
    base, pending = set[int](), sorted(set(numbers))
    while pending:
        number = pending.pop()
        if number == 1 or number in base:
            continue
        other = next((x for x in base if math.gcd(x, number) > 1), None)
        if other is None:
            base.add(number)
        else:
            base.remove(other)
            common = math.gcd(other, number)
            pending += [common, other // common, number // common]
    return tuple(sorted(base))


@lru_cache(maxsize=256)
def fixed_field(generators: Generators, index: int = 0) -> Residues:
    """One prime that is the same in every run, for questions about a single small matrix."""
    return Residues(generators, draw(0, index, generators)[:1])


def small_fraction(residue: int, prime: int) -> Rational | None:
    """The fraction with this residue whose numerator and denominator are below √(prime / 2), or None."""
    a, b, previous, denominator = prime, residue % prime, 0, 1
    while 2 * b * b > prime:
        a, b, previous, denominator = b, a % b, denominator, previous - a // b * denominator
    return tidy(Fraction(b, denominator)) if 2 * denominator**2 < prime else None
