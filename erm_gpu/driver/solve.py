"""`solve`: from a Hamiltonian to its ground space."""

import inspect
import os
import secrets
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from erm_gpu.dense.rank import Cutoff, tolerance
from erm_gpu.driver import loop
from erm_gpu.driver.checkpoint import Journal, opened
from erm_gpu.driver.dense_engine import DenseEngine, number_type
from erm_gpu.driver.doubts import drift, violation
from erm_gpu.driver.exact_engine import ExactEngine
from erm_gpu.driver.foresight import Foresight
from erm_gpu.driver.options import Options, is_auto, options
from erm_gpu.driver.single import confirm_single
from erm_gpu.errors import AmbiguousRankError, ErmError, ErmWarning, MemoryLimitError, unknown
from erm_gpu.exact import primes
from erm_gpu.exact.recognise import NotRationalError, Recognised, recognise
from erm_gpu.exact.rows import FilledInError, release_workspace
from erm_gpu.plan.order import resolve_order
from erm_gpu.plan.plan import Plan
from erm_gpu.problem.hamiltonian import Hamiltonian, weighted
from erm_gpu.runtime.local import LocalRunner
from erm_gpu.runtime.memory import rare_collections
from erm_gpu.runtime.workers import spread
from erm_gpu.space.records import Provenance, Step
from erm_gpu.space.solution import DenseStates, Solution
from erm_gpu.space.space import GroundSpace
from erm_gpu.symmetry.detect import resolve, warn_if_nearly_symmetric

_ATTEMPTS = 8


def solve(
    h: Hamiltonian,
    method: str = "auto",
    symmetry: str | None = "auto",
    order: str | Sequence[int] = "auto",
    backend: Any = "auto",
    precision: str = "auto",
    memory: int | str | None = None,
    *,
    charges: Any = None,
    term_order: Sequence[int] | None = None,
    seed: int | None = None,
    cutoff: float | None = None,
    count_only: bool = False,
    scratch: str | os.PathLike[str] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    client: Any = None,
    progress: bool | Callable[[Step], object] = False,
    **mistyped: Any,
) -> GroundSpace:
    """Find the whole ground space of `h`, or that it is not frustration free.

    method: "dense", "exact", or "auto", which is exact for rational terms unless a backend, a precision or a
        symmetry is named.
    symmetry: "auto", "none", "su2", "u1", "z2", "z3", … or a product such as "u1xu1".
    charges: for each site the charge of each basis state, for a U(1) or Z_n symmetry.
    order: "auto", "natural", "snake", or a list of sites. `term_order` is a list of terms instead.
    backend: "auto", "numpy", "cupy", "jax", one with a device such as "cupy:1", a `Placement`, or a function
        from a step's size to a backend's name.
    precision: "double" or "single".
    memory: the peak resident size, such as "500MB". What does not fit is kept in the folder `scratch`.
    seed: for the primes of the exact engine; random by default.
    cutoff: keep every state below this energy. The result is then approximate.
    count_only: keep no states.
    checkpoint: a folder that progress is saved to, and resumed from.
    workers: the size of a local Dask cluster to start. `client` is a Dask client or a scheduler's address.
    progress: True for a bar on standard error, or a function that is given each step's record.
    """
    for name in mistyped:
        raise unknown("option", name, list(inspect.signature(solve).parameters)[1:-1])
    named = not (is_auto(backend) and is_auto(symmetry) and charges is None)
    chosen = options(method, precision, named, seed, cutoff, count_only)
    runner = LocalRunner.create(backend, memory, scratch)
    with runner.active(), rare_collections():
        plan = make_plan(h, symmetry, charges, order, term_order, chosen.cutoff is not None)
        with (
            opened(checkpoint, h, runner.store) as folder,
            spread(runner, backend, workers, client) as working,
            loop.progress_bar(progress, len(plan.order)) as watchers,
        ):
            settings = {
                **vars(chosen),
                "order": plan.order,
                "symmetry": [plan.symmetry.group.name, plan.symmetry.sites, *["flip"] * plan.symmetry.flip],
            }
            journal = None if folder is None else folder.journal("solve", settings)
            solution = _Run(plan, chosen, working, journal, watchers, checkpoint).solution()
    return GroundSpace(replace(solution, runner=runner))


def make_plan(
    h: Any, symmetry: Any, charges: Any, order: Any, term_order: Any, with_weights: bool = False
) -> Plan:
    if not isinstance(h, Hamiltonian):
        raise ErmError(f"Expected a Hamiltonian, not {type(h).__name__}. Make one with erm.Hamiltonian.")
    h = weighted(h) if with_weights else h.copy()
    return Plan(h, resolve(h, symmetry, charges), resolve_order(h, order, term_order))


def count_exactly(plan: Plan, runner: LocalRunner) -> Solution:
    """The exact engine's count; `NotRationalError` or `FilledInError` where it does not apply."""
    run = _Run(plan, Options("auto", "double", None, None, False), runner, None, [], None)
    with runner.active():
        return run.exact(recognise(plan.hamiltonian.terms), impatient=True)


@dataclass(frozen=True)
class _Run:
    plan: Plan
    options: Options
    runner: LocalRunner
    journal: Journal | None
    watchers: Sequence[loop.Watcher]
    checkpoint: Any

    def solution(self) -> Solution:
        """Choose the engine."""
        method = self.options.method
        if method == "dense":
            return self.dense("")
        try:
            terms = recognise(self.plan.hamiltonian.terms)
        except NotRationalError:
            if method == "exact":
                raise
            return self.dense("The terms are not rational.")
        if self._notes.get("method") != "dense":
            try:
                return self.exact(terms, impatient=method == "auto")
            except FilledInError:
                pass
        try:
            return self.dense("The exact engine's rows filled in.")
        except (AmbiguousRankError, MemoryLimitError):
            return self.exact(terms, impatient=False)

    def dense(self, remark: str) -> Solution:
        h, chosen = self.plan.hamiltonian, self.options
        dtype = number_type(h, chosen.precision)
        rule = tolerance(dtype, h.terms) if chosen.cutoff is None else Cutoff(chosen.cutoff)
        self._begin({"method": "dense"})
        engine = DenseEngine(self.plan if chosen.cutoff else self.plan.folded(), self.runner, dtype, rule)

        def watch(step: Step) -> None:
            for watcher in self.watchers:
                watcher(engine.shown(step))

        steps, frustration = loop.run(engine, self.journal, [watch, Foresight(self.plan, self.runner, True)])
        if chosen.cutoff is None:
            warn_if_nearly_symmetric(h, self.plan.symmetry)
        provenance = Provenance("dense", chosen.precision, cutoff=chosen.cutoff, remark=remark)
        states = DenseStates(engine.chain()) if chosen.keep and not frustration else None
        shown = tuple(map(engine.shown, steps))
        solution = Solution(self.plan, shown, frustration, provenance, states, self.runner)
        if chosen.precision == "single":
            confirm_single(solution, engine.chain())
        elif chosen.cutoff is None:
            for doubt in filter(None, [drift(engine, steps), violation(engine, steps)]):
                warnings.warn(doubt, ErmWarning, stacklevel=4)
                remark = f"{remark} {doubt}".strip()
        return replace(solution, provenance=replace(provenance, remark=remark))

    def exact(self, terms: Recognised, impatient: bool) -> Solution:
        seed = self._notes.get(
            "seed", secrets.randbits(32) if self.options.seed is None else self.options.seed
        )
        for attempt in range(self._notes.get("attempt", 0), _ATTEMPTS):
            self._begin({"method": "exact", "seed": seed, "attempt": attempt})
            ring = primes.Ring(primes.draw(seed, attempt))
            try:
                engine = ExactEngine(self.plan, self.runner, terms, ring, self.options.keep, impatient)
                watchers: list[loop.Watcher] = [*self.watchers, Foresight(self.plan, self.runner, False)]
                steps, frustration = loop.run(engine, self.journal, watchers)
            except primes.UnluckyPrimeError:
                continue
            finally:
                release_workspace()
            remark = f"{attempt} earlier pair(s) of primes disagreed." if attempt else ""
            provenance = Provenance("exact", "exact", seed, ring.primes, remark=remark)
            states = None
            if self.options.keep and not frustration:
                from erm_gpu.driver.exact_states import ExactStates, Words

                states = ExactStates(Words(self.plan, engine.links, ring, terms.scaling), self.checkpoint)
            return Solution(self.plan, tuple(steps), frustration, provenance, states, self.runner)
        raise AmbiguousRankError(f"{_ATTEMPTS} pairs of primes in a row disagreed. Try another seed.")

    @property
    def _notes(self) -> Mapping[str, Any]:
        return {} if self.journal is None else self.journal.notes

    def _begin(self, notes: Mapping[str, Any]) -> None:
        """Steps saved under other choices are of no use."""
        if self.journal is not None and any(self._notes.get(key) != value for key, value in notes.items()):
            self.journal.restart(notes)
