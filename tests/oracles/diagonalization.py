"""Dense diagonalization in plain NumPy, and random systems to compare with it."""

import math
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import combinations

import numpy as np

import erm_gpu as erm

SYMMETRIES = ["none", "z2", "z3", "u1", "u1xu1", "su2"]


def spin_matrices(dim):
    """Sx, Sy, Sz."""
    sz = (dim - 1) / 2 - np.arange(dim)
    up = np.diag(np.sqrt((dim**2 - 1) / 4 - sz[1:] * (sz[1:] + 1)), 1)
    return (up + up.T) / 2, (up - up.T) / 2j, np.diag(sz)


def embed(matrix, sites, dims):
    """A matrix on `sites` as one on all sites."""
    order = [*sites, *(site for site in range(len(dims)) if site not in sites)]
    full = np.kron(matrix, np.eye(math.prod(dims) // len(matrix)))
    index = np.arange(len(full)).reshape([dims[site] for site in order]).transpose(np.argsort(order)).ravel()
    return full[np.ix_(index, index)]


def exchange(i, j, dims):
    """S_i · S_j on all of `dims`."""
    pairs = zip(spin_matrices(dims[i]), spin_matrices(dims[j]))
    return embed(sum(np.kron(a, b) for a, b in pairs).real, [i, j], dims)


def spin_squared(dims):
    casimirs = sum((dim**2 - 1) / 4 for dim in dims) * np.eye(math.prod(dims))
    return casimirs + 2 * sum(exchange(i, j, dims) for i, j in combinations(range(len(dims)), 2))


def spin_projector(dims, spin):
    values, vectors = np.linalg.eigh(spin_squared(dims))
    kept = vectors[:, np.abs(values - spin * (spin + 1)) < 1e-8]
    return kept @ kept.T


def onto(*vectors):
    """The sum of |v><v|."""
    return sum(np.outer(vector, np.conj(vector)) for vector in vectors)


def projector(columns):
    return columns @ columns.conj().T


@dataclass
class System:
    dims: list
    terms: list
    """Pairs (matrix, sites)."""
    symmetry: str = "none"
    charges: list | None = None

    @cached_property
    def hamiltonian(self):
        h = erm.Hamiltonian(self.dims)
        for matrix, sites in self.terms:
            h.add(matrix, sites)
        return h

    @cached_property
    def matrix(self):
        zero = np.zeros((math.prod(self.dims),) * 2)
        return sum((embed(matrix, sites, self.dims) for matrix, sites in self.terms), zero)

    @cached_property
    def kernel(self):
        """Orthonormal columns that span the ground space."""
        values, vectors = np.linalg.eigh(self.matrix)
        assert not np.any((values > 1e-11) & (values < 1e-8)), "the oracle itself cannot decide this rank"
        return vectors[:, values < 1e-9]

    @property
    def options(self):
        """The keywords that make `solve` use the system's symmetry."""
        return {"symmetry": self.symmetry, "charges": self.charges}


def random_system(seed, symmetry="none", *, is_complex=False, rational=False, terms=None):
    """Up to six sites of mixed dimensions, with terms on one to three of them. Some are frustrated."""
    rng = np.random.default_rng([seed, SYMMETRIES.index(symmetry)])
    dims = [int(dim) for dim in rng.choice([2, 2, 3], rng.integers(3, 7))]
    while math.prod(dims) > 220:
        dims.pop()
    width, modulus = {"none": (0, 0), "z2": (1, 2), "z3": (1, 3), "u1xu1": (2, 0)}.get(symmetry, (1, 0))
    table = [rng.integers(0, modulus or 2, (dim, width)) for dim in dims]
    made = []
    for _ in range(terms or rng.integers(1, len(dims) + 3)):
        sites = [int(site) for site in rng.permutation(len(dims))[: rng.choice([1, 2, 2, 2, 3, 3, 3])]]
        if symmetry == "su2":
            sites = sites if len(sites) > 1 else [sites[0], (sites[0] + 1) % len(dims)]
            matrix = _spin_scalar(rng, [dims[site] for site in sites], is_complex, rational)
        else:
            totals = reduce(
                lambda a, b: (a[:, None] + b).reshape(len(a) * len(b), width), [table[s] for s in sites]
            )
            totals = totals % modulus if modulus else totals
            vectors = [
                _vector(rng, totals, is_complex, rational) for _ in range(rng.integers(1, len(sites) + 1))
            ]
            matrix = projector(
                np.linalg.svd(np.array(vectors).T)[0][:, : np.linalg.matrix_rank(np.array(vectors))]
            )
        made.append((rng.uniform(0.5, 2) * matrix, sites))
    charges = None if symmetry in ("none", "su2") else [rows.tolist() for rows in table]
    return System(dims, made, symmetry, charges)


def _vector(rng, totals, is_complex, rational):
    """A random vector of one charge."""
    shape = (2, len(totals))
    real, imaginary = rng.choice([-2, -1, 1, 2, 3], shape) if rational else rng.normal(size=shape)
    return (real + 1j * imaginary if is_complex else real) * (totals == rng.choice(totals)).all(axis=1)


def _spin_scalar(rng, dims, is_complex, rational):
    """The projector on one multiplet, or if `rational` on all multiplets of one spin."""
    if rational:
        generic = spin_squared(dims)
    else:
        bonds = [exchange(i, j, dims) for i, j in combinations(range(len(dims)), 2)]
        generic = sum(rng.normal() * bond for bond in bonds) + rng.normal() * bonds[0] @ bonds[0]
        if is_complex and len(bonds) > 1:
            generic = generic + 1j * (bonds[0] @ bonds[1] - bonds[1] @ bonds[0])
    values, vectors = np.linalg.eigh(generic)
    return projector(vectors[:, np.abs(values - values[rng.integers(len(values))]) < 1e-9])


def unstable_chain(length, ends=(0, -1)):
    """One product state, pinned at its `ends`. A tilt of one site doubles on the next."""
    turns = np.linalg.qr(np.random.default_rng(0).normal(size=(length, 2, 2)))[0]
    h = erm.Hamiltonian([2] * length)
    for site in range(length - 1):
        h.add(onto(np.kron(turns[site], turns[site + 1]) @ [0, 1, -2, 0]), [site, site + 1])
    for site in ends:
        h.add(onto(turns[site, :, 1]), [site % length])
    return h
