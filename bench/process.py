"""One Python process, timed from outside.

A child's peak resident size starts from its parent's, so the harness does no array work itself.
"""

import contextlib
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


@dataclass(frozen=True)
class Process:
    ending: str
    seconds: float
    peak_memory: int
    """In bytes; of the largest process, if it started others."""
    output: str
    errors: str


def run(arguments: Sequence[str], limit: float, environment: Mapping[str, str] | None = None) -> Process:
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        start = time.perf_counter()
        child = subprocess.Popen(
            [sys.executable, *arguments],
            cwd=ROOT,
            env=os.environ | dict(environment or {}),
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=errors,
            start_new_session=True,
        )
        timer = threading.Timer(limit, _end, [child.pid])
        timer.start()
        try:
            _, status, usage = os.wait4(child.pid, 0)
        except BaseException:
            # In a session of its own, the child does not see the terminal's Ctrl-C.
            _end(child.pid)
            child.wait()
            raise
        finally:
            timer.cancel()
        seconds = time.perf_counter() - start
        child.returncode = os.waitstatus_to_exitcode(status)
        ending = "finished" if child.returncode == 0 else "time limit" if seconds >= limit else "failed"
        output.seek(0)
        errors.seek(0)
        complaint = errors.read().strip() or f"exit status {child.returncode}"
        peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        return Process(ending, seconds, peak, output.read(), complaint if ending == "failed" else "")


def _end(leader: int) -> None:
    """End a child and the workers that it started."""
    with contextlib.suppress(ProcessLookupError):
        os.killpg(leader, signal.SIGKILL)
