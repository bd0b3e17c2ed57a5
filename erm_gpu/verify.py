"""Checking a result against its Hamiltonian."""

from dataclasses import dataclass, replace

from erm_gpu.errors import ErmError, MemoryLimitError
from erm_gpu.exact.recognise import NotRationalError
from erm_gpu.exact.rows import FilledInError
from erm_gpu.plan.plan import Plan
from erm_gpu.problem.hamiltonian import Hamiltonian
from erm_gpu.runtime.local import LocalRunner
from erm_gpu.space.residual import orthonormality, residuals
from erm_gpu.space.space import GroundSpace
from erm_gpu.symmetry.detect import resolve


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


def verify(space: GroundSpace, h: Hamiltonian | None = None) -> Verification:
    solution = space._solution
    plan = solution.plan
    if space.approximate:
        raise ErmError("This result is approximate, so it is no kernel to verify. `levels` bounds its error.")
    if h is not None:
        if not isinstance(h, Hamiltonian) or h.dims != plan.hamiltonian.dims:
            raise ErmError("The Hamiltonian to verify against must have sites of the same dimensions.")
        plan = replace(plan, hamiltonian=h, symmetry=resolve(h, "none"))
    residual, worst, deviation = 0.0, None, 0.0
    if space.degeneracy:
        found = residuals(space._frame, plan.hamiltonian.terms)
        residual, worst = float(found.max(initial=0)), int(found.argmax()) if len(found) else None
        deviation = orthonormality(space._frame)
    count = exact_count(plan, solution.runner)
    coarse = space.provenance.precision == "single" or any(t.noise > 1e-8 for t in plan.hamiltonian.terms)
    complete = None if count is None else count == solution.steps[-1].g
    return Verification(residual, worst, deviation, 1e-4 if coarse else 1e-8, count, complete)


def exact_count(plan: Plan, runner: LocalRunner) -> int | None:
    """The degeneracy from new primes; None if the exact engine does not apply."""
    from erm_gpu.driver.solve import count_exactly

    try:
        return count_exactly(plan, LocalRunner.beside(runner)).steps[-1].g
    except (NotRationalError, FilledInError, MemoryLimitError):
        return None
