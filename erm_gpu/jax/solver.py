"""The recursion replayed on traced matrices, with the ranks of one ordinary solve."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from erm_backends import Array
from erm_gpu.dense.layout import Layout, join
from erm_gpu.dense.network import Network
from erm_gpu.dense.rank import Tolerance, tolerance
from erm_gpu.driver.solve import solve
from erm_gpu.errors import ErmError
from erm_gpu.jax import arguments
from erm_gpu.jax.basis import basis_on
from erm_gpu.jax.shape import Shape
from erm_gpu.jax.space import TracedSpace
from erm_gpu.jax.sweep import find_kernels
from erm_gpu.jax.tables import Ending, record
from erm_gpu.jax.terms import Constraint, Kind, constraint, kind_of
from erm_gpu.problem.hamiltonian import Hamiltonian
from erm_gpu.problem.term import Term

Endings = dict[int, list[Ending]]
"""The terms that each step completes."""


def specialize(
    h: Hamiltonian, *, symmetry: str | None = "auto", order: str | Sequence[int] = "auto", charges: Any = None
) -> "Solver":
    """A solver for all Hamiltonians with the sites, the symmetry and the ranks of `h`.

    `h` is solved once by the dense engine, with these options, which are those of `solve`.
    """
    space = solve(h, "dense", symmetry, order, "numpy", charges=charges, count_only=True)
    if space.frustration is not None:
        culprit = h.terms[space.frustration.term].label
        raise ErmError(f"H is not frustration free, so it has no ranks to fix. {culprit} leaves no state.")
    plan = space._solution.plan
    layouts: list[Layout] = []
    for step in space.steps:
        left = layouts[-1].sizes if layouts else {plan.symmetry.group.trivial: 1}
        layouts.append(join(plan.symmetry.group, left, plan.symmetry.sites[step.site]).keeping(step.blocks))
    return Solver(Shape(plan, tuple(layouts)))


class Solver:
    """A pure function from the matrices of the terms to their ground space. `specialize` makes it."""

    def __init__(self, shape: Shape):
        self._shape = shape
        self._terms = shape.plan.hamiltonian.terms
        # Under the caller's own jit this is inlined. Outside one, it saves compiling each operation alone.
        self._solve = jax.jit(partial(_solve, shape))

    def __call__(self, matrices: Iterable[Any]) -> TracedSpace:
        """`matrices` has one entry for each term, in the order added. None keeps a term as it was."""
        arguments.require_double()
        if not isinstance(matrices, Iterable) or getattr(matrices, "ndim", 3) not in (1, 3):
            raise ErmError(f"Give a list of {len(self._terms)} matrices, one for each term.")
        given = list(matrices)
        if len(given) != len(self._terms):
            raise ErmError(f"H has {len(self._terms)} terms, but {len(given)} matrices were given.")
        varying = {
            term.index: arguments.square_matrix(matrix, term.operator.dimension, term.label)
            for term, matrix in zip(self._terms, given)
            if matrix is not None
        }
        return self._solve(varying)

    def __repr__(self) -> str:
        return f"<Solver: g = {self._shape.degeneracy}, {len(self._terms)} terms>"


def _solve(shape: Shape, matrices: dict[int, Array]) -> TracedSpace:
    plan = shape.plan
    fixed = [term for term in plan.hamiltonian.terms if term.index not in matrices]
    is_complex = any(term.constraint.is_complex for term in fixed)
    dtype = np.result_type(complex if is_complex else float, *(x.dtype for x in matrices.values()))
    network = Network(plan.symmetry, plan.step_of, hermitian=True)
    endings: Endings = defaultdict(list)
    _lay_fixed(network, fixed, endings)
    coefficients, noise, valid = _lay_varying(network, plan.hamiltonian, matrices, endings)
    tables, _ = record(network.graph, shape.layouts, endings, {})
    isometries, spectra = find_kernels(shape, tables, coefficients, dtype)
    valid &= _ranks_hold(shape, spectra, endings, tolerance(dtype, fixed), noise)
    # With the matrices in it, this spoils the derivatives too, even those that would otherwise be zero.
    mark = 1 + jnp.where(valid, 0.0, np.nan) * sum((x[0, 0].real for x in matrices.values()), 0.0)
    return TracedSpace(valid, mark.astype(dtype), isometries, shape)


def _lay_fixed(network: Network, terms: Sequence[Term], endings: Endings) -> None:
    for term in terms:
        if term.norm:
            steps, split = network.split(term.constraint, term.noise)
            for last in split.layers[-1]:
                if last.rank == network.symmetry.group.trivial:
                    endings[steps[-1]].append(Ending(last, network.finish(steps, split.layers, last)))


def _lay_varying(
    network: Network, h: Hamiltonian, matrices: dict[int, Array], endings: Endings
) -> Constraint:
    """All the constraints as one. Its first coefficient is 1, for the summands that have none."""
    batches: dict[Kind, list[tuple[int, list[int]]]] = defaultdict(list)
    for term in h.terms:
        if term.index in matrices:
            steps, basis = basis_on(network.symmetry, term.sites, network.step_of, True, term.label)
            batches[kind_of(term, basis, h)].append((term.index, steps))
    coefficients, noise, valid = jnp.ones(1), jnp.zeros(()), jnp.asarray(True)
    for kind, members in batches.items():
        last = kind.basis.last[network.symmetry.group.trivial]
        for number, (_, steps) in enumerate(members):
            parents = network.finish(steps, kind.basis.layers, last)
            endings[steps[-1]].append(Ending(last, parents, len(coefficients) + number * last.count))
        found = jax.vmap(partial(constraint, kind))(jnp.stack([matrices[index] for index, _ in members]))
        coefficients = jnp.append(coefficients, found.coefficients)
        noise, valid = jnp.maximum(noise, found.noise.max()), valid & found.valid.all()
    return Constraint(coefficients, noise, valid)


def _ranks_hold(
    shape: Shape, spectra: Sequence[Array], endings: Endings, rule: Tolerance, noise: Array
) -> Array:
    """Whether the ordinary solve would find these ranks, and trust them. NaN fails every comparison."""
    kept, terms = [], []
    for stretch, spectrum in zip(shape.stretches, spectra):
        sizes = shape.masks(stretch)[1].sum(axis=2, keepdims=True)
        kept.append((np.arange(spectrum.shape[2]) < sizes).ravel())
        counts = [max(len(endings[l]), 1) for l in range(stretch.start, stretch.stop)]
        terms.append(np.repeat(counts, spectrum.size // len(counts)))
    values = jnp.concatenate([spectrum.ravel() for spectrum in spectra])
    zero = jnp.maximum(rule.zero, (noise / 4) ** 2)
    gap = jnp.maximum(rule.gap, 1e4 * zero)
    below = values < zero * np.concatenate(terms)
    return jnp.where(np.concatenate(kept), below & (jnp.abs(values) <= gap), ~below & (values >= gap)).all()
