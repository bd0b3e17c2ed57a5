"""Running tasks on Dask workers."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from erm_gpu.runtime.local import LocalRunner


@contextmanager
def spread(runner: LocalRunner, backend: Any, workers: Any, client: Any) -> Iterator[LocalRunner]:
    yield runner
