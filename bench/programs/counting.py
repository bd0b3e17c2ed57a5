"""Checks of the counting engine. The transfer matrices and pyganak use none of its code."""

import itertools
import time
from collections import Counter
from typing import Any

import numpy as np


def hard_squares(size: int) -> dict[str, Any]:
    """An open square. A state is the last site read in each column, as bits."""
    ways = Counter({0: 1})
    for _, x in itertools.product(range(size), repeat=2):
        bit, after = 1 << x, Counter[int]()
        for row, count in ways.items():
            after[row & ~bit] += count
            if not row & (bit | bit >> 1):
                after[row | bit] += count
        ways = after
    return {"degeneracy": ways.total()}


def square_ice(size: int) -> dict[str, Any]:
    """The trace of the six-vertex model's transfer matrix, which keeps the number of arrows that point up."""
    total = 0
    for up in range(size + 1):
        rows = np.array([row for row in itertools.product((0, 1), repeat=size) if sum(row) == up])
        # The ice rule fixes each horizontal arrow, 0 or 1, by the one before it.
        changes = np.cumsum(rows[:, None] - rows, axis=2)
        matrix = (2 - np.ptp(changes, axis=2)).clip(0).astype(object)
        total += int(np.trace(np.linalg.matrix_power(matrix, size)))
    return {"degeneracy": total}


def hard_squares_by_pyganak(size: int) -> dict[str, Any]:
    import pyganak

    start, counter = time.perf_counter(), pyganak.Counter()
    sites = np.arange(1, size * size + 1).reshape(size, size)
    for first, second in [(sites[1:], sites[:-1]), (sites[:, 1:], sites[:, :-1])]:
        counter.add_clauses(np.stack([-first.ravel(), -second.ravel()], 1).tolist())
    return {"degeneracy": counter.count(), "seconds": time.perf_counter() - start}


def random_formula(variables: int, clauses: int) -> dict[str, Any]:
    """Three literals a clause, so there is no narrow order."""
    import erm_gpu as erm

    rng = np.random.default_rng(0)
    formula = [(rng.permutation(variables)[:3] + 1) * rng.choice([-1, 1], 3) for _ in range(clauses)]
    space = erm.solve(erm.models.cnf([clause.tolist() for clause in formula], variables), memory="2GB")
    return {"degeneracy": space.degeneracy, "method": space.method}
