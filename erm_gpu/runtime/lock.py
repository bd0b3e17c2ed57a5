"""Keeping two runs out of one folder."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from erm_gpu.errors import ErmError
from erm_gpu.runtime.atomic import reason

_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make the folder if need be, and hold its lock."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        try:
            lock = _acquire(folder / "erm-gpu.lock", by_marker=False)
        except (NotImplementedError, OSError) as error:
            if isinstance(error, OSError) and error.errno not in _NO_LOCKS:
                raise
            lock = _acquire(folder / "erm-gpu.marker.lock", by_marker=True)
    except OSError as error:
        raise ErmError(f"Cannot use {folder} for checkpoints: {reason(error)}.") from error
    try:
        yield
    finally:
        lock.release()


def _acquire(path: Path, by_marker: bool) -> Any:
    """The system frees its own lock when a process dies. A marker file stays, if that was on another host."""
    from filelock import FileLock, SoftFileLock, Timeout

    lock = (SoftFileLock if by_marker else FileLock)(path, timeout=0)
    try:
        lock.acquire()
    except Timeout:
        # Where there is no flock, a FileLock falls back on a marker by itself.
        raise ErmError(
            f"Another run is using the checkpoint folder {path.parent}. If no such run is alive, it was "
            f"killed on a file system without locks: delete {path} and run again. The checkpoint is unharmed."
        ) from None
    return lock
