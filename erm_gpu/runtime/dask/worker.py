"""What runs on a worker: tasks, on the worker's own device and within its own budget."""

import io
import pickle
import threading
import weakref
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from erm_gpu.runtime.execute import Location, Outcome, execute
from erm_gpu.runtime.libraries import charged_to
from erm_gpu.runtime.local import reads
from erm_gpu.runtime.memory import SLACK, budget, machine_memory, resident
from erm_gpu.runtime.placement import Placer
from erm_gpu.runtime.store import Disk, LocalBlocks, Store
from erm_gpu.runtime.tasks import CachedOnWorkers, Task

StepDemand = tuple[int, int, int, int]
"""A step's index, its h, its largest block, and the bytes that it takes on one worker."""


class Setup(NamedTuple):
    """What is the same for all tasks of one solve."""

    name: str
    backend: Any
    memory: int | None
    given: bool
    """Whether the user set `memory`."""
    scratch: str | None


class TaskReport(NamedTuple):
    """All that the driver learns of a task."""

    keys: list[Any]
    nbytes: int
    note: Any
    moved: int
    backend: str
    fault: str


class WorkerState:
    def __init__(self, store: Store, placer: Placer):
        self.store, self.placer = store, placer
        self.cached: dict[int, CachedOnWorkers] = {}

    def perform(self, task: Task, demand: StepDemand | None) -> tuple[LocalBlocks, Outcome]:
        """Without a `demand`, the task runs on the host."""
        store = self.store
        location = self.placer.choose(*demand, store.on_device) if demand else Location(store.host)
        with store.reserve(task.working + task.produced, using=reads(task)), charged_to(store):
            outcome = execute(task, location, store.host)
            blocks, outcome.blocks = outcome.blocks, {}
            stored = store.hold(blocks, outcome.backend, task.due)
        location.copies.clear()
        outcome.backend = location.backend
        return stored, outcome


class DaskBlocks:
    """Blocks as Dask keeps them. They travel as host arrays, and join the store of the worker they reach."""

    def __init__(
        self, blocks: Mapping[Any, np.ndarray], nbytes: int, worker_state: WorkerState | None = None
    ):
        self.blocks, self.nbytes, self.worker_state = blocks, nbytes, worker_state

    def __reduce__(self) -> tuple[Any, ...]:
        return DaskBlocks, (dict(self.blocks), self.nbytes)

    def __sizeof__(self) -> int:
        return self.nbytes

    def join(self, worker_state: WorkerState) -> int:
        """Join `worker_state`; the bytes that were moved for it, if it has just arrived."""
        with _lock:
            if self.worker_state is worker_state:
                return 0
            self.blocks, self.worker_state = worker_state.store.hold(dict(self.blocks), due=0), worker_state
            return self.nbytes


_lock = threading.Lock()
_worker_states: weakref.WeakValueDictionary[str, WorkerState] = weakref.WeakValueDictionary()
"""A state lasts as long as any of its blocks, so a solve leaves nothing on a shared cluster."""


def _memory(setup: Setup, worker: Any) -> float:
    # Dask pauses a worker at 80% of its limit.
    return setup.memory or 0.75 * (worker.memory_manager.memory_limit or machine_memory())


def room(setup: Setup, dask_worker: Any) -> float:
    """The bytes that a worker has for arrays. Dask passes it by the name of the second argument."""
    return _memory(setup, dask_worker) - resident() - SLACK


def perform(setup: Setup, key: str, pickled: bytes, dask_inputs: list[DaskBlocks]) -> DaskBlocks:
    """The function that Dask calls. The report goes back as an event, which spares a second task."""
    from distributed import get_worker

    worker = get_worker()
    with _lock:
        worker_state = _worker_states.get(setup.name)
        if worker_state is None:
            store = Store(replace(budget(_memory(setup, worker)), given=setup.given), Disk(setup.scratch))
            worker_state = _worker_states[setup.name] = WorkerState(store, Placer(setup.backend))
    task, demand = _Reader(pickled, worker_state).load()
    arrived = sum(dask_blocks.join(worker_state) for dask_blocks in dask_inputs)
    inputs = {name: dask_blocks.blocks for name, dask_blocks in zip(task.inputs, dask_inputs)}
    if not worker_state.store.reserved:
        worker_state.store.recount()
    stored, outcome = worker_state.perform(task._replace(inputs=inputs), demand)
    moved = arrived + outcome.moved
    report = TaskReport(list(stored), stored.nbytes, outcome.note, moved, outcome.backend.name, outcome.fault)
    worker.log_event(setup.name, [key, pickle.dumps(report)])
    return DaskBlocks(stored, stored.nbytes, worker_state)


class TaskWriter:
    """Writes tasks for `perform`. What workers cache is numbered, so that they know it again."""

    def __init__(self) -> None:
        self._numbers: dict[CachedOnWorkers, int] = {}

    def write(self, task: Task, demand: StepDemand | None) -> bytes:
        file, numbers = io.BytesIO(), self._numbers

        class Writer(pickle.Pickler):
            def reducer_override(self, x: Any) -> Any:
                if not isinstance(x, CachedOnWorkers):
                    return NotImplemented
                return _cached, (numbers.setdefault(x, len(numbers)), type(x), *x.definition())

        Writer(file).dump((task._replace(inputs=list(task.inputs)), demand))  # type: ignore[arg-type]
        return file.getvalue()


def _cached(known: dict[int, CachedOnWorkers], number: int, kind: type, *definition: Any) -> CachedOnWorkers:
    return known.setdefault(number, kind(*definition))


class _Reader(pickle.Unpickler):
    def __init__(self, pickled: bytes, worker_state: WorkerState):
        super().__init__(io.BytesIO(pickled))
        self.worker_state = worker_state

    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(module, name)
        return partial(_cached, self.worker_state.cached) if found is _cached else found
