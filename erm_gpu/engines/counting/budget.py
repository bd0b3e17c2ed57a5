"""The time and memory that counting may use."""

import math
import time
from collections.abc import Callable

BYTES_PER_ENTRY = 160
"""Of a dictionary of Python integers."""

_WORK_BETWEEN_CHECKS = 2000


class OutOfTimeError(Exception):
    """The allowance is used up. The work that raised this can be taken up again."""


class OutOfWorkError(Exception):
    """One of several rival pieces of work has had its turn. It can be taken up again."""


class OutOfRoomError(Exception):
    """The work would outgrow the memory budget, and cannot go on."""


class Budget:
    """Work is counted in operations of the interpreter, so that choices between orders are repeatable.

    Time is the CPU time of this thread, so that a busy machine does not change what can be counted.
    """

    def __init__(self, seconds: float, room: float, on_check: Callable[[], object] = lambda: None):
        self.seconds, self.room, self.on_check = seconds, room, on_check
        self.work = 0
        self.most_work = math.inf
        self.held = 0
        """Bytes."""
        self.used = 0.0
        """Seconds, up to the last check."""
        self._clock = time.thread_time()
        self._next_check = _WORK_BETWEEN_CHECKS

    def resume(self) -> None:
        """The time since the last check went to something else."""
        self._clock = time.thread_time()

    def spend(self, work: int) -> None:
        self.work += work
        if self.work >= self._next_check:
            self._next_check = self.work + _WORK_BETWEEN_CHECKS
            self.check()
        if self.work > self.most_work:
            raise OutOfWorkError

    def charge(self) -> None:
        now = time.thread_time()
        self.used, self._clock = self.used + now - self._clock, now

    def check(self) -> None:
        self.charge()
        self.on_check()
        if self.used > self.seconds:
            raise OutOfTimeError

    def need(self, size: float) -> None:
        """Check that there is room for `size` more bytes."""
        if self.held + size > self.room:
            raise OutOfRoomError

    def hold(self, size: int) -> None:
        self.need(size)
        self.held += size
