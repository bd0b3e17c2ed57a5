"""Replacing a file in one step."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from erm_gpu.errors import ErmError


def check_writable(path: Any) -> None:
    """Fail now if `replacing(path)` would fail later."""
    _temporary(_target(path)).unlink()


@contextmanager
def replacing(path: Any) -> Iterator[Path]:
    """Yield a temporary path beside `path`. Once it is written and on disk, it takes the place of `path`."""
    target = _target(path)
    temporary = _temporary(target)
    try:
        yield temporary
        sync(temporary)
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
        with suppress(OSError):  # Not every system can open a folder.
            sync(target.parent)
    except OSError as error:
        raise ErmError(
            f"Cannot write {path}: {reason(error)}. A file that was there is unchanged."
        ) from error
    finally:
        temporary.unlink(missing_ok=True)


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def reason(error: OSError) -> str:
    return os.strerror(error.errno) if error.errno else str(error)


def as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike) or not os.fspath(path) or "\0" in str(path):
        raise ErmError(f"{path!r} is not a path.")
    return Path(path).expanduser()


def _target(path: Any) -> Path:
    """Symbolic links are followed, so that they stay links."""
    target = Path(os.path.realpath(as_path(path)))
    if os.path.exists(target) and not target.is_file():
        raise ErmError(
            f"Cannot write {path}: it is {'a folder' if target.is_dir() else 'not a regular file'}."
        )
    if os.path.exists(target) and not os.access(target, os.W_OK):
        raise ErmError(f"Cannot write {path}: it is read-only.")
    return target


def _temporary(target: Path) -> Path:
    temporary = target.with_name(f".{target.stem[:100]}.{secrets.token_hex(4)}{target.suffix[:20]}")
    try:
        temporary.touch(exist_ok=False)
    except OSError as error:
        raise ErmError(f"Cannot write {target}: {reason(error)} ({target.parent}).") from error
    return temporary
