"""How far some states are from the kernel of each term, by a route that shares nothing with γ.

Each term is applied to random combinations of the states, and the result is carried back through the MPS
as a set of vectors. The sites passed on the way are projected on random vectors too. The outcome is a norm,
not its square, so it resolves residuals down to rounding error; being random, it is right to a small factor.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from erm_gpu.hamiltonian import mpo
from erm_gpu.hamiltonian.local import LocalOperator
from erm_gpu.hamiltonian.term import Term
from erm_gpu.measure.vectors import tensors as dense_tensors
from erm_gpu.mps.open_mps import StateBasis, StateLabel, Vectors
from erm_gpu.plan.plan import in_step_order

_PROBES = 24

_NARROW = 300
"""Up to this many states in a bond, one product with zeros in it is quicker than one for each block."""

Pull = Callable[[Vectors], list[Vectors]]


def residuals(basis: StateBasis, terms: Sequence[Term]) -> np.ndarray:
    """For each term, the root mean square over the states ψ of |constraint ψ|."""
    known: dict[object, list[np.ndarray]] = {}
    laid = {}
    for number, term in enumerate(terms):
        if term.norm:
            axes, steps = in_step_order(term.constraint, basis.mps.step_of)
            if (term.constraint.key, axes) not in known:
                known[term.constraint.key, axes] = _tensors(term.constraint.transposed(axes))
            laid[number] = dict(zip(steps, known[term.constraint.key, axes]))
    result = np.zeros(len(terms))
    result[list(laid)] = norms(basis, list(laid.values()))
    return result


def norms(basis: StateBasis, operators: Sequence[dict[int, np.ndarray]]) -> np.ndarray:
    """The same for operators that are given by a tensor W[left, bra, ket, right] for each of their steps."""
    mps, rng = basis.mps, np.random.default_rng(0)
    starting = defaultdict(list)
    for number, tensors in enumerate(operators):
        starting[max(tensors)].append((number, tensors))
    firsts = [min(tensors) for tensors in operators]
    result = np.zeros(len(operators))
    plain, pull_at = _start(basis, rng.normal(size=(basis.size, _PROBES)))
    plain = _times(plain, 1 / _norm(plain))
    active: list[tuple[int, dict[int, np.ndarray], Vectors]] = []
    for l in reversed(range(len(mps.order))):
        pull = pull_at(l)
        active += [(number, tensors, plain) for number, tensors in starting[l]]
        dim = len(pulled := pull(plain))
        mixing = np.linalg.qr(rng.normal(size=(dim * _PROBES, _PROBES)))[0].reshape(dim, _PROBES, _PROBES)
        passing = np.eye(dim)[None, :, :, None]
        plain = _absorb(pulled, passing, mixing)
        # Keeping the plain vectors at norm 1 stops the random factors of the sites from piling up.
        mixing = mixing / _norm(plain)
        plain = _times(plain, 1 / _norm(plain))
        going = []
        for number, tensors, vectors in active:
            if l == firsts[number]:
                result[number] = _norm(_absorb(pull(vectors), tensors[l], None))
            else:
                going.append((number, tensors, _absorb(pull(vectors), tensors.get(l), mixing)))
        active = going
    return result


def _start(basis: StateBasis, mixture: np.ndarray) -> tuple[Vectors, Callable[[int], Pull]]:
    """Combinations of the states, and for each step what takes vectors to the bond before it."""
    mps = basis.mps
    if mps.widest > _NARROW or mps.sparse or len(mps.order) * mps.widest**2 > 1 << 21:
        return basis.times(mixture), lambda l: mps.site_tensor(l).pull
    whole: StateLabel = (), 0
    tensors = list(dense_tensors(basis))

    def pull(l: int, vectors: Vectors) -> list[Vectors]:
        return [{whole: part} for part in tensors[l].swapaxes(0, 1) @ vectors[whole]]

    return {whole: mixture}, lambda l: partial(pull, l)


def orthonormality(basis: StateBasis) -> float:
    """The largest deviation from 1 of any T†T, or of the overlaps of the selected states."""
    worst = 0.0
    for l in range(len(basis.mps.order)):
        worst = max([worst, *map(_deviation, basis.mps.site_tensor(l).blocks.values())])
    if any(part.vectors is not None for part in basis.parts):
        worst = max(worst, _deviation(np.vstack(list(basis.times(np.eye(basis.size)).values()))))
    return worst


def _deviation(block: np.ndarray) -> float:
    from scipy.sparse import eye_array

    return float(abs(block.conj().T @ block - eye_array(block.shape[1])).max())


def _tensors(constraint: LocalOperator) -> list[np.ndarray]:
    """W[left, bra, ket, right]. A matrix keeps its kets open, and its range meets them on its first site."""
    if constraint.matrix is None:
        return mpo.from_the_right(constraint)[0]
    values, vectors = np.linalg.eigh(constraint.matrix)
    tensors, width = [], 1
    for dim in constraint.dims[:0:-1]:
        tensors.append(np.eye(dim * width).reshape(-1, 1, dim, width))
        width *= dim
    return [vectors[:, values > 0.5].conj().T.reshape(1, -1, constraint.dims[0], width), *tensors[::-1]]


def _absorb(pulled: list[Vectors], tensor: np.ndarray | None, mixing: np.ndarray | None) -> Vectors:
    """Apply a site's tensor to vectors [bond, (channel, probe)], and project its bra by `mixing`."""
    result = {}
    for label, example in {label: x for part in pulled for label, x in part.items()}.items():
        stack = np.stack([part.get(label, np.zeros(example.shape)) for part in pulled], axis=1)
        stack = stack.reshape(len(example), len(pulled), -1, _PROBES)
        stack = (
            stack.swapaxes(1, 2)
            if tensor is None
            else np.moveaxis(np.tensordot(tensor, stack, ((2, 3), (1, 2))), 2, 0)
        )
        if mixing is not None and stack.shape[2] == len(mixing):
            stack = np.tensordot(stack, mixing, 2)
        result[label] = stack.reshape(len(example), -1)
    return result


def _times(vectors: Vectors, factor: float) -> Vectors:
    return {label: factor * columns for label, columns in vectors.items()}


def _norm(vectors: Vectors) -> float:
    return float(np.linalg.norm([np.linalg.norm(columns) for columns in vectors.values()]))
