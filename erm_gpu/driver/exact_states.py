"""Orthonormal states for an exact result, made on first use and only for the sectors asked for."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from erm_gpu.dense.rank import tolerance
from erm_gpu.driver.checkpoint import Checkpoint, opened
from erm_gpu.driver.dense_engine import DenseEngine, number_type
from erm_gpu.errors import AmbiguousRankError
from erm_gpu.exact.words import Words
from erm_gpu.runtime.local import LocalRunner
from erm_gpu.space import canonical, observe, totals
from erm_gpu.space.chain import Cell, Chain, Frame, Part, as_sparse
from erm_gpu.space.residual import residuals
from erm_gpu.space.solution import DenseStates, Solution
from erm_gpu.symmetry.groups import SU2

_RESIDUAL = 1e-9
_MANY = 256


@dataclass(eq=False)
class ExactStates:
    words: Words
    checkpoint: Any = None
    _dense: list[DenseStates] = field(default_factory=list)

    def frame(self, solution: Solution, labels: Sequence[Cell]) -> Frame:
        count = sum(solution.sizes[label] for label in labels)
        solution.runner.store.make_room(64 * count, canonical.ADVICE)
        routes = [self._from_words, self._from_dense_engine]
        # For most of a large space the sweep from the last site saves nothing.
        many = count > _MANY and 8 * count > max(step.g for step in solution.steps)
        if self._dense or (many and not self.words.is_classical):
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

    def _from_words(self, solution: Solution, labels: Sequence[Cell]) -> Frame:
        group, runner = solution.plan.symmetry.group, solution.runner
        charges = sorted({group.charge(*label) for label in labels})
        chain = self.words.chain(set(charges))
        if self.words.is_classical:
            frame = _whole(as_sparse(chain))
        else:
            _refuse_if_too_large(chain, runner)
            with opened(self.checkpoint, solution.plan.hamiltonian, runner.store) as checkpoint:
                frame = _orthonormal(chain, runner, checkpoint, {"order": chain.order, "charges": charges})
            if (residual := residuals(frame, solution.plan.hamiltonian.terms).max(initial=0)) > _RESIDUAL:
                raise AmbiguousRankError(
                    f"Cancellations in the exact basis leave a residual of {residual:.0e}."
                )
        by_charge = {part.cells[0][0] if frame.size > 1 else charges[0]: part for part in frame.parts}
        if not isinstance(group, SU2):
            return replace(frame, parts=tuple(by_charge[label[0]]._replace(label=label) for label in labels))
        found: dict[Cell, Part] = {}
        for charge, part in by_charge.items():
            spins = [label for label in solution.sizes if group.charge(*label) == charge]
            found |= zip(spins, _by_spin(replace(frame, parts=(part,)), solution, spins))
        return replace(frame, parts=tuple(found[label]._replace(label=label) for label in labels))

    def _from_dense_engine(self, solution: Solution, labels: Sequence[Cell]) -> Frame:
        if not self._dense:
            plan, runner = solution.plan, solution.runner
            dtype = number_type(plan.hamiltonian, "double")
            largest = max(step.largest_block for step in solution.steps)
            runner.store.make_room(6 * largest**2 * dtype.itemsize, canonical.ADVICE)
            engine = DenseEngine(plan, runner, dtype, tolerance(dtype, plan.hamiltonian.terms))
            for exact in solution.steps:
                if engine.step(exact.index).blocks != exact.blocks:
                    raise AmbiguousRankError(f"The dense engine finds another count at step {exact.index}.")
            self._dense.append(DenseStates(engine.chain()))
        return self._dense[0].frame(solution, labels)


def _whole(chain: Chain) -> Frame:
    return Frame(
        chain, tuple(Part(None, size, (irrep, 0)) for irrep, size in chain.layouts[-1].sizes.items())
    )


def _orthonormal(
    chain: Chain, runner: LocalRunner, checkpoint: Checkpoint | None, about: dict[str, Any]
) -> Frame:
    def journal(sweep: int) -> Any:
        return checkpoint and checkpoint.journal_for(
            {**about, "symmetry": chain.symmetry.sites, "sweep": sweep}
        )

    sizes = chain.layouts[-1].sizes
    if sum(sizes.values()) == 1:
        return canonical.single_state(
            chain, {(next(iter(sizes)), 0): np.ones((1, 1))}, None, runner, journal(0)
        )
    return _whole(canonical.orthonormal(chain, runner, (journal(0), journal(1))))


def _refuse_if_too_large(chain: Chain, runner: LocalRunner) -> None:
    """A forecast, to fail at once and not hours later: 16 states are taken to use all words of a bond."""
    count = sum(chain.layouts[-1].sizes.values())
    behind, needed = math.log(count), 0.0
    for layout in reversed(chain.layouts):
        words, dim = max(layout.sizes.values()), len(layout.site)
        schmidt = min(words * min(1, count / 16), math.exp(min(behind, 100)))
        needed = max(needed, 8 * dim * schmidt * (2 * words + 4 * min(words, dim * schmidt)))
        behind += math.log(dim)
    if count > 1 and needed > runner.store.budget.room:
        raise runner.store.budget.refusal(int(needed), canonical.ADVICE)


def _by_spin(frame: Frame, solution: Solution, spins: Sequence[Cell]) -> list[Part]:
    """The states of one Sz, in one part for each of the ascending `spins`."""
    if len(spins) == 1:
        return list(frame.parts)
    matrix = observe.project(frame, solution.runner, totals.spin_squared(solution.plan.hamiltonian))
    values, vectors = np.linalg.eigh(matrix)
    counts = [solution.sizes[label] for label in spins]
    expected = np.repeat([twice * (twice + 2) / 4 for (twice,), _ in spins], counts)
    if np.abs(values - expected).max() > 1e-8 * expected[-1]:
        raise AmbiguousRankError("The states do not have the spins that the count gives.")
    return [frame.combined(columns).parts[0] for columns in np.split(vectors, np.cumsum(counts)[:-1], axis=1)]
