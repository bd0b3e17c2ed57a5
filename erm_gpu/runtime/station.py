"""What runs on a worker: tasks, on the worker's own device and within its own budget."""

import io
import pickle
import threading
import weakref
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from erm_gpu.dense.tasks import Task
from erm_gpu.runtime.execute import Outcome, execute
from erm_gpu.runtime.local import reads
from erm_gpu.runtime.memory import budget, machine_memory
from erm_gpu.runtime.placement import Placer
from erm_gpu.runtime.store import Disk, Held, Store
from erm_gpu.symmetry.channels import Channel

Demand = tuple[int, int, int, int]
"""A step's index, its h, its largest block, and the bytes that it takes on one worker."""


class Setup(NamedTuple):
    """What is the same for all tasks of one solve."""

    name: str
    backend: Any
    memory: int | None
    given: bool
    """Whether the user set `memory`."""
    scratch: str | None


class Receipt(NamedTuple):
    """All that the driver learns of a task."""

    keys: list[Any]
    nbytes: int
    note: Any
    moved: int
    backend: str
    fault: str


class Station:
    def __init__(self, store: Store, placer: Placer):
        self.store, self.placer = store, placer
        self.channels: dict[int, Channel] = {}

    def perform(self, task: Task, demand: Demand | None) -> tuple[Held, Outcome]:
        """Without a `demand`, the task runs on the host."""
        store = self.store
        backend, stay = self.placer.choose(*demand, store.on_device) if demand else (store.host, True)
        with store.reserve(task.working + task.produced, using=reads(task)):
            outcome = execute(task, backend, store.host, stay)
            blocks, outcome.blocks = outcome.blocks, {}
            held = store.hold(blocks, outcome.backend, task.due)
        outcome.backend = backend
        return held, outcome


class Parcel:
    """Blocks as Dask keeps them. They travel as host arrays, and join the store of the worker they reach."""

    def __init__(self, blocks: Mapping[Any, np.ndarray], nbytes: int, station: Station | None = None):
        self.blocks, self.nbytes, self.station = blocks, nbytes, station

    def __reduce__(self) -> tuple[Any, ...]:
        return Parcel, (dict(self.blocks), self.nbytes)

    def __sizeof__(self) -> int:
        return self.nbytes

    def settle(self, station: Station) -> int:
        """Join `station`; the bytes that were moved for it, if it has just arrived."""
        with _lock:
            if self.station is station:
                return 0
            self.blocks, self.station = station.store.hold(dict(self.blocks), due=0), station
            return self.nbytes


_lock = threading.Lock()
_stations: weakref.WeakValueDictionary[str, Station] = weakref.WeakValueDictionary()
"""A station lasts as long as one of its parcels, so a solve leaves nothing on a shared cluster."""


def perform(setup: Setup, ticket: str, order: bytes, parcels: list[Parcel]) -> Parcel:
    """The function that Dask calls. The receipt goes back as an event, which spares a second task."""
    from distributed import get_worker

    worker = get_worker()
    with _lock:
        station = _stations.get(setup.name)
        if station is None:
            # Dask pauses a worker at 80% of its limit.
            memory = setup.memory or 0.75 * (worker.memory_manager.memory_limit or machine_memory())
            store = Store(replace(budget(memory), given=setup.given), Disk(setup.scratch))
            station = _stations[setup.name] = Station(store, Placer(setup.backend))
    task, demand = _Reader(order, station).load()
    arrived = sum(parcel.settle(station) for parcel in parcels)
    inputs = {name: parcel.blocks for name, parcel in zip(task.inputs, parcels)}
    if not station.store.reserved:
        station.store.recount()
    held, outcome = station.perform(task._replace(inputs=inputs), demand)
    moved = arrived + outcome.moved
    receipt = Receipt(list(held), held.nbytes, outcome.note, moved, outcome.backend.name, outcome.fault)
    worker.log_event(setup.name, [ticket, pickle.dumps(receipt)])
    return Parcel(held, held.nbytes, station)


class Orders:
    """Writes tasks for `perform`. Channels are numbered, so that a worker recouples each only once."""

    def __init__(self) -> None:
        self._numbers: dict[Channel, int] = {}

    def write(self, task: Task, demand: Demand | None) -> bytes:
        file, numbers = io.BytesIO(), self._numbers

        class Writer(pickle.Pickler):
            def reducer_override(self, x: Any) -> Any:
                if not isinstance(x, Channel):
                    return NotImplemented
                return _channel, (numbers.setdefault(x, len(numbers)), x.rank, x.count, x.sources, x.signs)

        Writer(file).dump((task._replace(inputs=list(task.inputs)), demand))  # type: ignore[arg-type]
        return file.getvalue()


def _channel(known: dict[int, Channel], number: int, *fields: Any) -> Channel:
    return known.setdefault(number, Channel(*fields))


class _Reader(pickle.Unpickler):
    def __init__(self, order: bytes, station: Station):
        super().__init__(io.BytesIO(order))
        self.station = station

    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(module, name)
        channels = self.station.channels
        return (lambda *fields: _channel(channels, *fields)) if found is _channel else found
