"""Units of work, and what runs them."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol

from erm_gpu.dense.layout import Layout

Handle = Any
"""Blocks that a runner keeps: in memory, on a device, on disk or on a worker. It has `nbytes`."""

Inputs = Mapping[Any, Mapping[Any, Any]]


class Output(Protocol):
    def __setitem__(self, key: Any, block: Any, /) -> None: ...


class Task(NamedTuple):
    """`function(backend, inputs, output, *arguments)` writes blocks to `output` and returns a small note."""

    function: Callable[..., Any]
    inputs: Mapping[Any, Handle]
    arguments: tuple[Any, ...]
    flops: float
    """A rough figure, to schedule by."""
    working: int
    """Bytes of temporary arrays."""
    produced: int
    """Bytes of output, at most."""
    due: float = 0
    """When the output is next read: what is read last goes to disk first."""
    eigh: int = 0
    """The order of its largest eigh."""
    blas: bool = True
    """Whether it can use several cores by itself."""


class Runner(Protocol):
    @property
    def capacity(self) -> float:
        """How many bytes of half-finished operators are worth carrying."""

    def place_for(self, l: int, layout: Layout, carried: int) -> None:
        """Choose where the tasks of step `l` run; `carried` bytes of operators go into it."""

    def run(self, tasks: list[Task]) -> list[tuple[Handle, Any]]:
        """The output and the note of each task. It empties `tasks`, so that inputs are freed early."""
