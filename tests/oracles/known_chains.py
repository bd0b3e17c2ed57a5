"""Random long chains whose ground states are known in closed form, many of them badly conditioned."""

import random
from fractions import Fraction
from typing import NamedTuple

import numpy as np

import erm_gpu as erm
from erm_gpu import scalars

NUMBERS = {
    "small fractions": lambda rng: Fraction(rng.randint(1, 4), rng.randint(2, 5)),
    "large fractions": lambda rng: Fraction(rng.randint(10**11, 10**12), 10**12 + 39),
    "gaussian": lambda rng: (rng.randint(1, 2) + scalars.I * rng.choice([-2, -1, 1])) / 3,
    "algebraic": lambda rng: rng.choice([scalars.sqrt(2) / 2, scalars.sqrt(3) - 1, scalars.root_of_unity(5)]),
    "transcendental": lambda rng: rng.choice([scalars.cos(Fraction(7, 10)), scalars.PI / 4]),
    "floats": lambda rng: rng.uniform(0.2, 1),
    "complex floats": lambda rng: complex(rng.uniform(0.2, 1), rng.uniform(-1, 1)),
}
"""Each gives numbers of a size near 1."""


class KnownChain(NamedTuple):
    hamiltonian: erm.Hamiltonian
    degeneracy: int
    sector: dict
    """The selection whose states are known; empty for all of them."""
    tensors: list[np.ndarray]
    """Those states as an MPS [left, site, right], not normalised. The last bond runs over them."""

    def pinned(self, site):
        return any(term.sites == (site,) for term in self.hamiltonian.terms)

    def density_matrices(self):
        """Of each site, in the equal mixture of the states."""
        isometries, rest = [], np.ones((1, 1))
        for tensor in self.tensors:
            stack = np.tensordot(rest, tensor, 1)
            isometry, rest = np.linalg.qr(stack.reshape(-1, stack.shape[2]))
            isometries.append(isometry.reshape(*stack.shape[:2], -1))
            rest = rest / np.linalg.norm(rest)
        found, right = [], np.eye(len(rest)) / len(rest)
        for isometry in reversed(isometries):
            found.append(np.einsum("asb,bc,atc->st", isometry, right, isometry.conj()))
            right = np.einsum("asb,bc,dsc->ad", isometry, right, isometry.conj())
        return found[::-1]


def product_chain(rng: random.Random, length: int, kind: str) -> KnownChain:
    """All sites up, in a basis of each site's own. A tilt of one site is q times as large on the next."""
    frames = _along(rng, length, lambda: _frame(rng, kind, 2))
    ratios = _ratios(rng, length)
    h = erm.Hamiltonian([2] * length)
    for site in range(length - 1):
        _add(h, [[0, 1, -ratios[site], 0]], frames, site)
    for site in rng.choice([[0], [length - 1], [0, length - 1], [rng.randrange(length)]]):
        _add(h, [[0, 1]], frames, site)
    return KnownChain(h, 1, {}, _in_frames([np.array([1, 0]).reshape(1, 2, 1)] * length, frames))


def magnon_chain(rng: random.Random, length: int, kind: str) -> KnownChain:
    """One state for each Sz. The one with a single spin down has the products of the q for its amplitudes."""
    factors = _along(rng, length, lambda: NUMBERS[kind](rng))
    ratios = [ratio * factor for ratio, factor in zip(_ratios(rng, length), factors)]
    h, plain = erm.Hamiltonian([2] * length), [np.eye(2, dtype=int)] * length
    for site in range(length - 1):
        _add(h, [[0, 1, -ratios[site], 0]], plain, site)
    logs = np.cumsum([0, *(np.log(complex(q)) for q in ratios[:-1])])
    amplitudes = np.exp(logs - logs.real.max())
    tensors = [np.array([[[1, 0], [0, x]], [[0, 1], [0, 0]]]) for x in amplitudes]
    tensors[0], tensors[-1] = tensors[0][:1], tensors[-1][..., 1:]
    return KnownChain(h, length + 1, {"sz": length / 2 - 1}, tensors)


def valence_bond_chain(rng: random.Random, length: int, kind: str) -> KnownChain:
    """A relative of the AKLT state, in a basis of each site's own, with one end held fixed or both."""
    frames = _along(rng, length, lambda: _frame(rng, kind, 3))
    rows = np.zeros((5, 9), int)
    for row, weights in enumerate([{0: 1}, {8: 1}, {1: 1, 3: 1}, {5: 1, 7: 1}, {4: 1, 2: -1, 6: -1}]):
        rows[row, list(weights)] = list(weights.values())
    h = erm.Hamiltonian([3] * length)
    for site in range(length - 1):
        _add(h, rows, frames, site)
    tensors = [np.array([[[0, 1], [0, 0]], [[1, 0], [0, -1]], [[0, 0], [1, 0]]]).swapaxes(0, 1)] * length
    _add(h, [[0, 0, 1]], frames, 0)
    tensors[0] = tensors[0][:1]
    if rng.random() < 0.5:
        _add(h, [[1, 0, 0]], frames, length - 1)
        tensors[-1] = tensors[-1][..., :1]
    return KnownChain(h, tensors[-1].shape[2], {}, _in_frames(tensors, frames))


FAMILIES = (product_chain, magnon_chain, valence_bond_chain)


def _ratios(rng, length):
    """Uniform, periodic or random; or harmless but for one stretch, which may come last."""
    q = rng.choice([Fraction(21, 20), Fraction(5, 4), Fraction(2), Fraction(10)])
    if rng.random() < 0.6:
        return _along(rng, length, lambda: q ** rng.choice([-1, 1]))
    start, sign = rng.choice([rng.randrange(length), length - rng.randint(5, 40)]), rng.choice([-1, 1])
    stretch = range(start, start + rng.randint(5, 60))
    return [q ** (sign if site in stretch else -sign) for site in range(length)]


def _along(rng, length, draw):
    choices = [draw() for _ in range(rng.choice([1, 1, 2, 3]))]
    periodic = rng.random() < 0.6
    return [choices[site % len(choices)] if periodic else rng.choice(choices) for site in range(length)]


def _frame(rng, kind, dim):
    """A well-conditioned matrix: 2 on the diagonal, and other numbers beside it."""
    frame = 2 * np.eye(dim, dtype=int).astype(object)
    for k in range(dim - 1):
        frame[k, k + 1], frame[k + 1, k] = NUMBERS[kind](rng), -NUMBERS[kind](rng)
    return frame


def _add(h, rows, frames, site):
    """The term that asks for rows @ frames @ ψ = 0 on one site or two."""
    rows = np.array(rows, object)
    single = rows.shape[1] == len(frames[site])
    constraint = rows @ (frames[site] if single else np.kron(frames[site], frames[site + 1]))
    h.add_constraint(constraint.tolist(), [site] if single else [site, site + 1])


def _in_frames(tensors, frames):
    return [np.einsum("st,atb->asb", np.linalg.inv(x.astype(complex)), a) for a, x in zip(tensors, frames)]
