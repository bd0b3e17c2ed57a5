"""The recursion in sparse rows modulo two primes, one step at a time.

A half-finished term is a subspace of (words) x (channels). On its last site its rows become equations, whose
pivots are the words that get rewritten; the others are the new basis.
"""

import time
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from erm_backends import Backend
from erm_gpu.dense.layout import Sizes, count_states, join
from erm_gpu.dense.tasks import Handle, Inputs, Output, Task
from erm_gpu.errors import MemoryLimitError
from erm_gpu.exact import charges as word_charges
from erm_gpu.exact import rows
from erm_gpu.exact.primes import Ring
from erm_gpu.exact.recognise import Recognised
from erm_gpu.exact.rows import Effort, Tensor
from erm_gpu.exact.tensors import term_tensors
from erm_gpu.plan.plan import Graph, Node, Plan, in_step_order
from erm_gpu.runtime.local import LocalRunner
from erm_gpu.runtime.store import Held
from erm_gpu.space.records import Step

Ending = tuple[int, Tensor, Node[Tensor] | None]
"""A term's index, its last tensor, and its state before that; None for a term on one site."""

_FLOPS_PER_PRODUCT = 200
"""How many dense flops take as long as one multiplication in a sparse row."""

_PATIENCE = 5e7
"""Multiplications that are too few to be worth a change of engine."""


class ExactEngine:
    """With `impatient`, it raises `FilledInError` once it has worked longer than the dense engine would."""

    def __init__(
        self, plan: Plan, runner: LocalRunner, terms: Recognised, ring: Ring, keep: bool, impatient: bool
    ):
        self.plan, self.runner, self.ring, self.keep = plan, runner, ring, keep
        self.group = plan.symmetry.group
        self.graph: Graph[Tensor] = Graph()
        self.endings = self._lay(terms)
        self.last_needed = max((l for l, endings in enumerate(self.endings) if endings), default=-1)
        self.held: dict[Node[Tensor], Handle] = {}
        self.charges = np.zeros((1, len(self.group.abelian.moduli)), np.int64)
        self.sizes: Sizes = {self.group.trivial: 1}
        self.links: list[Held] = []
        self.emptied_by: int | None = None
        self.credit = _PATIENCE if impatient else float("inf")
        self.stop = np.zeros(1, np.uint8)

    def step(self, l: int) -> Step:
        start = time.perf_counter()
        site = self.plan.symmetry.sites[self.plan.order[l]]
        self.runner.moved = 0
        h = count_states(self.group, self.sizes) * self.plan.hamiltonian.dims[self.plan.order[l]]
        if l > self.last_needed:
            # No term is left, so the words need not be listed, however many they become.
            joined = self.sizes = join(self.group, self.sizes, site).sizes
            rule = self.runner.store.hold({})
        else:
            self._check_size(l, h)
            charges = word_charges.extended(self.group, self.charges, site)
            joined = word_charges.block_sizes(self.group, charges)
            self.credit += self._dense_cost(l, joined) / _FLOPS_PER_PRODUCT
            try:
                rule = self._rewrite(l, h, charges)
            except BaseException:
                self.stop[0] = 1
                raise
            self.sizes = word_charges.block_sizes(self.group, self.charges) if rule else joined
        self.links.append(rule if self.keep else self.runner.store.hold({}))
        terms, g = tuple([ending[0] for ending in self.endings[l]]), count_states(self.group, self.sizes)
        return Step(l, self.plan.order[l], terms, g, h, max(joined.values()), time.perf_counter() - start,
                    bytes_moved=self.runner.moved, blocks=self.sizes)  # fmt: skip

    def _rewrite(self, l: int, h: int, charges: np.ndarray) -> Held:
        """Find T_l, and take the half-finished terms through it."""
        endings, store = self.endings[l], self.runner.store
        found = self._equations(endings, h)
        rule = store.hold(rows.solved(found, h, self.ring) if found and len(found["columns"]) else {})
        del found
        new = charges[rule["words"]] if rule else charges
        if not len(new):
            counts = range(1, len(endings) + 1)
            self.emptied_by = next(
                endings[k - 1][0] for k in counts if len(self._equations(endings[:k], h)["starts"]) > h
            )
        else:
            self._carry(l, self.runner.adopt(rule), len(new))
        self.charges = new
        return rule

    def _equations(self, endings: Sequence[Ending], h: int) -> rows.Rows:
        tasks = [self._task(node, tensor, None, h, 0) for _, tensor, node in endings]
        parts = [self.runner.fetch(part) for part in self._run(tasks)]
        if len(parts) > 1:
            size = sum(part.nbytes for part in parts)
            inputs = {k: self.runner.adopt(part) for k, part in enumerate(parts)}
            task = Task(
                _merge, inputs, (self.ring, h, self._effort()), 20.0 * size, 7 * size, size, blas=False
            )
            parts = [self.runner.fetch(self._run([task])[0])]
        return parts[0] if parts else {}

    def _carry(self, l: int, rule: Handle, g: int) -> None:
        dim = self.plan.hamiltonian.dims[self.plan.order[l]]
        born = self.graph.born.get(l, [])
        going = [node for node in self.held if node.due > l]
        tasks = [self._task(node.parents.get(0), node.recipe, rule, g, node.due) for node in born]
        for node in going:
            tasks.append(
                self._task(
                    node, rows.passing(self.ring, node.recipe.residues.shape[3], dim), rule, g, node.due
                )
            )
        self.held = {}
        self.held = dict(zip(born + going, self._run(tasks)))

    def _task(
        self, node: Node[Tensor] | None, tensor: Tensor, rule: Handle | None, words: int, due: int
    ) -> Task:
        inputs = ({} if node is None else {"rows": self.held[node]}) | ({} if rule is None else {"T": rule})
        size = (20 * len(self.charges) if node is None else self.held[node].nbytes) * tensor.residues.shape[2]
        working = 3 * size + (40 * words << tensor.bits[1])
        arguments = (self.ring, len(self.charges), tensor, words, self._effort())
        return Task(_advance, inputs, arguments, 20.0 * size, working, size, due, blas=False)

    def _run(self, tasks: list[Task]) -> list[Handle]:
        results = self.runner.run(tasks)
        self.credit -= sum([work for _, work in results])
        return [handle for handle, _ in results]

    def _effort(self) -> Effort:
        return Effort(int(min(self.credit, 2**62)), self.stop)

    def _dense_cost(self, l: int, joined: Sizes) -> float:
        """In flops; each block also costs a fixed time in Python."""
        if self.credit == float("inf"):
            return 0.0
        operators = 2 + len(self.held)
        return operators * float((6 * np.fromiter(joined.values(), float) ** 3 + 3e6).sum())

    def _check_size(self, l: int, h: int) -> None:
        self.runner.store.make_room((48 + 16 * self.charges.shape[1]) * h)
        nodes = [*self.held, *self.graph.born.get(l, [])]
        if h << max([node.recipe.bits[1] for node in nodes], default=0) > rows.MOST_COLUMNS:
            raise MemoryLimitError(f"It has {h:,} states, which is past the exact engine's 32-bit indices.")

    def _lay(self, terms: Recognised) -> list[list[Ending]]:
        known: dict[Any, list[Tensor]] = {}
        endings: list[list[Ending]] = [[] for _ in self.plan.order]
        for l, finishing in enumerate(self.plan.finishing):
            for term in finishing:
                axes, steps = in_step_order(term.operator, self.plan.step_of)
                key = (term.operator.key, axes)
                if key not in known:
                    known[key] = term_tensors(self.ring, terms.terms[key[0]], term.operator.dims, axes)
                parents: dict[int, Node[Tensor]] = {}
                for step, tensor in zip(steps[:-1], known[key]):
                    parents = {0: self.graph.node(step, tensor.key, tensor, parents)}
                self.graph.read(l, list(parents.values()))
                endings[l].append((term.index, known[key][-1], parents.get(0)))
        return endings

    @property
    def carried_bytes(self) -> int:
        return sum([held.nbytes for held in self.held.values()])

    def carried(self) -> dict[str, Mapping[Any, np.ndarray]]:
        """The half-finished terms and the words' charges, by a name that `resume` understands."""
        found = {str(node.index): self.runner.fetch(held) for node, held in self.held.items()}
        return {**found, "words": {"charges": self.charges}}

    def resume(self, sizes: Sequence[Sizes], links: Sequence[Held], carried: Mapping[str, Held]) -> None:
        self.sizes, self.links = sizes[-1], list(links)
        self.charges = carried["words"]["charges"]
        nodes = list(self.graph.nodes.values())
        self.held = {
            nodes[int(name)]: self.runner.adopt(held) for name, held in carried.items() if name != "words"
        }
        self.credit = float("inf")


def _advance(
    backend: Backend,
    inputs: Inputs,
    output: Output,
    ring: Ring,
    g: int,
    tensor: Tensor,
    words: int,
    effort: Effort,
) -> int:
    source = inputs["rows"] if "rows" in inputs else rows.identity(ring, g)
    return _deliver(output, *rows.advance(ring, source, tensor, inputs.get("T") or None, words, effort))


def _merge(backend: Backend, inputs: Inputs, output: Output, ring: Ring, width: int, effort: Effort) -> int:
    return _deliver(output, *rows.merge(ring, [dict(part) for part in inputs.values()], width, effort))


def _deliver(output: Output, result: rows.Rows, work: int) -> int:
    for name, array in result.items():
        output[name] = array
    return work
