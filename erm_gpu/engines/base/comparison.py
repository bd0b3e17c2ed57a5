"""When a floating-point count needs a second one modulo primes, and which to believe if they differ.

Modulo primes, floats that were not recognised are unrelated unknowns, and the count is the least that any
values give. The floating-point count is that of some Hamiltonian within rounding of H. It is higher either
because the floats obey a relation, and is then right, or because it cannot see a violation, and is then
wrong.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import reduce

import numpy as np

from erm_gpu.engines.base.engine import Job, StepCallback
from erm_gpu.engines.base.modular import ExactTerms, exact_terms
from erm_gpu.engines.base.records import Step
from erm_gpu.engines.base.solution import Solution
from erm_gpu.errors import AmbiguousRankError, MemoryLimitError, warn
from erm_gpu.hamiltonian.equations import exact_equations
from erm_gpu.hamiltonian.hamiltonian import Hamiltonian
from erm_gpu.hamiltonian.rescaling import lengths
from erm_gpu.hamiltonian.term import Term
from erm_gpu.integers import readable
from erm_gpu.plan.plan import Plan, in_step_order
from erm_gpu.runtime.local import LocalRunner
from erm_gpu.scalars import Multiprecision, arrays
from erm_gpu.scalars.exact import NotExactError
from erm_gpu.symmetry.detect import symmetry_within
from erm_gpu.symmetry.groups import SU2

Floating = Callable[[Job], tuple[Solution, list[str]]]
"""A solve in floating point, with what its own checks warn of."""
Modular = Callable[[Job, ExactTerms, bool], Solution | None]
"""A solve modulo primes. If the last argument lets it give up on rows that fill in, it may give None."""

_GENERIC_ONLY = (
    "g is the count at generic values of the one float that was not recognised, and may be too low if that "
    "float stands for a special number. Give it as an exact number to be sure."
)
_INVISIBLE = math.log(1e9)
"""An amplitude that is this much smaller than the others can hide a violation from floating point."""
_NEAR = 1e-6
_SIMPLE = 100
"""The largest denominator of a simple fraction."""
_SHAKE = 1e-2
_ALWAYS = 2.0
"""Seconds that a comparison may take, however short the solve was."""


class _OutOfTimeError(Exception):
    """The comparison would add too much to the solve."""


def compared(job: Job, remark: str, floating: Floating, modular: Modular) -> Solution:
    """The floating-point solution, checked modulo primes where that is called for and is cheap.

    If the engine was left to us, the result is the one of the two that is believed.
    """
    plan, free = job.plan, job.options.method == "auto"
    try:
        solution, diagnostics = floating(job)
    except AmbiguousRankError as error:
        # One unknown obeys no relation, so the generic count is wrong only at a special value of it.
        found = _second_count(job, modular, 0.0) if free else None
        if found is None or len(found[1].unknown_floats) != 1:
            raise
        text = f"The dense engine cannot decide the rank ({str(error).split('. ')[0]}). {_GENERIC_ONLY}"
        return _with(_with_states(job, modular, *found), "generic", remark, [text])
    has_floats = free and any(exact_equations(term) is None for term in _distinct(plan))
    if job.options.cutoff is not None or not (has_floats or diagnostics or may_hide_a_violation(plan)):
        return _with(solution, "numerical", remark, diagnostics)
    found = _second_count(job, modular, sum(step.seconds for step in solution.steps))
    if found is None:
        return _with(solution, "numerical", remark, diagnostics)
    second, terms = found
    if second.degeneracy == solution.degeneracy:
        return _with(solution, terms.standing if free else "numerical", remark, diagnostics)
    if not terms.unknown_floats and free:
        return _with_states(job, modular, second, terms)
    if second.degeneracy < solution.degeneracy and _relation_is_a_symmetry(plan, second.plan, terms):
        return _with(solution, "numerical", remark, diagnostics)
    believed = free and (
        second.degeneracy > solution.degeneracy
        or _is_near_a_simple_point(terms)
        or _is_blind(job, floating, second, terms)
    )
    text = _disagreement(solution.degeneracy, second.degeneracy, terms, believed, free)
    if believed:
        return _with(_with_states(job, modular, second, terms), "disputed", "", [text])
    return _with(solution, "disputed", remark, [text, *diagnostics])


def _with(solution: Solution, standing: str, remark: str, warnings: Sequence[str]) -> Solution:
    for text in warnings:
        warn(text)
    provenance = replace(solution.provenance, standing=standing, remark=" ".join([remark, *warnings]).strip())
    return replace(solution, provenance=provenance)


def _distinct(plan: Plan) -> Iterable[Term]:
    return {term.operator.key: term for term in plan.hamiltonian.terms if term.norm}.values()


def _aside(job: Job, plan: Plan, *callbacks: StepCallback, keep: bool = False) -> Job:
    """A solve beside the user's, with no checkpoint and no progress."""
    options = replace(job.options, precision="double", keep=keep)
    return Job(
        plan, options, LocalRunner.beside(job.runner.local), callbacks=callbacks, checkpoint=job.checkpoint
    )


def _second_count(job: Job, modular: Modular, solve_seconds: float) -> tuple[Solution, ExactTerms] | None:
    h = job.plan.hamiltonian
    # Reading a term takes about a millisecond.
    if len(list(_distinct(job.plan))) > 1000 * max(_ALWAYS, solve_seconds / 4):
        return None
    try:
        terms = exact_terms(h, with_unknowns=not h._related_floats)
        plan = _generic_plan(job.plan, terms) if terms.unknown_floats else job.plan
        second = modular(_aside(job, plan, _time_limit(solve_seconds)), terms, True) if plan else None
    except (NotExactError, MemoryLimitError, _OutOfTimeError):
        return None
    return (second, terms) if second else None


def _with_states(job: Job, modular: Modular, counted: Solution, terms: ExactTerms) -> Solution:
    """The count modulo primes, made again with its states if they are wanted."""
    again = modular(_aside(job, counted.plan, keep=True), terms, False) if job.options.keep else counted
    assert again is not None
    return replace(again, runner=job.runner.local)


def _is_blind(job: Job, floating: Floating, generic: Solution, terms: ExactTerms) -> bool:
    """Whether floating point also counts too many once the unknowns are moved off any relation."""
    if any(x.rows is None and x.generators.unknowns for x in terms.equations.values()):
        return len(terms.unknown_floats) == 1
    try:
        return floating(_aside(job, _shaken(generic.plan, terms)))[0].degeneracy > generic.degeneracy
    except AmbiguousRankError:
        return len(terms.unknown_floats) == 1


def _time_limit(solve_seconds: float) -> StepCallback:
    """Allows half the time of the solve. Loading the engine, in the first steps, is not counted."""
    spent: list[float] = []

    def check(step: Step) -> None:
        spent.append(step.seconds + (spent[-1] if spent else 0.0))
        if spent[-1] - spent[min(2, len(spent) - 1)] > max(_ALWAYS, solve_seconds / 2):
            raise _OutOfTimeError

    return check


def may_hide_a_violation(plan: Plan) -> bool:
    """Whether a term could be violated by too little for floating point to see.

    That takes numbers a hair from simpler ones, or amplitudes that have shrunk from site to site. Shrinking
    shows in the margins while each step is like an earlier one, so the danger is a new kind of step that
    comes late.
    """
    spreads: dict[bytes, float] = {}
    seen, total = set(), 0.0
    for l, terms in enumerate(plan.finishing):
        total += math.log(plan.hamiltonian.dims[plan.order[l]]) / 2
        pattern = []
        for term in terms:
            if term.operator.key not in spreads:
                spreads[term.operator.key] = _spread(term)
            if spreads[term.operator.key] > _INVISIBLE:
                return True
            total += spreads[term.operator.key]
            axes, steps = in_step_order(term.operator, plan.step_of)
            pattern.append((term.operator.key, axes, *(l - step for step in steps)))
        if total > _INVISIBLE and pattern and frozenset(pattern) not in seen:
            return True
        seen.add(frozenset(pattern))
    return False


def _spread(term: Term) -> float:
    """ln of the largest ratio between two amplitudes of the term; infinite if one is nearly simple."""
    equations = exact_equations(term)
    if equations is not None and equations.rows is not None:
        rows, exact = arrays.floats(equations.rows), equations.rows
    elif equations is not None:
        exact = np.array([[weight for weight, _ in equations.products]], object)
        rows = arrays.floats(exact)
    else:
        source = term.constraint.factor or term.constraint
        rows, exact = np.array([source.product_sizes]) if source.matrix is None else source.matrix, None
    if exact is not None and any(getattr(x, "denominator", 1) > 1 / _NEAR**2 for x in exact[exact.nonzero()]):
        return math.inf
    sizes = np.abs(rows[rows.any(axis=1)])
    ratios = (rows[rows.any(axis=1)] / sizes.max(axis=1, keepdims=True))[sizes > 0]
    if any(map(_is_nearly_simple, set(ratios[:1000].tolist()))):
        return math.inf
    return -math.log(np.abs(ratios).min(initial=1))


def _is_nearly_simple(value: complex) -> bool:
    distance = abs(
        value - complex(*(Fraction(x).limit_denominator(_SIMPLE) for x in (value.real, value.imag)))
    )
    return 2e-15 * abs(value) < distance < _NEAR / _SIMPLE


def _generic_plan(plan: Plan, terms: ExactTerms) -> Plan | None:
    """With the symmetry that holds for all values of the unknowns; None if the sector needs more."""
    symmetry = symmetry_within(plan.symmetry, plan.hamiltonian, terms.equations, terms.scaling)
    if symmetry is plan.symmetry:
        return plan
    if plan.target is not None and (
        symmetry.names != plan.symmetry.names or "spin" in plan.sector or plan.irreps
    ):
        return None
    return replace(plan, symmetry=symmetry, narrowed=None)


def _relation_is_a_symmetry(plan: Plan, generic: Plan, terms: ExactTerms) -> bool:
    """Whether the floats keep SU(2), which unrelated values break, and not just by being nearly simple."""
    is_lost = isinstance(plan.symmetry.group, SU2) and not isinstance(generic.symmetry.group, SU2)
    return is_lost and not any(map(_is_nearly_simple, terms.unknown_floats))


def _is_near_a_simple_point(terms: ExactTerms) -> bool:
    """Whether H has one unknown, which floating point would take for the simple fraction beside it."""
    return len(terms.unknown_floats) == 1 and _is_nearly_simple(terms.unknown_floats[0])


def _shaken(plan: Plan, terms: ExactTerms) -> Plan:
    """With each unknown moved a little, so that the true count is the generic one."""
    h, field = plan.hamiltonian, Multiprecision(64, shake=_SHAKE)
    moved = Hamiltonian(h.dims)
    for term in h.terms:
        equations = terms.equations.get(term.operator.key)
        if equations is None or equations.rows is None or not equations.generators.unknowns:
            moved._terms.append(term)
        else:
            scale = reduce(np.kron, [lengths(terms.scaling, dim) for dim in equations.dims])
            rows = arrays.values_in(field, equations.rows).astype(complex) / scale
            moved.add_constraint(rows if rows.imag.any() else rows.real, term.sites)
    return replace(plan, hamiltonian=moved, symmetry=replace(plan.symmetry, flip=False))


def _disagreement(floating: int, modular: int, terms: ExactTerms, believed: bool, free: bool) -> str:
    """The warning for two counts that differ."""
    counts = f"The dense engine counts {readable(floating)}, and the exact engine {readable(modular)}"
    if not terms.unknown_floats:
        cause = (
            "misses a violation that is below rounding"
            if floating > modular
            else "has lost states to rounding"
        )
        return f"{counts}. The terms are exact, so the dense engine {cause}. Use method='exact'."
    examples = ", ".join(f"{value:.16g}" for value in terms.unknown_floats[:3])
    if believed:
        reason = "floating point cannot see the difference that these floats make"
    elif free:
        reason = "the floats seem to obey a relation; if they were not meant to, it is too high"
    else:
        reason = "you chose the dense engine; it is too high unless the floats obey a relation"
    return (
        f"{counts} for unrelated values of the floats in the terms (such as {examples}, in their ranges). "
        f"g = {readable(modular if believed else floating)} is given, because {reason}. To settle it, give "
        "the parameters as exact numbers: Fractions, or SymPy's sqrt, pi and exp."
    )
