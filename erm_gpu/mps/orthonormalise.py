"""The smallest MPS that holds some given states.

Sweep from the last site. C writes the states in (the MPS's basis of a bond) x (an orthonormal basis of the
sites behind it). Stack T^s C over the site's states s: an orthonormal basis V of that row space is the new
isometry, and the stack times V is the next C. The MPS that goes in need not be orthonormal.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from erm_gpu.errors import AmbiguousRankError
from erm_gpu.linalg.row_space import row_space
from erm_gpu.linalg.skeleton import skeleton
from erm_gpu.mps.open_mps import OpenMPS, SectorStates, SiteTensor, StateBasis, StateLabel, Vectors
from erm_gpu.mps.structure import BlockStructure, Sizes, join
from erm_gpu.runtime.local import LocalRunner
from erm_gpu.runtime.tasks import Inputs, Output, Task
from erm_gpu.symmetry.groups import Irrep
from erm_gpu.symmetry.symmetry import Symmetry, charge_symmetry, site_states

ADVICE = "Select fewer states first, for example one sector: space.sector(spin=1, sz=1)."

_FACTOR = "factor"
"""Beside the labels of a block of C, a square matrix that they are yet to be multiplied by."""

_WORTH_A_SKELETON = 256


def single_state(
    mps: OpenMPS, vectors: Vectors, label: StateLabel | None, runner: LocalRunner, journal: Any = None
) -> StateBasis:
    """One state, normalised, as an MPS of its Schmidt vectors that runs the other way."""
    symmetry, group = mps.symmetry.abelian, mps.symmetry.group
    charges = {group.charge(*x) for x in vectors}
    if len(charges) > 1:
        dims = [len(site_states(group, site)) for site in mps.symmetry.sites]
        symmetry = charge_symmetry([], dims)
    new, rest = _reverse(mps, symmetry, {symmetry.group.trivial: vectors}, runner, journal)
    ((irrep, matrix),) = rest.items()
    return StateBasis(new, (SectorStates(label, 1, None, {(irrep, 0): matrix.T / np.linalg.norm(matrix)}),))


def reoriented(basis: StateBasis, runner: LocalRunner) -> StateBasis:
    """A basis of one state, running the other way."""
    return single_state(basis.mps, basis.times(np.ones((1, 1))), basis.parts[0].label, runner)


def orthonormal(mps: OpenMPS, runner: LocalRunner, journals: tuple[Any, Any]) -> OpenMPS:
    """An MPS of isometries for the span of the last basis of an MPS with an abelian symmetry."""
    symmetry, sizes = mps.symmetry, mps.structures[-1].sizes
    dual = symmetry.group.dual
    start = {dual(irrep): {(irrep, 0): np.eye(size)} for irrep, size in sizes.items()}
    backward, _ = _reverse(mps, symmetry, start, runner, journals[0])
    trivial = symmetry.group.trivial
    forward, rest = _reverse(
        backward, symmetry, {trivial: {(trivial, 0): np.ones((1, 1))}}, runner, journals[1]
    )
    for irrep, size in sizes.items():
        values = np.linalg.svd(rest[irrep], compute_uv=False) if irrep in rest else np.zeros(1)
        if len(values) != size or values[-1] <= 1e-5 * values[0]:
            raise AmbiguousRankError("The exact basis is too close to linearly dependent for floating point.")
    return forward


def _reverse(
    mps: OpenMPS, symmetry: Symmetry, start: dict[Irrep, Vectors], runner: LocalRunner, journal: Any
) -> tuple[OpenMPS, dict[Irrep, np.ndarray]]:
    """The new MPS, and for each irrep of its last basis the matrix [old first basis, new last basis].

    `journal` is a checkpoint's, or None.
    """
    dtype = np.result_type(
        mps.dtype, np.float64, *(x for vectors in start.values() for x in vectors.values())
    )
    tolerance = 1e-12 if np.finfo(mps.dtype).eps < 1e-10 else 3e-6
    sizes: Sizes = {irrep: next(iter(vectors.values())).shape[1] for irrep, vectors in start.items()}
    stored = {irrep: runner.store.hold(vectors, due=0) for irrep, vectors in start.items()}
    restored: Any = journal.restore() if journal else ([], [], {})
    records, isometries, carried = restored
    del restored
    structures, scale, stored = [], 1.0, carried or stored
    for site, (kept, scale) in zip(reversed(mps.order), records):  # noqa: B007
        structures.append(
            join(symmetry.group, sizes, symmetry.sites[site]).keeping({tuple(x): n for x, n in kept})
        )
        sizes = structures[-1].sizes
    del carried
    for l in reversed(range(len(mps.order) - len(records))):
        site_tensor = mps.site_tensor(l)
        joined = join(symmetry.group, sizes, symmetry.sites[mps.order[l]])
        runner.place_for(len(structures), joined.h, joined.largest, 0)
        tasks = []
        for irrep, slots in joined.slots.items():
            inputs = {previous: stored[previous] for previous, _ in slots}
            columns = joined.sizes[irrep]
            rows = max(x.nbytes // dtype.itemsize // sizes[previous] for previous, x in inputs.items())
            stack = rows * columns * dtype.itemsize
            working = int(1.7 * stack) + 4 * columns * min(columns, rows) * dtype.itemsize
            # A device multiplies a tall matrix sooner than the host factorises a square one.
            tall = l > 0 and rows >= columns > _WORTH_A_SKELETON and runner.backend is runner.store.host
            arguments = (site_tensor, joined, irrep, scale, tolerance, dtype, tall)
            tasks.append(Task(_block, inputs, arguments, 2.0 * rows * columns**2, working, stack // 2, 0))
        del stored, inputs
        results = runner.run_on_host(tasks, ADVICE)
        notes = {irrep: note for irrep, (_, note) in zip(joined.slots, results) if note is not None}
        if not notes:
            raise AmbiguousRankError("The selected states cancel to zero in floating point.")
        stored = {irrep: blocks for irrep, (blocks, _) in zip(joined.slots, results) if irrep in notes}
        scale = 1 / max(norm for _, norm in notes.values())
        structures.append(joined.keeping({irrep: basis.shape[1] for irrep, (basis, _) in notes.items()}))
        isometries.append(runner.store.hold({irrep: basis for irrep, (basis, _) in notes.items()}))
        sizes = structures[-1].sizes
        del results, notes
        if journal:
            size = sum(blocks.nbytes for blocks in stored.values())
            journal.note([list(sizes.items()), scale], isometries[-1], stored.copy, size, l == 0)
    rest = {irrep: np.vstack(list(blocks.values())) for irrep, blocks in stored.items()}
    return OpenMPS(symmetry, mps.order[::-1], structures, isometries, dtype), rest


def _block(
    multiply: Callable[[np.ndarray, np.ndarray], np.ndarray],
    inputs: Inputs,
    output: Output,
    site_tensor: SiteTensor,
    joined: BlockStructure,
    irrep: Irrep,
    scale: float,
    tolerance: float,
    dtype: Any,
    tall: bool,
) -> tuple[np.ndarray, float] | None:
    """One block of the new isometry, and the norm of the new C, which goes to `output`."""
    found = [
        (slot, previous, label, left, value, matrix)
        for slot, (previous, state) in enumerate(joined.slots[irrep])
        for label in inputs[previous]
        if label != _FACTOR
        for s, left, value, matrix in site_tensor.entries(label)
        if s == state
    ]
    spans, height = {}, 0
    for *_, left, _, matrix in found:
        if left not in spans:
            spans[left] = slice(height, height + matrix.shape[0])
            height += matrix.shape[0]
    pending = {x: inputs[x][_FACTOR] for x, _ in joined.slots[irrep] if _FACTOR in inputs[x]}
    factors = [
        (joined.rows(irrep, k), pending[x]) for k, (x, _) in enumerate(joined.slots[irrep]) if x in pending
    ]
    stack, squared = np.zeros((height, joined.sizes[irrep]), dtype), 0.0
    for slot, previous, label, left, value, matrix in found:
        columns = inputs[previous][label]
        stack[spans[left], joined.rows(irrep, slot)] += (scale * value * matrix) @ columns
        squared += (scale * _norm(columns, pending.get(previous))) ** 2
    del found
    # Whole blocks can cancel, so noise is judged against what went into the block.
    tolerance *= squared**0.5
    factor = None
    if tall and height and (thin := skeleton(stack, factors, 30 * tolerance)):
        rest, factor, basis = thin
        output[_FACTOR] = factor
    else:
        for span, square in factors:
            stack[:, span] = multiply(stack[:, span], square)
        basis, rest = row_space(stack, tolerance, multiply)
    if not basis.shape[1]:
        return None
    for left, span in spans.items():
        output[left] = rest[span]
    return basis, _norm(rest, factor)


def _norm(columns: np.ndarray, factor: np.ndarray | None) -> float:
    """Of their product; roughly, if there is a factor."""
    if factor is not None:
        columns = columns @ (factor @ np.random.default_rng(0).normal(0, 0.5, (len(factor), 4)))
    return float(np.linalg.norm(columns))
