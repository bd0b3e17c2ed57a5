"""The groups: a fusion rule, irrep dimensions and coupling coefficients.

An irrep is a tuple of integers: the charges, or (2 j,) for SU(2). Its states are numbered from 0, which
has the highest Sz. A tensor operator O of rank k is kept as reduced matrix elements E[j', j], defined by

    <j' m'| O_μ |j m> = <j m, k μ | j' m'> E[j', j].
"""

import math
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Protocol

import numpy as np

from erm_gpu.symmetry import su2

Irrep = tuple[int, ...]


class Group(Protocol):
    def __hash__(self) -> int: ...

    @property
    def name(self) -> str: ...

    @property
    def trivial(self) -> Irrep: ...

    @property
    def abelian(self) -> "Abelian":
        """The subgroup whose charges label the states within irreps."""

    def fuse(self, a: Irrep, b: Irrep) -> tuple[Irrep, ...]:
        """The irreps in a ⊗ b."""

    def dual(self, a: Irrep) -> Irrep: ...

    def dimension(self, a: Irrep) -> int: ...

    def charge(self, a: Irrep, m: int) -> Irrep:
        """The charge of state m of `a` under `abelian`."""

    def couple(self, a: Irrep, m: int, b: Irrep, n: int, c: Irrep) -> tuple[int, float]:
        """The state of c that states m of a and n of b couple to, and the coefficient (maybe 0)."""

    def uncouple(self, a: Irrep, b: Irrep, n: int, c: Irrep, total: int) -> int | None:
        """The state of a that couples with state n of b to state `total` of c, if there is one."""

    def recouple(self, ket: tuple[Irrep, ...], rank: tuple[Irrep, ...], bra: tuple[Irrep, ...]) -> float:
        """The reduced element of [A ⊗ B] in units of those of A and B. Each triple is (A, B, total)."""

    def adjoint_factor(self, bra: Irrep, ket: Irrep) -> float:
        """f in (O†)[bra, ket] = f O[ket, bra]†."""

    def adjoint_sign(self, a: Irrep, b: Irrep, c: Irrep) -> int:
        """The sign in [A ⊗ B]† = ±[A† ⊗ B†], for ranks a and b coupled to c."""


@dataclass(frozen=True)
class Abelian:
    """A product of U(1) (modulus 0) and Z_n factors; with no factors, no symmetry."""

    moduli: tuple[int, ...] = ()

    @property
    def name(self) -> str:
        return " x ".join(f"Z{n}" if n else "U(1)" for n in self.moduli) or "none"

    @property
    def trivial(self) -> Irrep:
        return (0,) * len(self.moduli)

    @property
    def abelian(self) -> "Abelian":
        return self

    def fuse(self, a: Irrep, b: Irrep) -> tuple[Irrep, ...]:
        return _added(a, b, self.moduli)

    def dual(self, a: Irrep) -> Irrep:
        return tuple([-x % n if n else -x for x, n in zip(a, self.moduli)])

    def dimension(self, a: Irrep) -> int:
        return 1

    def charge(self, a: Irrep, m: int) -> Irrep:
        return a

    def couple(self, a: Irrep, m: int, b: Irrep, n: int, c: Irrep) -> tuple[int, float]:
        return 0, 1.0

    def uncouple(self, a: Irrep, b: Irrep, n: int, c: Irrep, total: int) -> int | None:
        return 0

    def recouple(self, ket: tuple[Irrep, ...], rank: tuple[Irrep, ...], bra: tuple[Irrep, ...]) -> float:
        return 1.0

    def adjoint_factor(self, bra: Irrep, ket: Irrep) -> float:
        return 1.0

    def adjoint_sign(self, a: Irrep, b: Irrep, c: Irrep) -> int:
        return 1


@dataclass(frozen=True)
class SU2:
    name = "SU(2)"
    trivial = (0,)
    abelian = Abelian((0,))

    def fuse(self, a: Irrep, b: Irrep) -> tuple[Irrep, ...]:
        return _triangle(a[0], b[0])

    def dual(self, a: Irrep) -> Irrep:
        return a

    def dimension(self, a: Irrep) -> int:
        return a[0] + 1

    def charge(self, a: Irrep, m: int) -> Irrep:
        return (a[0] - 2 * m,)

    def couple(self, a: Irrep, m: int, b: Irrep, n: int, c: Irrep) -> tuple[int, float]:
        ma, mb = a[0] - 2 * m, b[0] - 2 * n
        return (c[0] - ma - mb) // 2, su2.clebsch_gordan(a[0], ma, b[0], mb, c[0])

    def uncouple(self, a: Irrep, b: Irrep, n: int, c: Irrep, total: int) -> int | None:
        m = (a[0] + b[0] - c[0]) // 2 + total - n
        return m if 0 <= m <= a[0] else None

    def recouple(self, ket: tuple[Irrep, ...], rank: tuple[Irrep, ...], bra: tuple[Irrep, ...]) -> float:
        return _recouple(*(irrep[0] for irrep in (*ket, *rank, *bra)))

    def adjoint_factor(self, bra: Irrep, ket: Irrep) -> float:
        return (-1) ** ((bra[0] - ket[0]) // 2 % 2) * math.sqrt((ket[0] + 1) / (bra[0] + 1))

    def adjoint_sign(self, a: Irrep, b: Irrep, c: Irrep) -> int:
        return -1 if (a[0] + b[0] - c[0]) % 4 else 1


@lru_cache(maxsize=1 << 16)
def _recouple(j: int, s: int, total: int, k: int, r: int, rank: int, j2: int, s2: int, total2: int) -> float:
    symbol = su2.nine_j(j, s, total, k, r, rank, j2, s2, total2)
    return math.sqrt((total + 1) * (rank + 1) * (j2 + 1) * (s2 + 1)) * symbol


@cache
def coupling_tensor(group: Group, a: Irrep, b: Irrep, c: Irrep) -> np.ndarray:
    """All coefficients <a m, b n | c M> as an array [m, n, M]; for small irreps."""
    tensor = np.zeros([group.dimension(irrep) for irrep in (a, b, c)])
    for m, n in np.ndindex(tensor.shape[:2]):
        total, value = group.couple(a, m, b, n, c)
        if value:
            tensor[m, n, total] = value
    return tensor


@lru_cache(maxsize=1 << 14)
def _added(a: Irrep, b: Irrep, moduli: tuple[int, ...]) -> tuple[Irrep, ...]:
    return (tuple([(x + y) % n if n else x + y for x, y, n in zip(a, b, moduli)]),)


@lru_cache(maxsize=1 << 14)
def _triangle(a: int, b: int) -> tuple[Irrep, ...]:
    return tuple([(c,) for c in range(abs(a - b), a + b + 1, 2)])
