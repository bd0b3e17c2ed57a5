"""What an engine needs from whatever runs its tasks."""

from collections.abc import Sequence
from typing import Any, Protocol

from erm_gpu.runtime.local import LocalRunner
from erm_gpu.runtime.store import LocalBlocks, Store
from erm_gpu.runtime.tasks import Activity, StoredBlocks, Task


class Runner(Protocol):
    """Met by this process, by a Dask cluster, and by the model of a cluster that an estimate uses."""

    @property
    def local(self) -> LocalRunner:
        """The runner of this process alone. It outlives any workers."""

    @property
    def store(self) -> Store:
        """Where this process keeps its blocks."""

    @property
    def capacity(self) -> float:
        """How many bytes of half-finished operators are worth carrying."""

    @property
    def task_room(self) -> float:
        """The bytes that one task can count on, in whichever process it runs."""

    def place_for(self, l: int, h: int, largest: int, carried: int) -> None:
        """Choose where step `l` runs, from its h, its largest block and the bytes that it carries."""

    def run(self, tasks: list[Task], advice: str = "") -> list[tuple[StoredBlocks, Any]]:
        """The output and the note of each task. It empties `tasks`, so that inputs are freed early.

        `advice` ends the message if they do not fit in memory.
        """

    def collect(self, parts: Sequence[StoredBlocks]) -> tuple[LocalBlocks, LocalBlocks]:
        """Join the parts of an isometry: a copy on the host to keep, and one to use in this step."""

    def take_activity(self) -> Activity:
        """Where the work since the last call ran, and what it moved."""
