"""Counting in short turns beside an engine that lists the states, to learn early where that is going."""

import sys
from collections.abc import Callable
from contextlib import suppress

from erm_gpu.engines.base.engine import Job
from erm_gpu.engines.base.modular import ExactTerms
from erm_gpu.engines.base.records import Step
from erm_gpu.engines.counting.counted import Counted
from erm_gpu.engines.counting.search import MOST_SECONDS, SECONDS_PER_WORD, SHARE, Search
from erm_gpu.engines.counting.solve import new_search
from erm_gpu.errors import MemoryLimitError
from erm_gpu.integers import readable
from erm_gpu.runtime.memory import format_size

_SLOW = 5.0
_MANY_STATES = 50_000
"""A space is counted if some g_l is above this, and listing is forecast to take more seconds than `_SLOW`."""

_HUGE_SECTOR = 10**6
_SECONDS_PER_FACTOR = 1e-4
"""The least that a listing engine takes for each site of each term."""

_SHORTEST_TURN = 0.005
_WORTH_A_LOOK = 400
"""While g_l is below this, a listing engine is left alone."""


class CountIsBetter(Exception):
    """Raised through a listing engine, to stop it."""


class Lookahead:
    """A callback for each step of a listing engine. It refuses a run that is sure to outgrow memory."""

    def __init__(self, job: Job, terms: Callable[[], ExactTerms | None], may_take_over: bool):
        self.job, self.terms, self.may_take_over = job, terms, may_take_over
        self._search: Search | None = None
        self._counts: list[int] = []
        self._listing_seconds = self._granted = 0.0
        self._loading_seconds = 0.0 if "numba" in sys.modules else 1.0
        """A listing engine that has come to `_WORTH_A_LOOK` states is about to load Numba."""
        self._finished = job.plan.reach is not None and not may_take_over

    @property
    def search(self) -> Search | None:
        """None if the terms cannot be counted."""
        if self._search is None and (terms := self.terms()) is not None:
            with suppress(MemoryLimitError):
                self._search = new_search(self.job, terms)
        return self._search

    def before_listing(self) -> None:
        """A first turn, for a system so large that listing takes a while even if its states are few."""
        plan = self.job.plan
        if not plan.sector:
            self._turn(SHARE * _SECONDS_PER_FACTOR * sum(len(term.sites) for term in plan.hamiltonian.terms))

    def __call__(self, step: Step) -> None:
        plan = self.job.plan
        self._listing_seconds += step.seconds
        if step.index <= len(self._counts):
            self._counts[step.index :] = [step.g]
        if self._finished or step.g < (_MANY_STATES if plan.sector else _WORTH_A_LOOK):
            return
        if self.may_take_over:
            ahead = SECONDS_PER_WORD * min(step.h, 10**9) * (len(plan.order) - step.index)
            self._turn(SHARE * (self._loading_seconds + self._listing_seconds + ahead))
        elif step.largest_block >= (400 if self.job.options.method == "dense" else 50_000):
            self._turn(0.02)
            self._finished = True
        self._refuse_if_too_large()

    def _turn(self, seconds: float) -> None:
        if seconds < max(1.25 * self._granted, _SHORTEST_TURN):
            return
        self._granted = seconds
        if (search := self.search) is None:
            self._finished = True
            return
        search.forecast(self._counts)
        # The size of the whole space says nothing about the cost of listing one sector.
        most = seconds if self.job.plan.sector else MOST_SECONDS if self.may_take_over else 0.5
        found = search.run(seconds, min(most, self.job.options.time_limit or most))
        self._finished = found or search.out_of_room
        if found and self.may_take_over and self._is_huge(search):
            raise CountIsBetter

    def _is_huge(self, search: Search) -> bool:
        plan = self.job.plan
        if not plan.sector:
            slow = search.peak > _MANY_STATES and search.listing_seconds > _SLOW
            return slow or self._least_memory(search.peak) > self._room
        blocks = Counted(search).blocks(cheap=True)
        return blocks is not None and sum(plan.resolved(blocks).state_counts(blocks).values()) > _HUGE_SECTOR

    def _refuse_if_too_large(self) -> None:
        if self._search is None or self.job.plan.sector or self.job.plan.irreps is not None:
            return
        if (needed := self._least_memory(self._search.peak)) > self._room:
            limit = format_size(self.job.runner.store.budget.limit)
            advice = "" if self.may_take_over else " method='count' may find g without listing the states."
            raise MemoryLimitError(
                f"g would reach at least {readable(self._search.peak)}, which needs more than "
                f"{format_size(needed)} of memory; there is room for {limit}.{advice}"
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
