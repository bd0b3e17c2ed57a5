"""Orthonormal states for an exact result, made on first use and only for the sectors asked for."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from erm_gpu.engines.base.solution import Solution, States
from erm_gpu.engines.exact.rules import RewriteRules
from erm_gpu.errors import AmbiguousRankError
from erm_gpu.hamiltonian.hamiltonian import fingerprints
from erm_gpu.measure import observe, totals
from erm_gpu.measure.residual import residuals
from erm_gpu.mps import orthonormalise
from erm_gpu.mps.open_mps import OpenMPS, SectorStates, StateBasis, StateLabel, as_sparse
from erm_gpu.runtime.checkpoint import Checkpoint, opened
from erm_gpu.runtime.local import LocalRunner
from erm_gpu.symmetry.groups import SU2

_RESIDUAL = 1e-9
_MANY = 256


@dataclass(eq=False)
class RuleStates:
    rules: RewriteRules
    checkpoint: Any = None
    solve_again: Callable[[Solution], States] | None = None
    """Another way to the same states, for when they cannot be had from the rules."""
    _solved_again: States | None = None

    def basis(self, solution: Solution, labels: Sequence[StateLabel]) -> StateBasis:
        count = sum(solution.sizes[label] for label in labels)
        solution.runner.store.make_room(64 * count, orthonormalise.ADVICE)
        routes = [self._from_words, self._from_second_solve]
        # For most of a large space the sweep from the last site saves nothing.
        many = count > _MANY and 8 * count > max(step.g for step in solution.steps)
        if self._solved_again or (many and not self.rules.is_classical):
            routes.reverse()
        reasons = []
        for route in routes:
            try:
                return route(solution, labels)
            except AmbiguousRankError as error:
                reasons.append(str(error).split(". ")[0].rstrip("."))
        raise AmbiguousRankError(
            "The count is exact, but these states cannot be made reliably in floating point. "
            f"{'. '.join(reasons)}. Try another order of sites, or a smaller selection."
        )

    def _from_words(self, solution: Solution, labels: Sequence[StateLabel]) -> StateBasis:
        group, runner = solution.plan.symmetry.group, solution.runner
        charges = sorted({group.charge(*label) for label in labels})
        mps = self.rules.mps(set(charges))
        if self.rules.is_classical:
            basis = _whole(as_sparse(mps))
        else:
            _refuse_if_too_large(mps, runner)
            with opened(
                self.checkpoint, partial(fingerprints, solution.plan.hamiltonian), runner.store
            ) as checkpoint:
                basis = _orthonormal(mps, runner, checkpoint, {"order": mps.order, "charges": charges})
            if (residual := residuals(basis, solution.plan.hamiltonian.terms).max(initial=0)) > _RESIDUAL:
                raise AmbiguousRankError(
                    f"Cancellations in the exact basis leave a residual of {residual:.0e}."
                )
        by_charge = {part.labels[0][0] if basis.size > 1 else charges[0]: part for part in basis.parts}
        if not isinstance(group, SU2):
            return replace(basis, parts=tuple(by_charge[label[0]]._replace(label=label) for label in labels))
        found: dict[StateLabel, SectorStates] = {}
        for charge, part in by_charge.items():
            spins = [label for label in solution.sizes if group.charge(*label) == charge]
            found |= zip(spins, _by_spin(replace(basis, parts=(part,)), solution, spins))
        return replace(basis, parts=tuple(found[label]._replace(label=label) for label in labels))

    def _from_second_solve(self, solution: Solution, labels: Sequence[StateLabel]) -> StateBasis:
        if self._solved_again is None:
            assert self.solve_again is not None
            self._solved_again = self.solve_again(solution)
        return self._solved_again.basis(solution, labels)


def _whole(mps: OpenMPS) -> StateBasis:
    return StateBasis(
        mps, tuple(SectorStates(None, size, (irrep, 0)) for irrep, size in mps.structures[-1].sizes.items())
    )


def _orthonormal(
    mps: OpenMPS, runner: LocalRunner, checkpoint: Checkpoint | None, about: dict[str, Any]
) -> StateBasis:
    def journal(sweep: int) -> Any:
        return checkpoint and checkpoint.journal_for(
            {**about, "symmetry": mps.symmetry.sites, "sweep": sweep}
        )

    sizes = mps.structures[-1].sizes
    if sum(sizes.values()) == 1:
        return orthonormalise.single_state(
            mps, {(next(iter(sizes)), 0): np.ones((1, 1))}, None, runner, journal(0)
        )
    return _whole(orthonormalise.orthonormal(mps, runner, (journal(0), journal(1))))


def _refuse_if_too_large(mps: OpenMPS, runner: LocalRunner) -> None:
    """A forecast, to fail at once and not hours later: 16 states are taken to use all words of a bond."""
    count = sum(mps.structures[-1].sizes.values())
    behind, needed = math.log(count), 0.0
    for structure in reversed(mps.structures):
        words, dim = max(structure.sizes.values()), len(structure.site)
        schmidt = min(words * min(1, count / 16), math.exp(min(behind, 100)))
        needed = max(needed, 8 * dim * schmidt * (2 * words + 4 * min(words, dim * schmidt)))
        behind += math.log(dim)
    if count > 1 and needed > runner.store.budget.room:
        raise runner.store.budget.refusal(int(needed), orthonormalise.ADVICE)


def _by_spin(basis: StateBasis, solution: Solution, spins: Sequence[StateLabel]) -> list[SectorStates]:
    """The states of one Sz, in one part for each of the ascending `spins`."""
    if len(spins) == 1:
        return list(basis.parts)
    matrix = observe.project(basis, solution.runner, totals.spin_squared(solution.plan.hamiltonian))
    values, vectors = np.linalg.eigh(matrix)
    counts = [solution.sizes[label] for label in spins]
    expected = np.repeat([twice * (twice + 2) / 4 for (twice,), _ in spins], counts)
    if np.abs(values - expected).max() > 1e-8 * expected[-1]:
        raise AmbiguousRankError("The states do not have the spins that the count gives.")
    return [basis.combined(columns).parts[0] for columns in np.split(vectors, np.cumsum(counts)[:-1], axis=1)]
