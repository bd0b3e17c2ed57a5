"""The dense engine, run on shapes."""

import warnings
from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from erm_gpu.dense.layout import Layout, Sizes
from erm_gpu.dense.rank import Known
from erm_gpu.dense.tasks import Task
from erm_gpu.driver.dense_engine import DenseEngine
from erm_gpu.driver.estimate.machine import Machine
from erm_gpu.driver.estimate.process import Process
from erm_gpu.driver.estimate.result import StepCost
from erm_gpu.errors import ErmWarning
from erm_gpu.plan.plan import Plan
from erm_gpu.runtime.local import LocalRunner, step_bytes
from erm_gpu.runtime.remote import worth_sending
from erm_gpu.runtime.station import Demand, Station
from erm_gpu.runtime.store import Held
from erm_gpu.symmetry.flip import folded_sizes

_DASK_TASK = 2e-3
"""Seconds that Dask spends on each task."""


def replay(plan: Plan, sizes: Sequence[Sizes], dtype: np.dtype, machine: Machine) -> list[StepCost]:
    driver = Process(machine)
    cluster = _Cluster(driver, machine)
    processes = [driver, *cluster.workers]
    runner = cast(LocalRunner, cluster) if machine.workers else driver.runner
    solved = plan.folded()
    ranks = Known(sizes if solved is plan else list(map(folded_sizes, sizes)))
    engine, costs = DenseEngine(solved, runner, dtype, ranks), []
    for l in range(len(sizes)):
        for process in processes:
            process.begin_step()
        flops, seconds = sum(x.flops for x in processes), driver.seconds + cluster.seconds
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ErmWarning)
            step = engine.shown(engine.step(l))
        eighs: dict[str, int] = {}
        for backend in (backend for x in processes for backend in x.backends if backend.largest_eigh):
            eighs[backend.name] = max(backend.largest_eigh, eighs.get(backend.name, 0))
        cost = StepCost(
            l,
            step.g,
            step.h,
            step.largest_block,
            step.blocks,
            eighs,
            flops=sum(x.flops for x in processes) - flops,
            seconds=driver.seconds + cluster.seconds - seconds,
            host_memory=max(x.host_memory for x in processes),
            least_memory=max(x.least_memory for x in processes),
            device_memory=max(x.device_memory for x in processes),
            disk=sum(x.store.peak_on_disk for x in processes),
            bytes_moved=step.bytes_moved,
        )
        costs.append(cost)
        if not step.g:
            break
    return costs


class _Cluster:
    """In place of `RemoteRunner`. As under Dask, a task goes to the worker where it can start soonest."""

    def __init__(self, driver: Process, machine: Machine):
        self.local, self.network = driver.runner, machine.rates.network
        self.workers = [Process(machine) for _ in range(machine.workers or 0)]
        self.seconds = 0.0
        self.demand: Demand | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self.local, name)

    @property
    def capacity(self) -> float:
        return len(self.workers) * self.local.capacity

    def place_for(self, l: int, layout: Layout, carried: int) -> None:
        self.local.place_for(l, layout, carried)
        self.demand = l, layout.h, layout.largest, step_bytes(layout, carried // len(self.workers))

    def run(self, tasks: list[Task]) -> list[tuple[Held, Any]]:
        inputs = {x: None for task in tasks for x in task.inputs.values()}
        copies: dict[tuple[Held, Any], Held] = {}
        if not worth_sending(tasks, sum(x.nbytes for x in inputs if x.store is not self.local.store)):
            tasks[:] = [self._at(self.local.store, task, copies) for task in tasks]
            return self.local.run(tasks)
        clocks, results = dict.fromkeys(self.workers, 0.0), {}

        def start(worker: Process, task: Task) -> float:
            far = [x for x in task.inputs.values() if x.store is not worker.store]
            return (
                clocks[worker] + sum(x.nbytes for x in far if (x, worker.store) not in copies) / self.network
            )

        for index, task in sorted(enumerate(tasks), key=lambda item: -item[1].flops):
            worker = min(self.workers, key=lambda worker: start(worker, task))
            clocks[worker] = start(worker, task) - worker.seconds + _DASK_TASK
            station = Station(worker.store, worker.placer)
            held, outcome = station.perform(self._at(worker.store, task, copies), self.demand)
            clocks[worker] += worker.seconds
            self.local.moved += outcome.moved
            results[index] = held, outcome.note
        tasks.clear()
        self.seconds += max(clocks.values())
        return [results[index] for index in range(len(results))]

    def collect(self, parts: Sequence[Held]) -> tuple[Held, Held]:
        self.seconds += sum(x.nbytes for x in parts if x.store is not self.local.store) / self.network
        return self.local.collect([self._copy(self.local.store, part) for part in parts])

    def _at(self, store: Any, task: Task, copies: dict[tuple[Held, Any], Held]) -> Task:
        for held in task.inputs.values():
            if (held, store) not in copies:
                copies[held, store] = self._copy(store, held)
        return task._replace(inputs={name: copies[held, store] for name, held in task.inputs.items()})

    def _copy(self, store: Any, held: Held) -> Held:
        if held.store is store:
            return held
        self.local.moved += held.nbytes
        store.make_room(held.nbytes)
        return cast(Held, store.hold({key: store.host.copy(x) for key, x in held.items()}, due=0))
