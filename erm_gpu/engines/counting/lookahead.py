"""Counting in short turns beside an engine that lists the states, to learn early where that is going."""

import math
from collections.abc import Callable

from erm_gpu.engines.base.engine import Job
from erm_gpu.engines.base.modular import ExactTerms
from erm_gpu.engines.base.records import Step
from erm_gpu.engines.counting.counted import Counted
from erm_gpu.engines.counting.search import MOST_SECONDS, SECONDS_PER_WORD, SHARE, Search
from erm_gpu.engines.counting.solve import new_search
from erm_gpu.errors import MemoryLimitError
from erm_gpu.integers import readable
from erm_gpu.runtime.memory import format_size

HUGE = 5e7
"""A space is counted and not listed if the h_l of its steps add up to more than this."""

_HUGE_SECTOR = 10**6
_SHORTEST_TURN = 0.005
_WORTH_A_LOOK = 1000
"""While g_l is below this, a listing engine is left alone."""


class CountIsBetter(Exception):
    """Raised through a listing engine, to stop it."""


class Lookahead:
    """A callback for each step of a listing engine. It refuses a run that is sure to outgrow memory."""

    def __init__(self, job: Job, terms: Callable[[], ExactTerms | None], may_take_over: bool):
        self.job, self.terms, self.may_take_over = job, terms, may_take_over
        self._search: Search | None = None
        self._listing_seconds = 0.0
        self._finished = job.plan.reach is not None and not may_take_over

    @property
    def search(self) -> Search | None:
        """None if the terms cannot be counted."""
        if self._search is None and (terms := self.terms()) is not None:
            self._search = new_search(self.job, terms)
        return self._search

    def before_listing(self, seconds: float) -> None:
        """A turn at the start, which is paid for by the time that the listing engine takes to load."""
        plan = self.job.plan
        words = sum(map(math.log, plan.hamiltonian.dims)) + math.log(len(plan.order))
        if not plan.sector and words > math.log(HUGE):
            self._turn(seconds)

    def __call__(self, step: Step) -> None:
        plan = self.job.plan
        self._listing_seconds += step.seconds
        if self._finished or step.g < (_HUGE_SECTOR // 10 if plan.sector else _WORTH_A_LOOK):
            return
        if self.may_take_over:
            ahead = SECONDS_PER_WORD * min(step.g, HUGE) * (len(plan.order) - step.index)
            self._turn(SHARE * (self._listing_seconds + ahead))
        elif step.largest_block >= (400 if self.job.options.method == "dense" else 50_000):
            self._turn(0.02)
            self._finished = True
        self._refuse_if_too_large()

    def _turn(self, seconds: float) -> None:
        used = 0.0 if self._search is None else self._search.budget.used
        if seconds < max(1.25 * used, used + _SHORTEST_TURN):
            return
        if (search := self.search) is None:
            self._finished = True
            return
        # The size of the whole space says nothing about the cost of listing one sector.
        most = seconds if self.job.plan.sector else MOST_SECONDS if self.may_take_over else 0.5
        found = search.run(seconds, min(most, self.job.options.time_limit or most))
        self._finished = found or search.out_of_room
        if found and self.may_take_over and self._is_huge(search):
            raise CountIsBetter

    def _is_huge(self, search: Search) -> bool:
        plan = self.job.plan
        if not plan.sector:
            return search.words > HUGE or self._least_memory(search.peak) > self._room
        blocks = Counted(search).blocks(cheap=True)
        return blocks is not None and sum(plan.resolved(blocks).state_counts(blocks).values()) > _HUGE_SECTOR

    def _refuse_if_too_large(self) -> None:
        if self._search is None or self.job.plan.sector or self.job.plan.irreps is not None:
            return
        if (needed := self._least_memory(self._search.peak)) > self._room:
            advice = "" if self.may_take_over else " method='count' may find g without listing the states."
            raise MemoryLimitError(
                f"g would reach {readable(self._search.peak)}, which needs more than {format_size(needed)} "
                f"of memory; there is room for {format_size(self.job.runner.store.budget.limit)}.{advice}"
            )

    def _least_memory(self, g: int) -> float:
        """A few numbers for each word, or one eigh of an even share of the space."""
        plan = self.job.plan
        if self.job.options.method != "dense":
            return 48.0 * g
        return 40 * (g / sum(plan.hamiltonian.dims) ** len(plan.symmetry.names)) ** 2

    @property
    def _room(self) -> int:
        return self.job.runner.store.budget.room
