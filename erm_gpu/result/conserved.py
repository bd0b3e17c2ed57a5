"""Selecting by a conserved quantity that the blocks do not carry, by diagonalizing it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from erm_gpu.engines.base.solution import Solution
from erm_gpu.errors import AmbiguousRankError, ErmError
from erm_gpu.hamiltonian.hamiltonian import Hamiltonian
from erm_gpu.measure import observe, totals
from erm_gpu.measure.residual import norms
from erm_gpu.mps.open_mps import StateBasis
from erm_gpu.plan.plan import Plan
from erm_gpu.plan.sector import SPIN
from erm_gpu.result.eigenspaces import eigenspaces
from erm_gpu.symmetry.charges import named_charge
from erm_gpu.symmetry.detect import choose_symmetry


@dataclass(frozen=True)
class _Quantity:
    """Its allowed eigenvalues are numbered by integers: twice the spin, or the charge in its own unit."""

    operator: totals.Total
    unit: int
    eigenvalue: Callable[[np.ndarray], np.ndarray]
    nearest: Callable[[np.ndarray], np.ndarray]
    conserved: bool
    """Whether every term is known to commute with it."""


def with_value(
    basis: StateBasis, solution: Solution, name: str, value: Fraction, tolerance: float
) -> StateBasis:
    """The states of `basis` in which the total spin, or the charge `name`, has this value.

    Every state must turn out to have an allowed value, so that the selections add up to the whole.
    """
    h = solution.plan.hamiltonian
    quantity = _spin(h) if name == SPIN else _charge(solution.plan, name)
    values, vectors = np.linalg.eigh(observe.project(basis, solution.runner, quantity.operator))
    numbers = quantity.nearest(values)
    allowed = quantity.eigenvalue(numbers)
    spacing = quantity.eigenvalue(numbers + 1) - allowed
    slack = 10 * tolerance * max(1, float(np.abs(values).max()), len(h.dims) / 100)
    whole = basis.size == solution.degeneracy and not solution.plan.sector

    def states(number: Fraction | int) -> StateBasis:
        chosen = vectors[:, numbers == number]
        if chosen.shape[1] in (0, basis.size):
            return basis if chosen.size else replace(basis, parts=())
        return eigenspaces(basis, chosen @ chosen.conj().T, tolerance)[-1][1]

    def is_eigenspace(number: int) -> bool:
        """In states that the operator leads out of, an allowed value can be a mere average."""
        shifted = quantity.operator.tensors(basis.mps, less=float(quantity.eigenvalue(np.array(number))))
        return bool(norms(states(number), [dict(enumerate(shifted))])[0] <= slack)

    are_allowed = bool(np.all(np.abs(values - allowed) <= np.minimum(slack, spacing / 4)))
    if whole and quantity.conserved:
        if not are_allowed or (name == SPIN and not _fill_multiplets(numbers)):
            raise AmbiguousRankError(
                f"The states are too inaccurate to sort by {name}: their values of it are not allowed ones. "
                "Solve in double precision or with method='exact', or ask for the sector with solve(sector=)."
            )
    elif not (are_allowed and all(map(is_eigenspace, np.unique(numbers).tolist()))):
        advice = "H does not conserve it." if whole else "Select the sector first."
        raise ErmError(f"These states do not split into sectors of {name}. {advice}")
    return states(value * quantity.unit)


def _spin(h: Hamiltonian) -> _Quantity:
    if conserved := all(site.kind == "spin" for site in h.sites):
        choose_symmetry(h, "su2")
    return _Quantity(
        totals.spin_squared(h),
        2,
        lambda twice: twice * (twice + 2) / 4,
        lambda values: np.rint(np.sqrt(np.maximum(4 * values + 1, 1)) - 1).astype(int),
        conserved,
    )


def _charge(plan: Plan, name: str) -> _Quantity:
    solved = {charge.name: charge for charge in plan.symmetry.charges}
    charge = solved[name] if name in solved else named_charge(plan.hamiltonian, name)
    if charge.modulus:
        advice = "Select the sector first" if name in solved else f"Solve with sector={{{name!r}: ...}}"
        raise ErmError(f"These states have no definite {name}. {advice}.")
    unit = charge.denominator
    table = [[value / unit for value in site] for site in charge.values]
    return _Quantity(
        totals.charge(table),
        unit,
        lambda q: q / unit,
        lambda values: np.rint(values * unit).astype(int),
        True,
    )


def _fill_multiplets(twice_spins: np.ndarray) -> bool:
    found, counts = np.unique(twice_spins, return_counts=True)
    return not (counts % (found + 1)).any()
