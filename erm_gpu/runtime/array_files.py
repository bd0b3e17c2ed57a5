"""The data files of a checkpoint: sets of arrays, each after a line of JSON that describes it."""

import json
import math
import os
import zlib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

Item = tuple[Any, Mapping[Any, np.ndarray]]
"""Something that JSON can hold, and arrays whose keys are strings or nested tuples of integers."""


def write(path: Path, items: Iterable[Item]) -> int:
    """Write and flush to disk; return the checksum."""
    checksum = 0
    with path.open("wb") as file:
        for about, arrays in items:
            chunks: list[Any] = [_line([about, len(arrays)])]
            for key in arrays:
                array = np.ascontiguousarray(arrays[key])
                chunks += [_line([key, array.dtype.str, array.shape]), array.reshape(-1).view(np.uint8)]
                checksum = _flush(file, chunks, checksum)
            checksum = _flush(file, chunks, checksum)
        file.flush()
        os.fsync(file.fileno())
    return checksum


def _line(value: Any) -> bytes:
    return json.dumps(value).encode() + b"\n"


def _flush(file: Any, chunks: list[Any], checksum: int) -> int:
    for chunk in chunks:
        file.write(chunk)
        checksum = zlib.crc32(chunk, checksum)
    chunks.clear()
    return checksum


def checksum_of(path: Path) -> int:
    checksum = 0
    with path.open("rb") as file:
        while chunk := file.read(1 << 22):
            checksum = zlib.crc32(chunk, checksum)
    return checksum


def read(path: Path) -> Iterator[tuple[Any, dict[Any, np.ndarray]]]:
    with path.open("rb") as file:
        while line := file.readline():
            about, count = json.loads(line)
            arrays = {}
            for _ in range(count):
                key, dtype, shape = json.loads(file.readline())
                arrays[tupled(key)] = np.fromfile(file, np.dtype(dtype), math.prod(shape)).reshape(shape)
            yield about, arrays


def tupled(value: Any) -> Any:
    """Undo JSON's turning of tuples into lists."""
    return tuple(map(tupled, value)) if isinstance(value, list) else value
