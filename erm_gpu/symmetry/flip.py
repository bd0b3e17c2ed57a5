"""Sz together with the spin flip, the group O(2). The blocks of Sz and -Sz are then one block.

Only the dense engine's steps use it. Everything that a user sees is unfolded to the U(1) of Sz.
"""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise, product

from erm_gpu.symmetry.groups import Abelian, Irrep
from erm_gpu.symmetry.symmetry import Symmetry

EVEN, ODD = (0,), (-1,)
"""The irreps of charge 0. Any other, (q,), has the charges q and -q, which the flip exchanges."""


@dataclass(frozen=True)
class O2:
    name = "O(2)"
    trivial = EVEN
    abelian = Abelian((0,))

    def fuse(self, a: Irrep, b: Irrep) -> tuple[Irrep, ...]:
        if a <= EVEN and b <= EVEN:
            return (EVEN if a == b else ODD,)
        if a <= EVEN or b <= EVEN:
            return (max(a, b),)
        return (ODD, EVEN, (2 * a[0],)) if a == b else ((abs(a[0] - b[0]),), (a[0] + b[0],))

    def dual(self, a: Irrep) -> Irrep:
        return a

    def dimension(self, a: Irrep) -> int:
        return 2 if a > EVEN else 1

    def charge(self, a: Irrep, m: int) -> Irrep:
        return (_charge(a, m),)

    def couple(self, a: Irrep, m: int, b: Irrep, n: int, c: Irrep) -> tuple[int, float]:
        total = _charge(a, m) + _charge(b, n)
        if abs(total) != _charge(c, 0):
            return 0, 0.0
        flipped = m if a > EVEN else n
        size = math.sqrt(0.5) if a > EVEN >= c else 1.0
        return int(total < 0), size * (self.adjoint_sign(a, b, c) if flipped else 1)

    def uncouple(self, a: Irrep, b: Irrep, n: int, c: Irrep, total: int) -> int | None:
        rest = _charge(c, total) - _charge(b, n)
        return int(rest < 0) if abs(rest) == _charge(a, 0) else None

    def recouple(self, ket: tuple[Irrep, ...], rank: tuple[Irrep, ...], bra: tuple[Irrep, ...]) -> float:
        return _recouple(self, ket, rank, bra)

    def adjoint_factor(self, bra: Irrep, ket: Irrep) -> float:
        return math.sqrt(self.dimension(ket) / self.dimension(bra))

    def adjoint_sign(self, a: Irrep, b: Irrep, c: Irrep) -> int:
        return -1 if (a, b, c).count(ODD) % 2 else 1


def _charge(a: Irrep, m: int) -> int:
    return -a[0] if m else max(a[0], 0)


@lru_cache(maxsize=1 << 16)
def _recouple(group: O2, ket: tuple[Irrep, ...], rank: tuple[Irrep, ...], bra: tuple[Irrep, ...]) -> float:
    """One matrix element, summed over the states of the parts, over its coupling coefficient."""
    for component in range(group.dimension(rank[2])):
        if (state := group.uncouple(ket[2], rank[2], component, bra[2], 0)) is not None:
            break
    assert state is not None
    element = 0.0
    for n, nu in product(range(group.dimension(ket[1])), range(group.dimension(rank[1]))):
        m = group.uncouple(ket[0], ket[1], n, ket[2], state)
        mu = group.uncouple(rank[0], rank[1], nu, rank[2], component)
        if m is not None and mu is not None:
            m2, first = group.couple(ket[0], m, rank[0], mu, bra[0])
            n2, second = group.couple(ket[1], n, rank[1], nu, bra[1])
            joins = [(ket, m, n), (rank, mu, nu), (bra, m2, n2)]
            element += (
                first * second * math.prod([group.couple(a, i, b, k, c)[1] for (a, b, c), i, k in joins])
            )
    return element / group.couple(ket[2], state, rank[2], component, bra[2])[1]


def can_flip(symmetry: Symmetry) -> bool:
    """Whether it is one U(1) whose charge falls along each site's basis, and is odd under reversing that."""
    return symmetry.group == O2.abelian and all(
        site == tuple((-q,) for (q,) in site[::-1]) and all(a > b for a, b in pairwise(site))
        for site in set(symmetry.sites)
    )


def folded(symmetry: Symmetry) -> Symmetry:
    """A U(1) that `can_flip`, with the flip added."""
    sites = {site: tuple(x for x in site if x >= EVEN) for site in set(symmetry.sites)}
    return Symmetry(
        O2(), tuple(sites[site] for site in symmetry.sites), symmetry.names, symmetry.denominators
    )


def unfolded_sizes(sizes: Mapping[Irrep, int]) -> dict[Irrep, int]:
    """How many states have each charge."""
    found: Counter[Irrep] = Counter()
    for irrep, size in sizes.items():
        for charge in {_charge(irrep, 0), -_charge(irrep, 0)}:
            found[charge,] += size
    return dict(sorted(found.items()))


def folded_sizes(sizes: Mapping[Irrep, int]) -> dict[Irrep, int]:
    """About the inverse, for an estimate: half of the states of charge 0 are taken as odd."""
    zero = sizes.get(EVEN, 0)
    return {irrep: size for irrep, size in sizes.items() if irrep > EVEN} | {
        EVEN: zero - zero // 2,
        ODD: zero // 2,
    }
