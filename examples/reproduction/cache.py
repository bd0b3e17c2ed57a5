"""Measured values kept as JSON, so that a restarted reproduction goes on where it was."""

import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from erm_gpu.errors import ErmError
from erm_gpu.runtime.atomic import check_writable, replacing

Values = dict[str, Any]


def write(path: Path, values: Values) -> None:
    with replacing(path) as temporary:
        Path(temporary).write_text(json.dumps(values))


def cached(path: Path, compute: Callable[[], Values]) -> Values:
    if not path.exists():
        check_writable(path)
        print(f"computing {path.stem}", file=sys.stderr, flush=True)
        write(path, compute())
    try:
        return dict(json.loads(path.read_text()))
    except (OSError, TypeError, ValueError) as error:
        raise ErmError(f"Cannot read {path} ({error}). Delete it, and it is computed again.") from error
