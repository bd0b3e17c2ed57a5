"""Arithmetic modulo a product of primes.

One pass modulo N = p q is a pass modulo p and one modulo q. A pivot that is zero modulo only one of them has
no inverse, so the primes cannot disagree unnoticed. Residues are kept in Montgomery form, x 2^64 mod N.
"""

import math
import random
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property


class UnluckyPrimeError(Exception):
    """One prime divides a number that the other does not."""


def draw(seed: int, attempt: int) -> tuple[int, ...]:
    """Two distinct random primes of 31 bits, each 1 modulo 4 so that -1 has a square root."""
    rng, found = random.Random(f"{seed}/{attempt}"), set[int]()
    while len(found) < 2:
        candidate = rng.randrange(2**30 + 1, 2**31, 4)
        if _is_prime(candidate):
            found.add(candidate)
    return tuple(sorted(found))


def _is_prime(n: int) -> bool:
    """Miller and Rabin's test, with bases that make it certain for odd n of 31 bits."""
    twos = ((n - 1) & (1 - n)).bit_length() - 1
    odd = (n - 1) >> twos
    return all(
        pow(a, odd, n) == 1 or any(pow(a, odd << k, n) == n - 1 for k in range(twos)) for a in (2, 7, 61)
    )


@dataclass(frozen=True)
class Ring:
    primes: tuple[int, ...]

    @cached_property
    def modulus(self) -> int:
        return math.prod(self.primes)

    @cached_property
    def constants(self) -> tuple[int, int, int, int]:
        """N, 1/N modulo 2^64, and 2^64 and 2^192 modulo N."""
        n = self.modulus
        return n, pow(n, -1, 2**64), pow(2, 64, n), pow(2, 192, n)

    @cached_property
    def _imaginary_unit(self) -> int:
        total = 0
        for p in self.primes:
            root = next(r for a in range(2, p) if (r := pow(a, (p - 1) // 4, p)) ** 2 % p == p - 1)
            others = self.modulus // p
            total += root * others * pow(others, -1, p)
        return total

    def residue(self, real: Fraction, imaginary: Fraction) -> int:
        value = self._of(real) + (self._of(imaginary) * self._imaginary_unit if imaginary else 0)
        return (value << 64) % self.modulus

    def _of(self, fraction: Fraction) -> int:
        if math.gcd(fraction.denominator, self.modulus) > 1:
            raise UnluckyPrimeError
        return fraction.numerator * pow(fraction.denominator, -1, self.modulus)

    def lift(self, residue: int) -> Fraction | None:
        """The small fraction with this residue modulo the first prime, if the other prime confirms it."""
        value = residue * pow(2, -64, self.modulus)
        p = self.primes[0]
        a, b, previous, denominator = p, value % p, 0, 1
        while 2 * b * b > p:
            a, b, previous, denominator = b, a % b, denominator, previous - a // b * denominator
        if 2 * denominator**2 > p or (b - value * denominator) % self.modulus:
            return None
        return Fraction(b, denominator)
