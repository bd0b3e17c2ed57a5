"""Progress bars for long phases of work, on a terminal and in a notebook.

A bar appears only once its phase has taken two seconds, and is removed at the end. The environment variable
ERM_GPU_PROGRESS turns these bars off (0), or on wherever standard error goes (1).
"""

import os
import sys
import time
import warnings
from collections.abc import Iterable, Iterator, Sized
from typing import Any, TypeVar

DELAY = 2.0
"""In seconds."""

T = TypeVar("T")


def track(items: Iterable[T], phase: str, total: int | None = None, unit: str = "site") -> Iterator[T]:
    """The same items, with a bar named `phase` if the loop over them is slow."""
    with Progress(phase, len(items) if total is None and isinstance(items, Sized) else total, unit) as bar:
        for item in items:
            yield item
            bar.advance()


class Progress:
    """A bar for work that is not one loop. Use it in a `with` block, and call `advance`.

    With `now`, it is shown at once and wherever standard error goes.
    """

    def __init__(self, phase: str, total: int | None = None, unit: str = "site", now: bool = False):
        self.phase, self.total, self.unit = phase, total, unit
        self.done = 0
        self._due = time.monotonic() + DELAY
        self._bar: Any = _new_bar(self) if now else None

    def advance(self, count: int = 1, note: str = "") -> None:
        self.done += count
        if self._bar is not None:
            self._bar.set_postfix_str(note, refresh=False)
            self._bar.update(count)
        elif time.monotonic() >= self._due:
            self._due = float("inf")
            self._bar = _new_bar(self) if _is_watched() else None

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()


def _is_watched() -> bool:
    if (setting := os.environ.get("ERM_GPU_PROGRESS")) in ("0", "1"):
        return setting == "1"
    ipython = sys.modules.get("IPython")
    if ipython is not None and hasattr(ipython.get_ipython(), "kernel"):
        return True
    try:
        return bool(sys.stderr.isatty())
    except (AttributeError, ValueError):
        return False


def _new_bar(progress: Progress) -> Any:
    # In a notebook without ipywidgets, tqdm warns and then draws its text bar, which is good enough.
    with warnings.catch_warnings(action="ignore"):
        from tqdm.auto import tqdm

    return tqdm(
        desc=progress.phase, total=progress.total, initial=progress.done, unit=progress.unit, leave=False
    )
