"""Charges that the blocks do not carry, but whose values follow from those that they do."""

from collections.abc import Mapping
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from erm_gpu.hamiltonian.hamiltonian import Hamiltonian
from erm_gpu.symmetry.charges import site_dependent_charges
from erm_gpu.symmetry.symmetry import Charge, Symmetry


class Implied(NamedTuple):
    """offset + Σ weight · charge, over some of the blocks' charges by name."""

    offset: Fraction
    weights: dict[str, Fraction]

    def value(self, charges: Mapping[str, Fraction]) -> Fraction:
        return sum((weight * charges[name] for name, weight in self.weights.items()), self.offset)


def implied_charges(h: Hamiltonian, symmetry: Symmetry) -> dict[str, Implied]:
    """The charges that depend on the site, such as a momentum, and follow from the U(1)s of `symmetry`."""
    missing = [charge for charge in site_dependent_charges(h) if charge.name not in symmetry.names]
    known = [charge for charge in symmetry.charges if not charge.modulus] if missing else []
    found = {charge.name: _combination(charge, known) for charge in missing if known}
    return {name: implied for name, implied in found.items() if implied is not None}


def _combination(charge: Charge, known: list[Charge]) -> Implied | None:
    """The weights are fitted in floating point, and then checked exactly."""
    table = np.array([_changes(x) for x in (charge, *known)], object).T
    fitted = np.linalg.lstsq(table[:, 1:].astype(float), table[:, 0].astype(float))[0]
    weights = [Fraction(x).limit_denominator(10_000) for x in fitted.tolist()]
    if (table[:, 1:] @ np.array(weights, object) != table[:, 0]).any():
        return None
    offset = _of_state_zero(charge) - sum(w * _of_state_zero(x) for w, x in zip(weights, known))
    return Implied(offset, {x.name: w for w, x in zip(weights, known)})


def _changes(charge: Charge) -> list[Fraction]:
    """What each state of each site has more than that site's state 0."""
    return [Fraction(q - site[0], charge.denominator) for site in charge.values for q in site]


def _of_state_zero(charge: Charge) -> Fraction:
    return Fraction(sum(site[0] for site in charge.values), charge.denominator)
