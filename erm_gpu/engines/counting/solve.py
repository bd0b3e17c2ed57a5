"""A solve by the counting engine."""

from dataclasses import replace

from erm_gpu.engines.base import loop
from erm_gpu.engines.base.engine import Job
from erm_gpu.engines.base.modular import ExactTerms
from erm_gpu.engines.base.records import Provenance
from erm_gpu.engines.base.solution import Solution
from erm_gpu.engines.counting import model_counter
from erm_gpu.engines.counting.counted import Counted
from erm_gpu.engines.counting.engine import CountingEngine
from erm_gpu.engines.counting.search import MOST_SECONDS, USUAL_SECONDS, Search
from erm_gpu.errors import ErmError, MemoryLimitError
from erm_gpu.runtime.memory import format_size


def new_search(job: Job, terms: ExactTerms) -> Search:
    search = Search(job.plan, terms, job.runner.local, job.notes.get("seed", job.options.seed))
    if job.journal is not None:
        requests = job.journal.checkpoint.requests
        search.check_for_stop = lambda: requests.stop("Stopped.") if requests.asked else None
    return search


def run_fully(search: Search, time_limit: float | None = None) -> bool:
    return search.run(USUAL_SECONDS, MOST_SECONDS) if time_limit is None else search.run(time_limit)


def solve_count(job: Job, search: Search) -> Solution:
    """Raises an `ErmError` that says how far the search came, if it does not end within its budget."""
    if not run_fully(search, job.options.time_limit):
        raise unfinished(search)
    route = search.found
    assert route is not None
    job.begin(method="count", seed=search.seed)
    provenance = Provenance(
        "count", "exact", search.seed, route.primes, remark=route.describe(), standing=search.exact.standing
    )
    if not route.has_steps:
        solution = Solution(job.plan, (), None, provenance, None, job.runner.local)
    else:
        solution = loop.run(CountingEngine(job.plan, route, search.budget.used), job, provenance)
    count = Counted(search, [step.g for step in solution.steps])
    plan = job.plan
    if plan.sector:
        if (blocks := count.blocks()) is None:
            raise ErmError(
                f"The counting engine found g, but cannot tell the sectors of these terms apart. "
                f"{route.describe()} Leave out sector=, or use method='exact'."
            )
        plan = plan.resolved(blocks)
    return replace(solution, plan=plan, count=count)


def unfinished(search: Search) -> ErmError:
    """A count from unfinished rules is only an upper bound, so the error gives none."""
    rules, sites = search.rules, len(search.plan.order)
    if search.out_of_room:
        limit, more = f"{format_size(search.runner.store.budget.limit)} of memory", "memory="
    else:
        limit, more = f"{search.budget.seconds:.3g} s", "time_limit="
    advice = (
        f"Raise {more}, try another order of sites, or list the states with method='exact' or method='dense'."
    )
    if search.stabilizers is not None:
        what = f"The terms were not counted within {limit}."
    elif rules.builder is None:
        what = f"The rewriting rules did not close within {limit}"
        if rules.race is not None:
            leader = rules.race.leader
            what += f": the best of {len(rules.orders)} orders of the states has {leader.count} rules so far"
        what += f", and they are complete on {rules.steps_done} of {sites} sites."
    else:
        width = rules.width(rules.steps_done - 1) if rules.steps_done else 1
        what = (
            f"The states could not be counted within {limit}: "
            f"the automaton has {width:,} nodes after {rules.steps_done} of {sites} sites."
        )
        if rules.only_forbids and not model_counter.available():
            advice += " Terms like these can also go to a model counter: pip install pyganak"
    return (MemoryLimitError if search.out_of_room else ErmError)(f"{what} {advice}")
