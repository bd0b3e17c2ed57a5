"""Taking rows through a site and reducing them, by the quickest of the ways to do that.

The reduced echelon form of a subspace is unique, so all ways give the same rows.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from erm_gpu.engines.exact import plain
from erm_gpu.engines.exact.primes import Ring
from erm_gpu.engines.exact.rows import NAMES, UNLIMITED, Passage, Rows, WorkLimit, identity, passing

_TINY, _SMALL = 60, 12_000
"""Plain Python is quicker for this many entries in all, and keeps up well enough with that many."""


@dataclass
class _Allowance:
    work: int


_before_numba = _Allowance(400_000)
"""Plain Python does this much in the time that it takes to load Numba and the compiled loops."""


def advance(passage: Passage, limit: WorkLimit = UNLIMITED) -> tuple[Rows, int]:
    """The reduced rows after the site, and the multiplications that they took."""
    entries = len(passage.rows["columns"]) * passage.tensor.copies + len(passage.rule["columns"])
    if entries <= _TINY:
        return plain.advance(passage)
    if entries <= _SMALL and _before_numba.work > 0:
        result, work = plain.advance(passage)
        _before_numba.work -= work
        return result, work
    _before_numba.work = 0
    from erm_gpu.engines.exact import compiled

    return compiled.advance(passage, limit)


def merge(ring: Ring, parts: Sequence[Rows], width: int, limit: WorkLimit = UNLIMITED) -> tuple[Rows, int]:
    """Several sets of rows, reduced together."""
    lengths = np.concatenate([np.diff(part["starts"]) for part in parts])
    columns, values = (np.concatenate([part[name] for part in parts]) for name in NAMES[1:])
    starts = np.cumsum(lengths) - lengths
    order = np.flatnonzero(lengths)
    order = order[np.argsort(columns[starts[order]], kind="stable")]
    new_starts = np.concatenate([[0], np.cumsum(lengths[order])])
    entries = np.repeat(starts[order] - new_starts[:-1], lengths[order]) + np.arange(new_starts[-1])
    rows = dict(zip(NAMES, (new_starts, columns[entries], values[entries])))
    return advance(Passage(ring, rows, passing(ring, 1, 1), identity(ring, width), width), limit)
