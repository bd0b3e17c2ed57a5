"""Letting SIGTERM and Ctrl-C wait for a clean point."""

import signal
import sys
import threading
from typing import Any, NoReturn


class Terminated(SystemExit):
    """The process ends as SIGTERM asked, with the usual status."""

    def __init__(self, message: str):
        super().__init__(128 + signal.SIGTERM)
        self.message = message


class StopRequests:
    """While active, the first signal is only noted. A second Ctrl-C interrupts at once."""

    def __init__(self) -> None:
        self._received: int | None = None
        self._previous: dict[int, Any] = {}

    @property
    def asked(self) -> bool:
        return self._received is not None

    def __enter__(self) -> "StopRequests":
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                if signal.getsignal(number) not in (None, signal.SIG_IGN):
                    self._previous[number] = signal.signal(number, self._note)
        return self

    def __exit__(self, kind: Any, *_: Any) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler)
        if kind is None and self.asked:
            self.stop("Stopped.")

    def _note(self, number: int, _: Any) -> None:
        if number == signal.SIGINT:
            if self.asked:
                raise KeyboardInterrupt
            print("\nStopping after this step. Press Ctrl-C again to stop now.", file=sys.stderr)
        self._received = number

    def stop(self, message: str) -> NoReturn:
        raise KeyboardInterrupt(message) if self._received == signal.SIGINT else Terminated(message)
