"""Sparse rows modulo the primes, and the three things done with them: advance, merge and solve.

Rows are a mapping with the arrays "starts", "columns" and "values". In reduced rows the first entry is the
pivot, with the value -1, so the rest of the row says what the pivot equals.
"""

import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from erm_gpu.engines.exact.primes import Ring
from erm_gpu.scalars.residues import UnluckyPrimeError

Rows = Mapping[str, np.ndarray]

MOST_COLUMNS = 2**31 - 1
_MOST_SPARE, _MOST_KEPT = 1 << 24, 1 << 25
_NAMES = ("starts", "columns", "values")
_NO_ROWS = (np.zeros(0, np.int64), np.zeros(0, np.int32), np.zeros(0, np.uint64))


class FilledInError(Exception):
    """The rows took more work than they were allowed."""


@dataclass(frozen=True, eq=False)
class TermTensor:
    """Residues [channel, copy, site state, new channel]: a row gives one new row for each copy."""

    residues: np.ndarray

    @cached_property
    def key(self) -> tuple[Any, ...]:
        return self.residues.shape, self.residues.tobytes()

    @cached_property
    def bits(self) -> tuple[int, int]:
        """Those that the channel takes in a column, before and after."""
        channels, _, _, new = self.residues.shape
        return (channels - 1).bit_length(), (new - 1).bit_length()

    @cached_property
    def entries(self) -> tuple[np.ndarray, ...]:
        copies = self.residues.shape[1]
        channel, copy, state, new = np.nonzero(self.residues)
        starts = np.searchsorted(channel * copies + copy, np.arange((copies << self.bits[0]) + 1))
        return starts, state.copy(), new.copy(), self.residues[channel, copy, state, new]


@cache
def passing(ring: Ring, channels: int, dim: int) -> TermTensor:
    """The tensor of a site that a term does not touch."""
    ones = np.einsum("ad,bc->abcd", np.eye(channels, dtype=np.uint64), np.eye(dim, dtype=np.uint64))
    return TermTensor(ones * np.uint64(ring.constants[2]))


def identity(ring: Ring, size: int) -> Rows:
    values = np.full(size, ring.constants[2], np.uint64)
    return dict(zip(_NAMES, (np.arange(size + 1), np.arange(size, dtype=np.int32), values)))


def cut(ring: Ring, wanted: np.ndarray) -> dict[str, np.ndarray]:
    """The identity, with an empty row for each word that is not wanted."""
    columns = np.flatnonzero(wanted).astype(np.int32)
    starts = np.cumsum(np.concatenate([[0], wanted]))
    return dict(zip(_NAMES, (starts, columns, np.full(len(columns), ring.constants[2], np.uint64))))


@dataclass(frozen=True)
class WorkLimit:
    limit: int
    """The most multiplications that one call may do."""
    stop: np.ndarray
    """Setting its one element ends every call in progress."""


UNLIMITED = WorkLimit(2**62, np.zeros(1, np.uint8))


class _Workspace(threading.local):
    """Buffers that a thread reuses: fresh memory costs a page fault for every few hundred entries."""

    def __init__(self) -> None:
        self.width = self.height = self.entries = 0
        self.ring: Ring | None = None

    def prepare(self, ring: Ring, width: int, height: int, entries: int) -> None:
        if ring != self.ring:
            self.ring, self.constants = ring, np.array(ring.constants, np.uint64)
            self.inverses = np.zeros((4096, 2), np.uint64)
        if width > self.width:
            self.width = width = width * 3 // 2
            self.sums, self.tails = np.zeros(width, np.uint64), np.zeros(width, np.int64)
            self.touched, self.first = np.empty(width + 1, np.int64), np.zeros((2, width), np.int32)
            self.starts = np.empty(width + 1, np.int64)
        if height > self.height:
            self.height = height * 3 // 2
            self.queue = np.empty((2 * self.height + 4, 3), np.int64)
        if entries > self.entries:
            self.entries = entries * 3 // 2
            self._renew()

    def take(self, count: int, written: int) -> Rows:
        """A copy of the result. Large buffers are let go: between tasks, no budget counts them."""
        arrays: Any = self.starts[: count + 1], self.out[0][:written], self.out[1][:written]
        if self.entries > _MOST_KEPT:
            self._renew()
        return {name: array.copy() for name, array in zip(_NAMES, arrays)}

    def _renew(self) -> None:
        self.pool = self.out = self.left = _NO_ROWS[1:]
        self.pool, self.out, self.left = (
            (np.empty(size, np.int32), np.empty(size, np.uint64))
            for size in (self.entries, self.entries, 2 * self.entries)
        )


_workspace = _Workspace()


def release_workspace() -> None:
    """Free this thread's buffers."""
    _workspace.__dict__.clear()
    _Workspace.__init__(_workspace)


def advance(
    ring: Ring,
    rows: Rows,
    tensor: TermTensor,
    isometry: Rows | None,
    words: int,
    work_limit: WorkLimit = UNLIMITED,
) -> tuple[Rows, int]:
    """The reduced rows after a site, in a basis of `words`, and the multiplications that they took."""
    from erm_gpu.engines.exact import kernels

    _, copies, dim, _ = tensor.residues.shape
    source = rows["starts"], rows["columns"], rows["values"]
    rewrite = _NO_ROWS if isometry is None else (isometry["starts"], isometry["columns"], isometry["values"])
    width, height = words << tensor.bits[1], (len(source[0]) - 1) * copies
    # Room that is never used is not resident, but it counts against a limit on the address space.
    expected, space = dim * len(source[1]), _workspace
    entries = expected + min(3 * expected, _MOST_SPARE) + 1024
    while True:
        space.prepare(ring, width, height + 1, entries)
        status = kernels.FULL
        try:
            status, count, written, work = kernels.reduce_rows(
                source, tensor.bits[0], tensor.entries, dim, tensor.bits[1], rewrite, space.constants,
                work_limit.limit, work_limit.stop, space.sums[:width], space.tails[:width], space.touched,
                space.first, space.inverses, space.pool, space.left, space.queue, (space.starts, *space.out),
            )  # fmt: skip
        finally:
            space.tails[:width] = 0
            if status != kernels.DONE:
                space.sums[:width] = space.first[:, :width] = 0
        if status == kernels.DONE:
            return space.take(count, written), work
        if status != kernels.FULL:
            raise UnluckyPrimeError if status == kernels.UNLUCKY else FilledInError
        entries = space.entries * 4 // 3 + 1


def merge(
    ring: Ring,
    parts: Sequence[Rows],
    width: int,
    work_limit: WorkLimit = UNLIMITED,
) -> tuple[Rows, int]:
    """Several sets of rows, reduced together."""
    lengths = np.concatenate([np.diff(part["starts"]) for part in parts])
    columns, values = (np.concatenate([part[name] for part in parts]) for name in _NAMES[1:])
    starts = np.cumsum(lengths) - lengths
    order = np.flatnonzero(lengths)
    order = order[np.argsort(columns[starts[order]], kind="stable")]
    new_starts = np.concatenate([[0], np.cumsum(lengths[order])])
    entries = np.repeat(starts[order] - new_starts[:-1], lengths[order]) + np.arange(new_starts[-1])
    rows = dict(zip(_NAMES, (new_starts, columns[entries], values[entries])))
    return advance(ring, rows, passing(ring, 1, 1), None, width, work_limit)


def solved(equations: Rows, wanted: np.ndarray, ring: Ring) -> dict[str, np.ndarray]:
    """T from reduced equations: a row for each old word, in the "words" that are wanted and no pivot.

    The equations must hold only wanted words. The row of any other word is empty.
    """
    starts, columns, values = ((equations or identity(ring, 0))[name] for name in _NAMES)
    pivots = columns[starts[:-1]]
    standard = wanted.copy()
    standard[pivots] = False
    number = np.cumsum(standard, dtype=np.int32) - np.int32(1)
    lengths = np.concatenate([[0], wanted])
    lengths[pivots + 1] = starts[1:] - starts[:-1] - 1
    new_starts = np.cumsum(lengths)
    words = standard.nonzero()[0]
    rewritten, tail = np.ones(new_starts[-1], bool), np.ones(len(columns), bool)
    rewritten[new_starts[words]] = tail[starts[:-1]] = False
    new_columns, new_values = (
        np.empty(len(rewritten), np.int32),
        np.full(len(rewritten), ring.constants[2], np.uint64),
    )
    new_columns[new_starts[words]] = np.arange(len(words))
    new_columns[rewritten], new_values[rewritten] = number[columns[tail]], values[tail]
    return {
        "starts": new_starts,
        "columns": new_columns,
        "values": new_values,
        "words": words.astype(np.int32),
    }
