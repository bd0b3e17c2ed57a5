"""Measurements on the open H_Q chain."""

import math

import erm_gpu as erm

from .cache import Values

ANGLES = {"0": 0.0, "0.7": 0.7, "π/3": math.pi / 3, "π/2": math.pi / 2, "2.5": 2.5}


def degeneracies(length: int) -> Values:
    """g for L = 1 to `length` at each Q. In chain order, g_l is the degeneracy of the chain of l sites."""
    values = {}
    for name, q in ANGLES.items():
        space = erm.solve(erm.models.hq_chain(length, q), order="natural", count_only=True)
        values[name] = [step.g for step in space.steps]
    return values


def correlators(length: int) -> Values:
    """From the first site, averaged over the ground states with Sz = 0."""
    values = {}
    for name, q in ANGLES.items():
        states = erm.solve(erm.models.hq_chain(length, q), method="dense").sector(sz=0)
        values[name] = {kind: states.correlations(kind, reference=0).tolist() for kind in ("zz", "pm")}
    return values


def conjecture(length: int) -> int:
    """The paper's count."""
    return (length // 2 + 1) ** 2 if length % 2 == 0 else (length + 3) * (length + 1) // 4
