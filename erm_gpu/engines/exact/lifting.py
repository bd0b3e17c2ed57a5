"""Floating-point values for the residues in the exact engine's rules T_l."""

from collections.abc import Sequence

import numpy as np

from erm_gpu.engines.exact.primes import Ring
from erm_gpu.engines.exact.rows import Rows
from erm_gpu.errors import AmbiguousRankError
from erm_gpu.plan.plan import Plan
from erm_gpu.runtime.store import Store


class TooMuchWorkError(AmbiguousRankError):
    """The entries can be found, but a dense solve is likely to give the states sooner."""


def lift(
    plan: Plan, rules: Sequence[Rows], ring: Ring, residues: np.ndarray, store: Store, patient: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """The logarithms of the absolute values that distinct `residues` of `rules` stand for, and the phases."""
    fractions = [ring.lift(residue) for residue in residues.tolist()]
    if None in fractions:
        raise AmbiguousRankError("The exact coefficients are not small real fractions.")
    values = np.array(fractions, float)
    return np.log(np.abs(values)), np.sign(values)
