"""Checking a result against its Hamiltonian."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from erm_gpu.engines.base.solution import Solution
from erm_gpu.engines.select import exact_count
from erm_gpu.errors import ErmError
from erm_gpu.hamiltonian.hamiltonian import Hamiltonian
from erm_gpu.measure.residual import orthonormality, residuals
from erm_gpu.mps.open_mps import StateBasis
from erm_gpu.symmetry.detect import choose_symmetry


@dataclass(frozen=True)
class Verification:
    residual: float
    """The largest, over the terms P of norm 1, of the root mean square of |Pψ| over the states."""
    worst_term: int | None
    orthonormality: float
    """The largest entry of any T†T - 1."""
    tolerance: float
    exact_degeneracy: int | None
    """A fresh count by the exact engine, if it can take the terms."""
    complete: bool | None
    """Whether the solve found that many states; None if that is not known."""

    @property
    def ok(self) -> bool:
        return (
            self.residual <= self.tolerance
            and self.orthonormality <= self.tolerance
            and self.complete is not False
        )

    def __bool__(self) -> bool:
        return self.ok

    def __str__(self) -> str:
        complete = {
            None: "not checked: the exact engine cannot take these terms",
            True: f"yes: the exact engine counts {self.exact_degeneracy}",
            False: f"NO: the exact engine counts {self.exact_degeneracy}",
        }
        term = "" if self.worst_term is None else f" (term {self.worst_term})"
        return (
            f"{'Passed' if self.ok else 'FAILED'}, at the tolerance {self.tolerance:.0e}\n"
            f"Residual:       {self.residual:.1e}{term}\n"
            f"Orthonormality: {self.orthonormality:.1e}\n"
            f"Complete:       {complete[self.complete]}"
        )


def verify(
    solution: Solution, states: Callable[[], StateBasis] | None, h: Hamiltonian | None
) -> Verification:
    """`states` makes the selected states, and is None if there are none."""
    plan = solution.plan
    if solution.provenance.cutoff is not None:
        raise ErmError("This result is approximate, so it is no kernel to verify. `levels` bounds its error.")
    if h is not None:
        if not isinstance(h, Hamiltonian) or h.dims != plan.hamiltonian.dims:
            raise ErmError("The Hamiltonian to verify against must have sites of the same dimensions.")
        plan = replace(plan, hamiltonian=h, symmetry=choose_symmetry(h, "none"))
    residual, worst, deviation = 0.0, None, 0.0
    if states is not None:
        basis = states()
        found = residuals(basis, plan.hamiltonian.terms)
        residual, worst = float(found.max(initial=0)), int(found.argmax()) if len(found) else None
        deviation = orthonormality(basis)
    count = exact_count(plan, solution.runner)
    coarse = solution.provenance.precision == "single" or any(t.noise > 1e-8 for t in plan.hamiltonian.terms)
    complete = None if count is None else count == solution.steps[-1].g
    return Verification(residual, worst, deviation, 1e-4 if coarse else 1e-8, count, complete)
