"""Running one task on a backend, and on the CPU if that fails."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from erm_backends import Array, Backend, DeviceError
from erm_gpu.errors import ErmError
from erm_gpu.runtime.store import LocalBlocks
from erm_gpu.runtime.tasks import Task


@dataclass
class Outcome:
    blocks: dict[Any, Array]
    backend: Backend
    """Where `blocks` are."""
    note: Any = None
    moved: int = 0
    """Bytes that went between the host and a device."""
    fault: str = ""
    """Why the work was redone on the CPU."""


def execute(task: Task, backend: Backend, host: Backend, stay: bool) -> Outcome:
    """With `stay`, inputs move to the device for good and the output is left there; else they stream."""
    first = Outcome({}, backend if stay else host)
    if backend is not host:
        try:
            if task.eigh > backend.max_eigh:
                raise DeviceError(f"its eigh is not trusted above order {backend.max_eigh}")
            return _attempt(task, backend, host, stay, first)
        except DeviceError as error:
            fault = str(error)
        first.blocks.clear()
        outcome = execute(task, host, host, False)
        outcome.fault, outcome.moved = fault, first.moved + outcome.moved
        return outcome
    try:
        return _attempt(task, host, host, stay, first)
    except DeviceError as error:
        raise ErmError(f"The linear algebra failed on the CPU: {error}.") from error


def _attempt(task: Task, backend: Backend, host: Backend, stay: bool, outcome: Outcome) -> Outcome:
    inputs = {name: _on(blocks, backend, host, stay, outcome) for name, blocks in task.inputs.items()}
    outcome.note = task.function(backend, inputs, _Output(outcome, backend), *task.arguments)
    backend.synchronize(*outcome.blocks.values() if stay else ())
    return outcome


def _on(blocks: Mapping[Any, Array], backend: Backend, host: Backend, stay: bool, outcome: Outcome) -> Any:
    where, found = blocks.place if isinstance(blocks, LocalBlocks) else (host, blocks)
    if where is backend or where == backend:
        return found
    # A way through the host that starts or ends on a device crosses the bus once for each.
    crossings = (backend is not host) + (where is not host and hasattr(where, "download"))
    view = _Streamed(blocks, backend, crossings, outcome)
    if stay and crossings and isinstance(blocks, LocalBlocks) and blocks.due < np.inf:
        blocks.move(backend, dict(view))
        return blocks.place[1]
    return dict(view) if stay and crossings else view


class _Streamed(Mapping[Any, Array]):
    """Blocks that are brought to a backend each time they are asked for."""

    def __init__(self, blocks: Mapping[Any, Array], backend: Backend, crossings: int, outcome: Outcome):
        self.blocks, self.backend, self.crossings, self.outcome = blocks, backend, crossings, outcome

    def __getitem__(self, key: Any) -> Array:
        block = self.blocks[key]
        self.outcome.moved += self.crossings * block.nbytes
        return self.backend.upload(block)

    def __contains__(self, key: object) -> bool:
        return key in self.blocks

    def __iter__(self) -> Iterator[Any]:
        return iter(self.blocks)

    def __len__(self) -> int:
        return len(self.blocks)


class _Output:
    def __init__(self, outcome: Outcome, backend: Backend):
        self.outcome, self.backend = outcome, backend

    def __setitem__(self, key: Any, block: Array) -> None:
        # A window would keep the whole array that it looks into alive.
        block = self.backend.compact(block)
        if self.outcome.backend is not self.backend:
            self.outcome.moved += block.nbytes
            block = self.backend.download(block)
        self.outcome.blocks[key] = block
