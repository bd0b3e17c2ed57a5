"""The loop over steps, which is the same for both engines."""

import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, Protocol

from erm_gpu.dense.layout import Sizes
from erm_gpu.driver.checkpoint import Journal
from erm_gpu.errors import MemoryLimitError
from erm_gpu.plan.plan import Plan
from erm_gpu.runtime.local import LocalRunner
from erm_gpu.runtime.store import Held
from erm_gpu.space.records import Frustration, Step, step_from_plain, step_to_plain

Watcher = Callable[[Step], object]


class Engine(Protocol):
    plan: Plan
    runner: LocalRunner
    links: list[Held]
    """What each step so far adds to the chain."""
    emptied_by: int | None

    @property
    def carried_bytes(self) -> int: ...

    def step(self, l: int) -> Step: ...

    def carried(self) -> dict[str, Mapping[Any, Any]]: ...

    def resume(self, sizes: Sequence[Sizes], links: Sequence[Held], carried: Mapping[str, Held]) -> None: ...


def run(
    engine: Engine, journal: Journal | None, watchers: Sequence[Watcher]
) -> tuple[list[Step], Frustration | None]:
    """Take steps until every site is in, or no state is left."""
    order, steps = engine.plan.order, []
    if journal is not None:
        records, links, carried = journal.restore()
        steps = [step_from_plain(record) for record in records]
        if steps:
            engine.resume([step.blocks for step in steps], links, carried)
            engine.emptied_by = journal.notes.get("emptied_by")
        del links, carried
    while len(steps) < len(order) and (not steps or steps[-1].g):
        engine.runner.store.recount()
        try:
            steps.append(engine.step(len(steps)))
            for watcher in watchers:
                watcher(steps[-1])
        except MemoryLimitError as error:
            raise too_large(error, [step.g for step in steps], len(order)) from None
        if journal is not None:
            journal.notes["emptied_by"] = engine.emptied_by
            last = len(steps) == len(order) or not steps[-1].g
            journal.note(
                step_to_plain(steps[-1]), engine.links[-1], engine.carried, engine.carried_bytes, last
            )
    if engine.emptied_by is None:
        return steps, None
    return steps, Frustration(steps[-1].index, steps[-1].site, engine.emptied_by)


def too_large(error: MemoryLimitError, counts: Sequence[int], sites: int) -> MemoryLimitError:
    if not counts:
        return MemoryLimitError(f"The first step does not fit in memory. {error}")
    shown = sorted({round(k * (len(counts) - 1) / 7) for k in range(8)})
    growth = ", ".join(f"{counts[l]} (step {l})" for l in shown)
    return MemoryLimitError(
        f"The ground space outgrows memory after step {len(counts) - 1} of {sites}. {error} "
        f"g grew: {growth}. Raise the budget, take fewer sites, or try another order of sites. "
        "Later steps may need more: `erm-gpu estimate` gives the least budget for all of them."
    )


@contextmanager
def progress_bar(wanted: Any, total: int) -> Iterator[list[Watcher]]:
    """The watchers for the argument `progress=`: a flag for a bar on standard error, or a function."""
    if callable(wanted) or not wanted:
        yield [wanted] if wanted else []
        return
    from tqdm import tqdm

    with tqdm(total=total, unit="site", leave=False, file=sys.stderr) as bar:

        def show(step: Step) -> None:
            bar.set_postfix_str(f"g = {step.g}", refresh=False)
            bar.update(step.index + 1 - bar.n)

        yield [show]
