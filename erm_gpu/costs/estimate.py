"""`estimate`: what a solve will take, before it is run."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from erm_gpu.costs.exact import price
from erm_gpu.costs.forecast import Solved, forecast
from erm_gpu.costs.machine import describe
from erm_gpu.costs.replay import replay
from erm_gpu.costs.result import Estimate
from erm_gpu.costs.sizes import ENOUGH, first_steps, is_whole
from erm_gpu.engines.base.modular import ExactTerms, exact_terms
from erm_gpu.engines.base.options import is_auto, options
from erm_gpu.engines.dense.engine import number_type
from erm_gpu.errors import ErmError, MemoryLimitError, choose
from erm_gpu.hamiltonian.hamiltonian import Hamiltonian
from erm_gpu.mps.structure import Sizes
from erm_gpu.plan.plan import Plan, make_plan
from erm_gpu.result.space import GroundSpace
from erm_gpu.scalars.exact import NotExactError

_HOPELESS = 10**12
"""A block order that is not worth pricing."""


def estimate(
    h: Hamiltonian | GroundSpace,
    method: str = "auto",
    symmetry: str | None = "auto",
    order: str | Sequence[int] = "auto",
    backend: Any = "auto",
    precision: str = "auto",
    memory: int | str | None = None,
    *,
    charges: Any = None,
    count_only: bool = False,
    workers: int | None = None,
    device_memory: int | str | None = None,
    rates: Mapping[str, float] | None = None,
    sizes: str = "auto",
    smaller: Iterable[Hamiltonian] = (),
) -> Estimate:
    """The flops, memory, disk, transfers and time of `solve` with the same arguments.

    h: a Hamiltonian, or a solved space. That gives the block sizes, the order and the symmetry, and by
        default the engine, the precision and the budget.
    device_memory: price the run on a CUDA card of this size, such as "80GB", which need not be here.
    rates: per second, any of host_matmul and device_matmul (flops), host_eigh and device_eigh (n³), and
        transfer, disk and network (bytes).
    sizes: "exact" finds all block sizes with the exact engine. "forecast" solves the cheap first steps and
        extrapolates. "auto" goes as far as either engine gets in about a minute.
    smaller: the same model on smaller lattices, which a forecast extrapolates from.
    """
    how = choose("source of sizes", sizes, ENOUGH)
    named = not (is_auto(symmetry) and charges is None)
    if isinstance(h, GroundSpace):
        if named or not is_auto(order):
            raise ErmError(
                "A solved space fixes the symmetry and the order. Give its Hamiltonian to change them."
            )
        if h.approximate:
            raise ErmError("There is no estimate for a run with a cutoff.")
        plan, budget = h._solution.plan, h._solution.runner.store.budget
        if is_auto(method) and is_auto(backend) and is_auto(precision) and device_memory is None:
            method = h.method
        if is_auto(precision) and h.provenance.precision == "single" and method != "exact":
            precision = "single"
        memory = budget.limit if memory is None and budget.given else memory
    else:
        plan = make_plan(h, symmetry, charges, order, None)
    on_device = not is_auto(backend) or device_memory is not None
    chosen = options(method, precision, named or on_device, count_only=count_only)
    machine = describe(backend, memory, device_memory, workers, rates)
    terms = _rational(plan, required=chosen.method == "exact" or how == "exact")

    if isinstance(h, GroundSpace):
        known, guesses = len(h.steps), [[step.blocks for step in h.steps]]
    else:
        engine = "dense" if terms is None else "exact" if named or how == "exact" else "auto"
        settings = {"symmetry": symmetry, "charges": charges, "order": order}
        known, guesses = _block_sizes(plan, how, engine, settings, smaller)

    def priced(guess: Sequence[Sizes]) -> Estimate:
        if terms is not None and chosen.method != "dense":
            return Estimate("exact", tuple(price(plan, guess, terms, chosen.keep, machine)), known, machine)
        for l, kept in enumerate(guess):
            if max(kept.values(), default=0) > _HOPELESS:
                raise MemoryLimitError(
                    f"By step {l} a block may pass order 10^12, which no machine can hold."
                )
        dtype = number_type(plan.hamiltonian, chosen.precision)
        return Estimate("dense", tuple(replay(plan, guess, dtype, machine)), known, machine)

    likely, *ends = map(priced, guesses)
    return replace(likely, low=ends[0], high=ends[1]) if ends else likely


def _rational(plan: Plan, required: bool) -> ExactTerms | None:
    with suppress(*(() if required else (NotExactError,))):
        return exact_terms(plan.hamiltonian)
    return None


def _block_sizes(
    plan: Plan, how: str, engine: str, settings: dict[str, Any], smaller: Any
) -> tuple[int, list[list[Sizes]]]:
    """How many steps are known, and the sizes of all: the true ones, or the three of a forecast."""
    h = plan.hamiltonian
    steps = first_steps(h, how, engine, settings)
    if is_whole(steps, h):
        return len(steps), [[step.blocks for step in steps]]
    others = list(smaller) if isinstance(smaller, Iterable) else [smaller]
    if not all(isinstance(x, Hamiltonian) and len(x.dims) < len(h.dims) for x in others):
        raise ErmError("smaller= takes Hamiltonians of the same model on fewer sites.")
    if others and (settings["charges"] is not None or not isinstance(settings["order"], str)):
        raise ErmError("Charges or a list of sites fit one lattice only, so they do not go with smaller=.")
    solved = []
    for _, other in sorted({len(x.dims): x for x in others}.items()):
        found = first_steps(other, how, engine, settings)
        if not is_whole(found, other):
            break
        if found[-1].g:
            solved.append(
                Solved(make_plan(other, settings["symmetry"], None, settings["order"], None), found)
            )
    return len(steps), forecast(plan, steps, solved)
