"""The states as vectors: amplitudes, samples and overlaps."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from erm_gpu.runtime.store import Store
from erm_gpu.space.chain import Cell, Chain, Frame, Part, Vectors

_CHUNK = 1 << 23
"""About how many numbers a sweep holds at once."""


def dense(frame: Frame, dims: tuple[int, ...]) -> np.ndarray:
    """The states as columns, with site 0 as the slowest index."""
    chain = frame.chain
    vectors = frame.times(np.eye(frame.size))
    for l in reversed(range(len(dims))):
        width = next(iter(vectors.values())).shape[1]
        pulled = chain.link(l).pull(vectors)
        vectors = {}
        for state, part in enumerate(pulled):
            for cell, columns in part.items():
                if cell not in vectors:
                    vectors[cell] = np.zeros((len(columns), len(pulled) * width), frame.dtype)
                vectors[cell][:, state * width : (state + 1) * width] = columns
    tensor = next(iter(vectors.values())).reshape(
        [dims[site] for site in chain.order if dims[site] > 1] + [-1]
    )
    order = [site for site in chain.order if dims[site] > 1]
    return tensor.transpose([*np.argsort(order), len(order)]).reshape(-1, frame.size)


def tensors(frame: Frame, store: Store | None = None) -> Iterator[np.ndarray]:
    """Dense isometries [left, site state, right]. The last index of the last one runs over the states."""
    chain, group = frame.chain, frame.chain.symmetry.group
    left, height = {(group.trivial, 0): slice(0, 1)}, 1
    for l, layout in enumerate(chain.layouts):
        link, right, width = chain.link(l), {}, 0
        for cell in chain.cells(l):
            right[cell] = slice(width, width := width + layout.sizes[cell[0]])
        if store is not None:
            store.make_room(2 * layout.h * width * frame.dtype.itemsize, "That is for one dense isometry.")
        tensor = np.zeros((height, layout.h // height, width), frame.dtype)
        for cell, span in right.items():
            for state, previous, value, matrix in link.entries(cell):
                block = matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
                tensor[left[previous], state, span] = value * block
        if l == len(chain.layouts) - 1:
            vectors = frame.times(np.eye(frame.size))
            tensor = np.sum([tensor[..., right[cell]] @ x for cell, x in vectors.items()], axis=0)
        yield tensor
        left, height = right, width


def amplitudes(frame: Frame, configurations: np.ndarray) -> np.ndarray:
    """<configuration|state>, for the rows of `configurations` and each state."""
    result = np.zeros((len(configurations), frame.size), frame.dtype)
    chunk = max(1, _CHUNK // frame.chain.widest)
    for start in range(0, len(configurations), chunk):
        for cell, (which, rows) in _forward(frame.chain, configurations[start : start + chunk]).items():
            for part, span in frame.spans():
                if cell in part.cells:
                    result[start + which, span] += rows if part.vectors is None else rows @ part.vectors[cell]
    return result


def _forward(chain: Chain, configurations: np.ndarray) -> dict[Cell, tuple[np.ndarray, np.ndarray]]:
    """For each cell of the last basis, the configurations that reach it and their amplitudes."""
    count = len(configurations)
    reached = {(chain.symmetry.group.trivial, 0): (np.arange(count), np.ones((count, 1)))}
    for l, site in enumerate(chain.order):
        link, before, reached = chain.link(l), reached, {}
        for cell in chain.cells(l):
            found = []
            for state, left, value, matrix in link.entries(cell):
                if left in before and (mask := configurations[before[left][0], site] == state).any():
                    found.append((before[left][0][mask], value * (before[left][1][mask] @ matrix)))
            if found:
                which = np.unique(np.concatenate([x for x, _ in found]))
                rows = np.zeros((len(which), link.layout.sizes[cell[0]]), np.result_type(chain.dtype, float))
                for some, part in found:
                    rows[np.searchsorted(which, some)] += part
                reached[cell] = which, rows
    return reached


def sample(frame: Frame, shots: int, rng: np.random.Generator) -> np.ndarray:
    """Configurations drawn from the equal mixture of the states, one site at a time from the last."""
    chain = frame.chain
    result = np.zeros((shots, len(chain.order)), np.int64)
    states = rng.integers(frame.size, size=shots)
    is_sparse = chain.sparse and all(part.vectors is None for part in frame.parts)
    chunk = _CHUNK if is_sparse else max(1, _CHUNK // chain.widest)
    for start in range(0, shots, chunk):
        batches = []
        for part, span in frame.spans():
            chosen = states[start : start + chunk]
            if len(which := np.flatnonzero((span.start <= chosen) & (chosen < span.stop))):
                batches.append((start + which, _picked(part, chosen[which] - span.start, is_sparse)))
        for l in reversed(range(len(chain.order))):
            link, grouped = chain.link(l), defaultdict(list)
            for which, vectors in batches:
                pulled = link.pull(vectors)
                weights = np.array(
                    [sum((_weights(x) for x in part.values()), np.zeros(len(which))) for part in pulled]
                )
                drawn = (np.cumsum(weights, axis=0) <= rng.random(len(which)) * weights.sum(axis=0)).sum(
                    axis=0
                )
                result[which, chain.order[l]] = drawn
                for state in np.unique(drawn):
                    kept = np.flatnonzero(drawn == state)
                    scale = weights[state, kept] ** -0.5
                    rest = {cell: _scaled(x[:, kept], scale) for cell, x in pulled[state].items()}
                    grouped[frozenset(rest)].append((which[kept], rest))
            batches = [_joined(group, is_sparse) for group in grouped.values()]
    return result


def _picked(part: Part, columns: np.ndarray, is_sparse: bool) -> Vectors:
    if part.vectors is not None:
        return {cell: vectors[:, columns] for cell, vectors in part.vectors.items()}
    from scipy.sparse import csr_array

    units = csr_array((np.ones(len(columns)), (columns, np.arange(len(columns)))), (part.size, len(columns)))
    return part.times(units if is_sparse else units.toarray())


def _weights(columns: Any) -> np.ndarray:
    return np.asarray((abs(columns) ** 2).sum(axis=0))


def _scaled(columns: Any, scale: np.ndarray) -> Any:
    return columns * scale if isinstance(columns, np.ndarray) else (columns * scale).tocsr()


def _joined(batches: list[tuple[np.ndarray, Vectors]], is_sparse: bool) -> tuple[np.ndarray, Vectors]:
    from scipy.sparse import csr_array, hstack

    def side_by_side(parts: list[Any]) -> Any:
        return hstack([csr_array(part) for part in parts], format="csr") if is_sparse else np.hstack(parts)

    which = np.concatenate([some for some, _ in batches])
    return which, {cell: side_by_side([vectors[cell] for _, vectors in batches]) for cell in batches[0][1]}


def overlap(bra: Frame, ket: Frame) -> np.ndarray:
    """<bra_i|ket_j> for two frames in one order of sites, of any symmetries."""
    met: dict[Cell, dict[Cell, np.ndarray]] = {
        (bra.chain.symmetry.group.trivial, 0): {(ket.chain.symmetry.group.trivial, 0): np.ones((1, 1))}
    }
    for l in range(len(bra.chain.order)):
        upper, lower = bra.chain.link(l), ket.chain.link(l)
        onward = defaultdict(list)
        for cell in ket.chain.cells(l):
            for state, left, value, matrix in lower.entries(cell):
                onward[state, left].append((cell, value, matrix))
        before, met = met, {}
        for cell in bra.chain.cells(l):
            row = met[cell] = {}
            for state, left, value, matrix in upper.entries(cell):
                for other, block in before.get(left, {}).items():
                    half = value * (matrix.conj().T @ block)
                    for target, factor, right in onward[state, other]:
                        row[target] = row.get(target, 0) + factor * (half @ right)
    result = np.zeros((bra.size, ket.size), np.result_type(bra.dtype, ket.dtype))
    rows, columns = bra.times(np.eye(bra.size)), ket.times(np.eye(ket.size))
    for cell, vectors in rows.items():
        for other, block in met[cell].items():
            if other in columns:
                result += vectors.conj().T @ block @ columns[other]
    return result
