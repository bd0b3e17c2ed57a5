"""One sweep through an MPS that need not be orthonormal, which makes an MPS of isometries on the way.

At each bond, a matrix C writes the states in (the old MPS's basis of the sites ahead) x (the new MPS's
orthonormal basis of the sites behind). To pass a site, put T^s C side by side for the site's states s. An
orthonormal basis V of that row space is the new isometry, and what multiplies it is the next C.

C has a block for each irrep of the new basis, and its rows are labelled by the old one. Under SU(2) the two
are coupled to one total spin, so there is one row and one column for each multiplet.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from erm_backends import Array, Backend
from erm_gpu.errors import AmbiguousRankError, ErmError
from erm_gpu.linalg.blocks import assembled, piece
from erm_gpu.linalg.row_space import Panel, row_space
from erm_gpu.mps.open_mps import OpenMPS, SiteTensor, StateLabel, Vectors
from erm_gpu.mps.structure import BlockStructure, Sizes, join
from erm_gpu.progress import track
from erm_gpu.runtime.checkpoint import Journal
from erm_gpu.runtime.runner import Runner
from erm_gpu.runtime.store import LocalBlocks
from erm_gpu.runtime.tasks import Inputs, Output, StoredBlocks, Task
from erm_gpu.symmetry.groups import SU2, Group, Irrep
from erm_gpu.symmetry.su2 import six_j
from erm_gpu.symmetry.symmetry import Symmetry

ADVICE = "Select fewer states first, for example one sector: space.sector(spin=1, sz=1)."

_FACTOR, _ISOMETRY = "factor", "isometry"
"""Kept beside the rows of a block of C: a square matrix that they are yet to be multiplied by, and V."""

_ALL = slice(None)


@dataclass(frozen=True, eq=False)
class Sweep:
    """What to sweep, and how."""

    mps: OpenMPS
    start: Mapping[Irrep, Vectors]
    """The first C."""
    symmetry: Symmetry
    """Of the new MPS. If it is not that of the old one it is abelian, and multiplets are taken apart."""
    total: Irrep
    """What the two bases of a bond are coupled to."""
    forward: bool = False
    """Whether to go from the first site of `mps` to its last. The irreps of the rows are then the duals."""
    truncate: bool = True
    """False if the rows of C are known to be independent, so that no rank has to be decided."""
    watch_condition: bool = False
    """Whether to count the condition number of C's normalised rows into the error."""
    consume: bool = False
    """Whether to empty `mps` on the way, to make room."""


@dataclass(eq=False)
class Swept:
    """The new MPS, which runs in the direction of the sweep, and what is left of C."""

    mps: OpenMPS
    rest: dict[Irrep, np.ndarray]
    """The last C, divided by exp(`log_norms[-1]`)."""
    log_norms: list[float] = field(repr=False)
    """Of C at the start, and after each step."""
    error: float
    """The largest relative error made at any step."""


class _Window(NamedTuple):
    """Rows of a block of the old tensor, which the task reads from the store."""

    irrep: Irrep
    rows: slice


class _Product(NamedTuple):
    """weight * matrix @ C[source] is added to the rows `target` of one slot."""

    slot: int
    source: StateLabel
    target: StateLabel
    weight: float
    matrix: Any
    """A `_Window`, or a small or sparse matrix on the host."""
    height: int


class _Note(NamedTuple):
    """What a task tells of the block of C that it made."""

    norm: float
    error: float
    signature: complex | None
    """A number that depends on the choice of V, for blocks that may have to be made again."""


def sweep(job: Sweep, runner: Runner, journal: Journal | None = None) -> Swept:
    mps, group = job.mps, job.symmetry.group
    steps = list(range(len(mps.order)))[:: 1 if job.forward else -1]
    dtype = np.result_type(mps.dtype, np.float64, *(x for rows in job.start.values() for x in rows.values()))
    # The backends multiply by T† but not by its transpose, so a forward sweep carries the conjugate of C.
    conjugate = np.conj if job.forward else np.asarray
    sizes: Sizes = {irrep: next(iter(rows.values())).shape[1] for irrep, rows in job.start.items()}
    norms = {irrep: math.hypot(*map(np.linalg.norm, rows.values())) for irrep, rows in job.start.items()}
    log_norms, error = [math.log(math.hypot(*norms.values()))], 0.0
    carried: dict[Irrep, StoredBlocks] = {
        irrep: runner.store.hold({label: conjugate(x).astype(dtype) for label, x in rows.items()}, due=0)
        for irrep, rows in job.start.items()
    }
    records, isometries, restored = journal.restore() if journal else ([], [], {})
    carried, structures = restored or carried, []
    del restored
    for l, (kept, log_norm, error) in zip(steps, records):  # noqa: B007
        joined = join(group, sizes, job.symmetry.sites[mps.order[l]])
        structures.append(joined.keeping({tuple(irrep): size for irrep, size, _ in kept}))
        sizes, norms = structures[-1].sizes, {tuple(irrep): norm for irrep, _, norm in kept}
        log_norms.append(log_norm)
    notes = {irrep: _Note(norm, 0.0, None) for irrep, norm in norms.items()}
    for l in track(steps[len(records) :], "Making states"):
        joined = join(group, sizes, job.symmetry.sites[mps.order[l]])
        runner.place_for(len(structures), joined.h, joined.largest, sum([x.nbytes for x in carried.values()]))
        tasks = _tasks(job, l, joined, carried, notes, dtype, runner is not runner.local, l == steps[-1])
        del carried
        results = {irrep: x for irrep, x in zip(tasks, _run(runner, tasks)) if x[1] is not None}
        if not results:
            raise AmbiguousRankError("The selected states cancel to zero in floating point.")
        carried = {irrep: blocks for irrep, (blocks, _) in results.items()}
        notes = {irrep: note for irrep, (_, note) in results.items()}
        del results
        found = _isometry(runner, carried, dtype.kind == "c" and not job.forward)
        structures.append(joined.keeping({irrep: block.shape[1] for irrep, block in found.items()}))
        isometries.append(runner.store.hold(found))
        del found
        sizes, norm = structures[-1].sizes, math.hypot(*[note.norm for note in notes.values()])
        log_norms.append(log_norms[-1] + math.log(norm))
        error = max(error, *[note.error / norm for note in notes.values()])
        if job.consume:
            mps.isometries[l] = None  # type: ignore[index]
        if journal:
            kept = [(irrep, size, notes[irrep].norm) for irrep, size in sizes.items()]
            size = sum(blocks.nbytes for blocks in carried.values())
            journal.note([kept, log_norms[-1], error], isometries[-1], carried.copy, size, l == steps[-1])
    norm = math.hypot(*[note.norm for note in notes.values()])
    rest = {
        irrep: conjugate(np.vstack([blocks[label] for label in _labels(blocks)])) / norm
        for irrep, blocks in carried.items()
    }
    order = [mps.order[l] for l in steps]
    return Swept(OpenMPS(job.symmetry, order, structures, isometries, dtype), rest, log_norms, error)


def _run(runner: Runner, tasks: dict[Irrep, Task]) -> list[tuple[StoredBlocks, Any]]:
    """Leaves only the keys of `tasks`, so that each block of C is freed after its last use."""
    pending = list(tasks.values())
    tasks.update(dict.fromkeys(tasks))  # type: ignore[arg-type]
    return runner.run(pending, ADVICE)


def _labels(blocks: StoredBlocks) -> list[StateLabel]:
    return [key for key in blocks if not isinstance(key, str)]


def _isometry(runner: Runner, carried: dict[Irrep, StoredBlocks], conjugate: bool) -> dict[Irrep, np.ndarray]:
    """The blocks of V on this process's host. A worker hands them over without the much larger C."""
    holders = dict(carried)
    if remote := [irrep for irrep, blocks in carried.items() if not isinstance(blocks, LocalBlocks)]:
        tasks = [Task(_hand_over, {"C": carried[x]}, (), 0, 0, carried[x].nbytes // 2) for x in remote]
        holders |= {irrep: blocks for irrep, (blocks, _) in zip(remote, runner.run(tasks, ADVICE))}
    return {irrep: x[_ISOMETRY].conj() if conjugate else x[_ISOMETRY] for irrep, x in holders.items()}


def _hand_over(backend: Backend, inputs: Inputs, output: Output) -> None:
    output[_ISOMETRY] = inputs["C"][_ISOMETRY]


def _tasks(
    job: Sweep,
    l: int,
    joined: BlockStructure,
    carried: Mapping[Irrep, StoredBlocks],
    notes: Mapping[Irrep, _Note],
    dtype: np.dtype,
    signed: bool,
    last: bool,
) -> dict[Irrep, Task]:
    """One for each irrep of the new bond that the states reach."""
    scale = 1 / math.hypot(*[note.norm for note in notes.values()])
    stored = job.mps.isometries[l]
    tensor = {"T": stored} if isinstance(stored, LocalBlocks) and not job.mps.sparse else {}
    precision = 1e-12 if np.finfo(job.mps.dtype).eps < 1e-10 else 3e-6
    tasks = {}
    for irrep, products in sorted(_products(job, l, joined, carried, bool(tensor), scale).items()):
        previous = [x for x, _ in joined.slots[irrep]]
        used = {previous[product.slot] for product in products}
        # Whole blocks can cancel, so noise is judged against what goes into a block.
        tolerance = precision * scale * math.hypot(*[notes[x].norm for x in used]) if job.truncate else None
        height, width = sum({x.target: x.height for x in products}.values()), joined.sizes[irrep]
        small = min(height, width)
        flops = 40.0 * height * width + 4.0 * width * small**2
        stack, square = height * width * dtype.itemsize, width * small * dtype.itemsize
        slots = list(zip(previous, joined.heights[irrep]))
        signatures = {x: notes[x].signature for x in used} if signed else None
        arguments = (products, slots, dtype, tolerance, job.forward, job.watch_condition, last, signatures)
        inputs = {x: carried[x] for x in used} | tensor
        tasks[irrep] = Task(_step, inputs, arguments, flops, 3 * stack // 2 + 3 * square, stack // 2 + square)
    return tasks


def _products(
    job: Sweep,
    l: int,
    joined: BlockStructure,
    carried: Mapping[Irrep, StoredBlocks],
    is_stored: bool,
    scale: float,
) -> dict[Irrep, list[_Product]]:
    old, group, site = job.mps.structures[l], joined.group, joined.site
    tensor = SiteTensor(old, {}) if is_stored else job.mps.site_tensor(l)
    links = _forward_links(old) if job.forward else None
    found = defaultdict(list)
    for previous, blocks in carried.items():
        for source in _labels(blocks):
            for s, target, value, block, slot in (
                _backward_links(tensor, source, group) if links is None else links[source]
            ):
                if is_stored and block in job.mps.isometries[l]:
                    matrix = _Window(block, old.rows(block, slot))
                else:
                    matrix = tensor.matrix(block, slot)
                height = old.sizes[block] if job.forward else old.heights[block][slot]
                for irrep in group.fuse(previous, site[s]):
                    if weight := _recoupling(
                        group, target[0], site[s], source[0], previous, irrep, job.total
                    ):
                        place = joined.slots[irrep].index((previous, s))
                        found[irrep].append(
                            _Product(place, source, target, scale * value * weight, matrix, height)
                        )
    return found


_Link = tuple[int, StateLabel, float, Irrep, int]
"""A multiplet of the site, the rows that it leads to, a coefficient, and the block and slot of T."""


def _backward_links(tensor: SiteTensor, source: StateLabel, group: Group) -> Iterator[_Link]:
    block = source[0]
    if group != tensor.structure.group:
        return ((state, left, value, block, slot) for state, left, value, slot in tensor.couplings(source))
    return ((s, (left, 0), 1.0, block, slot) for slot, (left, s) in enumerate(tensor.structure.slots[block]))


def _forward_links(structure: BlockStructure) -> dict[StateLabel, list[_Link]]:
    """Those of the same MPS written from its other end."""
    group, links = structure.group, defaultdict(list)
    for block in structure.sizes:
        for slot, (left, s) in enumerate(structure.slots[block]):
            sign = _recoupling(group, left, structure.site[s], block, block, left, group.trivial)
            links[(group.dual(left), 0)].append((s, (group.dual(block), 0), sign, block, slot))
    return links


@lru_cache(maxsize=1 << 14)
def _recoupling(group: Group, a: Irrep, s: Irrep, a_s: Irrep, b: Irrep, b_s: Irrep, total: Irrep) -> float:
    """The overlap of [[a s] b] and [a [b s]], each coupled to `total`: the site changes sides."""
    if not isinstance(group, SU2):
        return 1.0
    (j,), (t,), (jt,), (k,), (kt,), (spin,) = a, s, a_s, b, b_s, total
    sign = -1 if (j + 2 * t + 2 * k + spin - kt) % 4 else 1
    return sign * math.sqrt((jt + 1) * (kt + 1)) * six_j(j, t, jt, k, spin, kt)


def _step(
    backend: Backend,
    inputs: Inputs,
    output: Output,
    products: list[_Product],
    slots: list[tuple[Irrep, int]],
    dtype: np.dtype,
    tolerance: float | None,
    forward: bool,
    watch_condition: bool,
    last: bool,
    signatures: dict[Irrep, complex | None] | None,
) -> _Note | None:
    """One block of V and of the next C."""
    for previous, signature in (signatures or {}).items():
        if signature is not None and abs(_signature(backend, inputs[previous]) / signature - 1) > 1e-9:
            raise ErmError("A worker was lost, and what it held came out differently again. Run once more.")
    heights = {product.target: product.height for product in products}
    panels = []
    for slot, (previous, width) in enumerate(slots):
        own = [product for product in products if product.slot == slot]
        columns = _columns(backend, inputs, previous, own, heights, width, dtype, forward)
        panels.append(Panel(columns, inputs[previous].get(_FACTOR) if own else None))
    found = row_space(backend, panels, tolerance, multiplied=last)
    del panels, columns
    if found is None:
        return None
    made, top = {_ISOMETRY: found.basis}, 0
    for label, height in heights.items():
        made[label] = backend.window(found.columns, slice(top, top := top + height), _ALL)  # type: ignore[index]
    if found.factor is not None:
        made[_FACTOR] = found.factor
    for key, block in made.items():
        output[key] = block
    error = found.error
    if watch_condition:
        error += np.finfo(float).eps * _condition(backend.download(found.columns)) * found.norm
    return _Note(found.norm, error, None if signatures is None else _signature(backend, made))


def _columns(
    backend: Backend,
    inputs: Inputs,
    previous: Irrep,
    products: list[_Product],
    heights: Mapping[StateLabel, int],
    width: int,
    dtype: np.dtype,
    forward: bool,
) -> Array:
    """T^s C for one slot."""
    rows, parts = list(heights), []
    for _, source, target, weight, matrix, _ in products:
        columns = inputs[previous][source]
        if isinstance(matrix, _Window):
            window = backend.window(inputs["T"][matrix.irrep], matrix.rows, _ALL)
            parts.append((rows.index(target), backend.matmul(window, columns, adjoint_a=forward), weight))
            continue
        matrix = (weight * (matrix.conj().T if forward else matrix)).astype(dtype, copy=False)
        if isinstance(matrix, np.ndarray):
            parts.append((rows.index(target), backend.matmul(backend.upload(matrix), columns), 1.0))
        else:
            parts.append((rows.index(target), backend.sparse_matmul(matrix.tocsr(), columns), 1.0))
    if len(rows) == len(parts) == 1 and parts[0][2] == 1:
        return parts[0][1]
    pieces = [piece(backend, row, 0, part, weight) for row, part, weight in parts]
    return assembled(backend, list(heights.values()), [width], pieces, dtype)


def _condition(rows: np.ndarray) -> float:
    """How much rounding errors can grow in a combination of the rows; infinite if one has underflowed."""
    norms = np.linalg.norm(rows, axis=1, keepdims=True)
    if len(rows) > rows.shape[1] or norms.min() < 1e-140:
        return math.inf
    return 1.0 if len(rows) == 1 else 1 / max(np.linalg.svd(rows / norms, compute_uv=False)[-1], 1e-100)


def _signature(backend: Backend, blocks: Mapping[Any, Array]) -> complex:
    """Dask makes lost blocks again, and they must belong to the V that was handed over."""
    isometry = blocks[_ISOMETRY]
    left, right = (
        backend.upload(np.random.default_rng(0).normal(size=(n, 1)).astype(isometry.dtype))
        for n in isometry.shape
    )
    return backend.inner(left, backend.matmul(isometry, right))
