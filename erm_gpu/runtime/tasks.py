"""Units of work, and what runs them."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol

StoredBlocks = Any
"""Blocks that a runner keeps: `LocalBlocks` (in memory, on a device or on disk) or `RemoteBlocks`.

Either is a mapping that gives host arrays, and has `nbytes`.
"""

Inputs = Mapping[Any, Mapping[Any, Any]]


class Output(Protocol):
    def __setitem__(self, key: Any, block: Any, /) -> None: ...


class Task(NamedTuple):
    """`function(backend, inputs, output, *arguments)` writes blocks to `output` and returns a small note."""

    function: Callable[..., Any]
    inputs: Mapping[Any, StoredBlocks]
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


class CachedOnWorkers:
    """An argument of tasks that gathers cached results. A worker builds it once, and keeps it."""

    def definition(self) -> tuple[Any, ...]:
        """The arguments from which its class makes an equal object."""
        raise NotImplementedError


class ReadOnHost:
    """An input of tasks that they get as it is, whatever their backend."""


class Activity(NamedTuple):
    """What the tasks of one step did, for its record."""

    backend: str
    bytes_moved: int
