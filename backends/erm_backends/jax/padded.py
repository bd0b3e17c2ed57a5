"""Arrays padded with zeros to a few sizes, for devices that compile each new shape."""

from math import prod
from typing import Any, NamedTuple

import numpy as np

_SMALL_BUCKETS = (64, 128, 256, 384, 512, 768, 1024)


def bucket(side: int) -> int:
    """The padded length of a side.

    Small blocks cost less to multiply than to compile, so their buckets are few. Above them there are
    eight to each doubling, which adds at most an eighth to a side.
    """
    for size in _SMALL_BUCKETS:
        if side <= size:
            return size
    step = 1 << ((side - 1).bit_length() - 4)
    return -(-side // step) * step


def padded_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """The shape of each part of an array of this shape."""
    return tuple(map(bucket, shape[-2:]))


class Padded(NamedTuple):
    """An array as one device array for each of its matrices, exactly zero outside `shape`.

    Keeping the matrices of a stack apart keeps its length out of the compiled shapes.
    """

    shape: tuple[int, ...]
    dtype: np.dtype
    parts: tuple[Any, ...]

    @property
    def nbytes(self) -> int:
        """Without the padding."""
        return prod(self.shape) * self.dtype.itemsize


def padded_vector(values: np.ndarray, length: int, dtype: Any) -> np.ndarray:
    out = np.zeros(length, dtype)
    out[: len(values)] = values
    return out


def split(array: np.ndarray) -> list[np.ndarray]:
    """Padded copies of the matrices of a host array."""
    inside = tuple(map(slice, array.shape[-2:]))
    parts = []
    for index in np.ndindex(array.shape[:-2]):
        parts.append(np.zeros(padded_shape(array.shape), array.dtype))
        parts[-1][inside] = array[index]
    return parts


def join(array: Padded) -> np.ndarray:
    """The host array without its padding."""
    out = np.empty(array.shape, array.dtype)
    inside = tuple(map(slice, array.shape[-2:]))
    for index, part in zip(np.ndindex(array.shape[:-2]), array.parts):
        out[index] = np.asarray(part)[inside]
    return out
