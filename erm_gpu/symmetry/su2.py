"""Angular-momentum coefficients from Racah's sums. Every argument is twice a spin or a projection.

The sums run over integers, so they are right to rounding for any spin. They are written with ratios of
nearby factorials, which stay short when a spin of hundreds is coupled to a small one.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache


def _ratio(above: Sequence[int], below: Sequence[int]) -> Fraction:
    """Π above! / Π below!, for arguments given doubled."""
    padding = [0] * abs(len(above) - len(below))
    top = bottom = 1
    for a, b in zip(sorted([*above, *padding])[::-1], sorted([*below, *padding])[::-1]):
        if a > b:
            top *= math.perm(a // 2, (a - b) // 2)
        elif b > a:
            bottom *= math.perm(b // 2, (b - a) // 2)
    return Fraction(top, bottom)


def _racah(above: list[int], below: list[int], terms: list[tuple[int, list[int], list[int]]]) -> float:
    """sqrt(Π above! / Π below!) Σ sign Π numerators! / Π denominators!."""
    _, first_above, first_below = terms[0]
    total = sum(sign * _ratio(a + first_below, b + first_above) for sign, a, b in terms)
    square = total**2 * _ratio(above + 2 * first_above, below + 2 * first_below)
    return math.sqrt(square) * (1 if total > 0 else -1)


def _couples(a: int, b: int, c: int) -> bool:
    return abs(a - b) <= c <= a + b and (a + b + c) % 2 == 0


@lru_cache(maxsize=1 << 18)
def clebsch_gordan(a: int, m: int, b: int, n: int, c: int) -> float:
    """<a m, b n | c m+n>, in the Condon-Shortley convention."""
    if abs(m + n) > c or not _couples(a, b, c):
        return 0.0
    terms: list[tuple[int, list[int], list[int]]] = [
        (1 - k % 4, [], [k, a + b - c - k, a - m - k, b + n - k, c - b + m + k, c - a - n + k])
        for k in range(max(0, b - c - m, a - c + n), min(a + b - c, a - m, b + n) + 1, 2)
    ]
    above = [c + a - b, c - a + b, a + b - c, c + m + n, c - m - n, a - m, a + m, b - n, b + n]
    return math.sqrt(c + 1) * _racah(above, [a + b + c + 2], terms)


@lru_cache(maxsize=1 << 16)
def six_j(a: int, b: int, c: int, d: int, e: int, f: int) -> float:
    triads = (a, b, c), (a, e, f), (d, b, f), (d, e, c)
    if not all(_couples(*triad) for triad in triads):
        return 0.0
    low, high = [sum(triad) for triad in triads], (a + b + d + e, b + c + e + f, a + c + d + f)
    terms = [
        (1 - t % 4, [t + 2], [t - x for x in low] + [y - t for y in high])
        for t in range(max(low), min(high) + 1, 2)
    ]
    return _racah([sum(triad) - 2 * x for triad in triads for x in triad], [x + 2 for x in low], terms)


def nine_j(a: int, b: int, c: int, d: int, e: int, f: int, g: int, h: int, i: int) -> float:
    total = sum(
        (-1) ** x * (x + 1) * six_j(a, b, c, f, i, x) * six_j(d, e, f, b, x, h) * six_j(g, h, i, x, a, d)
        for x in range(max(abs(a - i), abs(d - h), abs(b - f)), min(a + i, d + h, b + f) + 1, 2)
    )
    return float(total)
