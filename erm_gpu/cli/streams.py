"""Standard output and standard error, which may be full, closed, or unable to show a character."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any, TextIO

from erm_gpu.errors import ErmError, printable


class _Output(io.TextIOBase):
    """Writes through at once, so that a failure is an error of the command and not of Python's exit."""

    def __init__(self, stream: TextIO | None):
        self._stream = stream

    def write(self, text: str) -> int:
        if self._stream is None:
            raise ErmError("Cannot write the result: standard output is closed.")
        encoding = self._stream.encoding or "utf-8"
        try:
            self._stream.write(text.encode(encoding, "backslashreplace").decode(encoding))
            self._stream.flush()
        except OSError as error:
            _discard(self._stream)
            if isinstance(error, BrokenPipeError):
                raise
            raise ErmError(f"Cannot write the result to standard output: {error.strerror}.") from None
        return len(text)


@contextmanager
def guarded() -> Iterator[None]:
    """Inside, a result that cannot be printed is an `ErmError`, and a message is dropped."""
    with open(os.devnull, "w") as nowhere:
        errors: Any = sys.stderr or nowhere
        with redirect_stdout(_Output(sys.stdout)), redirect_stderr(errors):
            yield


def tell(message: object) -> None:
    """A message on standard error. It may quote a user's file, so it must not steer the terminal."""
    text = "\n".join(map(printable, str(message).split("\n")))
    try:
        print(text, file=sys.stderr, flush=True)
    except OSError:
        _discard(sys.stderr)


def _discard(stream: TextIO) -> None:
    """Python would try again to write what is left when it exits, and change the exit status."""
    with suppress(OSError), open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())
