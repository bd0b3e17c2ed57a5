"""Arithmetic modulo a product of primes.

One pass modulo N = p q is a pass modulo p and one modulo q. A pivot that is zero modulo only one of them has
no inverse, so the primes cannot disagree unnoticed. Residues are kept in Montgomery form, x 2^64 mod N.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from erm_gpu.scalars.residues import small_fraction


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

    def residues(self, plain: np.ndarray) -> np.ndarray:
        """Integers in Montgomery form."""
        return (plain.astype(object) * self.constants[2] % self.modulus).astype(np.uint64)

    def lift(self, residue: int) -> Fraction | None:
        """The small fraction with this residue modulo the first prime, if the other prime confirms it."""
        value = residue * pow(2, -64, self.modulus)
        found = small_fraction(value, self.primes[0])
        if found is None or (found.numerator - value * found.denominator) % self.modulus:
            return None
        return Fraction(found)
