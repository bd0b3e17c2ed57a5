"""The format of scratch files and of a checkpoint's data: sets of arrays, each after a line of JSON."""

import math
import os
import zlib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from erm_gpu.integers import from_json, to_json

Item = tuple[Any, Mapping[Any, np.ndarray]]
"""Something that JSON can hold, and arrays whose keys are strings or nested tuples of integers."""


class Extent(NamedTuple):
    """Where an array is in a file."""

    offset: int
    dtype: str
    shape: tuple[int, ...]


def append(file: BinaryIO, about: Any, arrays: Mapping[Any, np.ndarray]) -> dict[Any, Extent]:
    """Write one item, and say where its arrays are."""
    file.write(_line([about, len(arrays)]))
    extents = {}
    for key in arrays:
        array = np.ascontiguousarray(arrays[key])
        file.write(_line([key, array.dtype.str, array.shape]))
        extents[key] = Extent(file.tell(), array.dtype.str, array.shape)
        file.write(array.reshape(-1).view(np.uint8).data)
    return extents


def read_array(file: BinaryIO, extent: Extent) -> np.ndarray:
    file.seek(extent.offset)
    return np.fromfile(file, extent.dtype, math.prod(extent.shape)).reshape(extent.shape)


def write(path: Path, items: Iterable[Item]) -> int:
    """Write and flush to disk; return the checksum."""
    with path.open("wb") as file:
        for about, arrays in items:
            append(file, about, arrays)
        file.flush()
        os.fsync(file.fileno())
    return checksum_of(path)


def read(path: Path) -> Iterator[tuple[Any, dict[Any, np.ndarray]]]:
    with path.open("rb") as file:
        while line := file.readline():
            about, count = from_json(line)
            arrays = {}
            for _ in range(count):
                key, dtype, shape = from_json(file.readline())
                arrays[tupled(key)] = read_array(file, Extent(file.tell(), dtype, shape))
            yield about, arrays


def checksum_of(path: Path) -> int:
    checksum = 0
    with path.open("rb") as file:
        while chunk := file.read(1 << 22):
            checksum = zlib.crc32(chunk, checksum)
    return checksum


def tupled(value: Any) -> Any:
    """Undo JSON's turning of tuples into lists."""
    return tuple(map(tupled, value)) if isinstance(value, list) else value


def _line(value: Any) -> bytes:
    return to_json(value, default=int).encode() + b"\n"
