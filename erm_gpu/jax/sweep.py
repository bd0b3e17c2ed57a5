"""Running the tables of the steps: one `scan` for each range of steps, with all blocks in one batch."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from erm_backends import Array
from erm_backends.traced import Sums, assemble, einsum, kernel, take
from erm_gpu.jax.padding import PaddedPlan, StepRange
from erm_gpu.jax.tables import Table, pack
from erm_gpu.mps.contractions import CARRY

Isometries = Sequence[Array]
"""For each range of steps, an array [step, block, row, column]."""


class _Carrying(NamedTuple):
    sums: Sums
    sides: Array


def find_kernels(
    shape: PaddedPlan, tables: Sequence[Table], coefficients: Array, dtype: np.dtype
) -> tuple[Isometries, list[Array]]:
    """The isometries, and the eigenvalues [step, block, value] of γ in each range. Padding gives 1."""

    def step(tiles: Array, given: Any) -> tuple[Array, Any]:
        sums, rows, kept, carrying = given
        inside = rows[:, :, None] & rows[:, None, :]
        gamma = jnp.where(inside, assemble(sums, tiles, coefficients), np.eye(rows.shape[1]))
        values, isometry = kernel(gamma, kept)
        return _carry(carrying, tiles, isometry, coefficients), (isometry, values)

    tiles, isometries, spectra = jnp.zeros((1, 1, 1), dtype), [], []
    for step_range in shape.step_ranges:
        tiles, carrying = _enter(step_range, tables, tiles)
        gammas = [table.gamma for table in tables[step_range.start : step_range.stop]]
        sums = pack(gammas, step_range.blocks, step_range.slots, len(tiles), dtype)
        tiles, (isometry, values) = lax.scan(step, tiles, (sums, *shape.masks(step_range), carrying))
        isometries.append(isometry)
        spectra.append(values)
    return tuple(isometries), spectra


def carry_to_end(
    shape: PaddedPlan, tables: Sequence[Table], isometries: Isometries, coefficients: Array, dtype: np.dtype
) -> Array:
    """The tiles after the last step."""

    def step(tiles: Array, given: Any) -> tuple[Array, None]:
        return _carry(given[0], tiles, given[1], coefficients), None

    order = shape.step_ranges[-1].order
    tiles = jnp.zeros((1, order, order), dtype)
    for step_range, isometry in zip(shape.step_ranges, isometries):
        if any(len(table.sides) for table in tables[step_range.start : step_range.stop]):
            tiles, carrying = _enter(step_range, tables, tiles)
            tiles, _ = lax.scan(step, tiles, (carrying, isometry))
    return tiles


def _carry(carrying: _Carrying, tiles: Array, isometry: Array, coefficients: Array) -> Array:
    left, right = take(isometry, carrying.sides[:, 0]), take(isometry, carrying.sides[:, 1])
    middle = assemble(carrying.sums, tiles, coefficients)[:, None]
    return jax.vmap(partial(einsum, CARRY))(left.conj(), middle, right)[:, 0]


def _enter(step_range: StepRange, tables: Sequence[Table], tiles: Array) -> tuple[Array, _Carrying]:
    """The tiles with the padding of a range of steps, and its tables."""
    own = tables[step_range.start : step_range.stop]
    count = max(1, *(len(table.sides) for table in tables[max(step_range.start - 1, 0) : step_range.stop]))
    # Negative padding cuts off, and what it cuts off is padding.
    change = [(0, new - old, 0) for new, old in zip((count, step_range.order, step_range.order), tiles.shape)]
    sums = pack([table.carried for table in own], count, step_range.slots, count, tiles.dtype)
    sides = np.array([np.pad(table.sides, ((0, count - len(table.sides)), (0, 0))) for table in own])
    return lax.pad(tiles, np.zeros((), tiles.dtype), change), _Carrying(sums, sides)
