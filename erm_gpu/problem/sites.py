"""The kinds of site."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction


@dataclass(frozen=True)
class Site:
    """One site. These four fields are all that a saved run keeps of it."""

    kind: str
    dimension: int
    charges: Mapping[str, tuple[Fraction, ...]] = field(default_factory=dict, hash=False)
    """Additive quantum numbers of each basis state, by name ("Sz", "N"), which a Hamiltonian may conserve."""
    parity: tuple[int, ...] | None = None
    """The fermion parity (0 or 1) of each basis state; None for a site with no fermions."""


def spin_of_dimension(dimension: int) -> Site:
    """What a bare dimension stands for: a spin whose basis state 0 has the highest Sz."""
    sz = tuple(Fraction(dimension - 1 - 2 * state, 2) for state in range(dimension))
    return Site("spin", dimension, {"Sz": sz})
