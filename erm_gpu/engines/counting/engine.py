"""The steps of a count. They come after the search, since each layer depends on the rules of later sites."""

import time
from collections.abc import Mapping, Sequence

from erm_gpu.engines.base.engine import Snapshot
from erm_gpu.engines.base.records import Step
from erm_gpu.engines.counting.routes import ByRules, ByStabilizers
from erm_gpu.plan.plan import Plan
from erm_gpu.runtime.store import LocalBlocks


class CountingEngine:
    """Each step carries the numbers of paths, as long integers, over one more site."""

    def __init__(self, plan: Plan, route: ByRules | ByStabilizers, seconds: float):
        """`seconds` were spent before the first step, and are shared among all."""
        self.plan, self.route, self.seconds_each = plan, route, seconds / len(plan.order)
        self.emptied_by: int | None = None
        self._counts = iter(route.counts())
        self._last: Step | None = None

    def step(self, l: int) -> Step:
        start, site = time.perf_counter(), self.plan.order[l]
        g = next(self._counts)
        self.emptied_by = None if g else self.route.emptied_by
        self._last = Step(
            index=l,
            site=site,
            terms=tuple([term.index for term in self.plan.finishing[l]]),
            g=g,
            h=(1 if self._last is None else self._last.g) * self.plan.hamiltonian.dims[site],
            largest_block=self.route.width(l),
            seconds=self.seconds_each + time.perf_counter() - start,
        )
        return self._last

    def states(self) -> None:
        return None

    def snapshot(self) -> Snapshot:
        assert self._last is not None
        return Snapshot(self._last, {}, dict, 0)

    def resume(
        self, records: Sequence[Step], tensors: Sequence[LocalBlocks], carried: Mapping[str, LocalBlocks]
    ) -> list[Step]:
        """Steps cost little beside the rules, so they are taken again and nothing is carried."""
        return [self.step(l) for l in range(len(records))]
