"""The paper's algorithm, one step at a time."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from erm_gpu.dense.carrier import Carrier
from erm_gpu.dense.kernel import Kernel, kernel_tasks
from erm_gpu.dense.layout import Layout, Sizes, count_states, join
from erm_gpu.dense.network import Network, Nodes
from erm_gpu.dense.rank import Cutoff, RankRule, worst
from erm_gpu.dense.tasks import Handle
from erm_gpu.plan.plan import Plan
from erm_gpu.problem.hamiltonian import Hamiltonian
from erm_gpu.problem.term import Term
from erm_gpu.runtime.local import LocalRunner
from erm_gpu.runtime.store import Held
from erm_gpu.space.chain import Chain
from erm_gpu.space.records import Step
from erm_gpu.symmetry.channels import Channel, passing
from erm_gpu.symmetry.flip import O2, unfolded_sizes

Ending = tuple[int, Channel, Nodes]
"""A term's index, its last channel and the parents of that."""


def number_type(h: Hamiltonian, precision: str) -> np.dtype:
    is_complex = any(term.constraint.is_complex for term in h.terms)
    return np.result_type(
        np.float32 if precision == "single" else np.float64, np.complex64 if is_complex else np.float32
    )


class DenseEngine:
    def __init__(self, plan: Plan, runner: LocalRunner, dtype: Any, rule: RankRule):
        self.plan, self.runner, self.dtype, self.rule = plan, runner, np.dtype(dtype), rule
        self.group = plan.symmetry.group
        self.network = Network(plan.symmetry, plan.step_of, hermitian=True)
        self.endings = [[x for term in terms for x in self._lay(term)] for terms in plan.finishing]
        self.layouts: list[Layout] = []
        self.links: list[Held] = []
        """T_l, for each step so far."""
        self.carrier = Carrier(self.network.graph, self.layouts, self.links, runner, dtype, runner.capacity)
        self.emptied_by: int | None = None
        self.energies: Held | None = None
        """Under a cutoff, H so far as diagonal blocks."""
        self.traces: dict[int, float] = {}
        """Of γ_l, for each step taken in this process."""

    def step(self, l: int) -> Step:
        """Add site l, write the terms that are now complete as γ, and keep its kernel as T."""
        start = time.perf_counter()
        joined = self._join(l)
        self.runner.place_for(l, joined, self.carrier.nbytes)
        parts, kernels = self._kernel_of_gamma(l, joined, self.endings[l])
        layout = joined.keeping({irrep: kernel.size for irrep, kernel in kernels.items()})
        g = count_states(self.group, layout.sizes)
        if g == 0:
            self.emptied_by = self._first_to_empty(l, joined)
        isometry, nearby = self.runner.collect(parts)
        del parts
        if isinstance(self.rule, Cutoff):
            self._keep_energies(kernels)
        self.traces[l] = sum([kernel.trace for kernel in kernels.values()])
        self.layouts.append(layout)
        self.links.append(isometry)
        if g:
            self.carrier.advance(l, nearby)
        return self._record(l, g, joined.h, kernels, time.perf_counter() - start)

    def _lay(self, term: Term) -> list[Ending]:
        steps, split = self.network.split(term.constraint, term.noise)
        scalars = [channel for channel in split.layers[-1] if channel.rank == self.group.trivial]
        return [(term.index, last, self.network.finish(steps, split.layers, last)) for last in scalars]

    def _join(self, l: int) -> Layout:
        left = self.layouts[l - 1].sizes if l else {self.group.trivial: 1}
        return join(self.group, left, self.plan.symmetry.sites[self.plan.order[l]])

    def _kernel_of_gamma(
        self, l: int, joined: Layout, endings: Sequence[Ending]
    ) -> tuple[list[Handle], dict[Any, Kernel]]:
        if not endings and not self.energies:
            return [], {irrep: Kernel(size, worst([])) for irrep, size in joined.sizes.items()}
        held = self.carrier.get((node for _, _, nodes in endings for node in nodes.values()), l - 1)
        inputs = {node.index: blocks for node, blocks in held.items()}
        terms = [(last, {p: node.index for p, node in nodes.items()}) for _, last, nodes in endings]
        if self.energies:
            inputs[-1] = self.runner.adopt(self.energies)
            terms.append((passing(self.group, joined.site, self.group.trivial, 1, None), {0: -1}))
        tasks = kernel_tasks(l, joined, terms, inputs, self.rule, self.dtype, len(self.carrier.held))
        results = self.runner.run(tasks)
        kernels = {irrep: kernel for _, note in results for irrep, kernel in note.items()}
        found = worst([kernel.margins for kernel in kernels.values()])
        self.rule.check(found, len(endings), f"At step {l} (site {self.plan.order[l]})")
        return [part for part, _ in results], kernels

    def _keep_energies(self, kernels: Mapping[Any, Kernel]) -> None:
        found = {irrep: kernel.energies for irrep, kernel in kernels.items() if kernel.size}
        blocks = {
            (x, x): np.diag(values)[None].astype(self.dtype)
            for x, values in found.items()
            if values is not None
        }
        self.energies = self.runner.store.hold(blocks, due=0)

    def _first_to_empty(self, l: int, joined: Layout) -> int:
        endings = self.endings[l]
        for count in range(1, len(endings)):
            if not any(
                kernel.size for kernel in self._kernel_of_gamma(l, joined, endings[:count])[1].values()
            ):
                return endings[count - 1][0]
        return endings[-1][0]

    def _record(self, l: int, g: int, h: int, kernels: Mapping[Any, Kernel], seconds: float) -> Step:
        _, zero, gap = worst([kernel.margins for kernel in kernels.values()])
        terms, runner = tuple([term.index for term in self.plan.finishing[l]]), self.runner
        where = f"{runner.backend.name}+numpy" if runner.faulted else runner.backend.name
        layout = self.layouts[l]
        nonzero = gap if gap < np.inf else None
        return Step(l, self.plan.order[l], terms, g, h, layout.largest, seconds, zero, nonzero, where,
                    runner.moved, layout.sizes)  # fmt: skip

    def shown(self, step: Step) -> Step:
        """The record as users see it: by Sz, also where the spin flip was used."""
        return replace(step, blocks=unfolded_sizes(step.blocks)) if isinstance(self.group, O2) else step

    @property
    def carried_bytes(self) -> int:
        return self.carrier.nbytes

    def carried(self) -> dict[str, Mapping[Any, np.ndarray]]:
        """The half-finished terms, by a name that `resume` understands."""
        found = {
            f"{node.index}@{l}": self.runner.fetch(held) for node, (l, held) in self.carrier.held.items()
        }
        return {**found, "energies": self.energies or {}}

    def resume(self, sizes: Sequence[Sizes], links: Sequence[Held], carried: Mapping[str, Held]) -> None:
        """Take up the state after the steps that kept `sizes`."""
        for l, kept in enumerate(sizes):
            self.layouts.append(self._join(l).keeping(kept))
        self.links += links
        nodes = list(self.network.graph.nodes.values())
        self.energies = carried.get("energies")
        for name, held in carried.items():
            if name == "energies":
                continue
            index, l = map(int, name.split("@"))
            held.due = nodes[index].due
            self.carrier.held[nodes[index]] = l, self.runner.adopt(held)

    def chain(self) -> Chain:
        return Chain(self.plan.symmetry, self.plan.order, self.layouts, self.links, self.dtype)
