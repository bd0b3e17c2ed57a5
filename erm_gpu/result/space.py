"""The result of a solve."""

import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from erm_gpu.engines.base.records import Frustration, Provenance, Sector, Step
from erm_gpu.engines.base.solution import Selection, Solution
from erm_gpu.errors import ErmError, choose
from erm_gpu.hamiltonian.hamiltonian import Hamiltonian
from erm_gpu.hamiltonian.local import LocalOperator, real_if_possible
from erm_gpu.hamiltonian.lowering import lower
from erm_gpu.measure import correlators, entanglement, observe, totals, vectors
from erm_gpu.measure.permutation import permutation_matrix
from erm_gpu.measure.residual import norms
from erm_gpu.mps import orthonormalise
from erm_gpu.mps.open_mps import SectorStates, StateBasis, StateLabel
from erm_gpu.ops import S
from erm_gpu.plan.order import permutation as checked_permutation
from erm_gpu.result import arguments, export, report, selection
from erm_gpu.result.levels import Levels, levels
from erm_gpu.saved import run
from erm_gpu.symmetry.detect import choose_symmetry
from erm_gpu.verify.verification import Verification, verify

_WORTH_TRIMMING = 200
"""From this bond size on, one state is measured on its own Schmidt vectors."""


class GroundSpace:
    """The ground states of a Hamiltonian, or a selection of them. `solve` and `load` make it.

    Sites always have the user's labels. An operator is a matrix with its sites, or an `Operator`.
    """

    def __init__(self, solution: Solution, states: Selection | None = None):
        self._solution = solution
        self._labels = (
            tuple(solution.sizes)
            if states is None
            else ()
            if isinstance(states, StateBasis)
            else tuple(states)
        )
        self._made = states if isinstance(states, StateBasis) else None
        self._correlators: dict[tuple[str, Any], np.ndarray] = {}

    # What was solved, and how

    @property
    def degeneracy(self) -> int:
        """The number of states."""
        return sum(size for _, size in self._sizes)

    @property
    def frustration_free(self) -> bool:
        return self._solution.frustration_free

    @property
    def frustration(self) -> Frustration | None:
        """Where the space became empty, if it did."""
        return self._solution.frustration

    @property
    def method(self) -> str:
        """The engine that ran: "dense" or "exact"."""
        return self._solution.provenance.method

    @property
    def provenance(self) -> Provenance:
        return self._solution.provenance

    @property
    def standing(self) -> str:
        """What kind of count this is: "exact", "generic", "numerical" or "disputed"."""
        return self._solution.provenance.standing

    @property
    def approximate(self) -> bool:
        """Whether these are the low states below a cutoff, not an exact ground space."""
        return self._solution.approximate

    @property
    def certainty(self) -> str:
        """What is proved about the count, in words."""
        return report.certainty(self._solution)

    @property
    def steps(self) -> tuple[Step, ...]:
        return self._solution.steps

    @property
    def hamiltonian(self) -> Hamiltonian:
        return self._solution.hamiltonian.copy()

    @property
    def energy(self) -> float | None:
        """The sum of the terms' shifts; None unless H is frustration free."""
        return self._solution.energy

    @property
    def order(self) -> tuple[int, ...]:
        """The sites, in the order that they were added."""
        return self._solution.plan.order

    @property
    def symmetry(self) -> str:
        return self._solution.plan.symmetry.group.name

    @property
    def sectors(self) -> tuple[Sector, ...]:
        return selection.list_sectors(self._solution.plan.symmetry, self._sizes)

    def levels(self) -> Levels:
        """The low levels of H that a solve with a cutoff found, with bounds on their errors."""
        if not self.approximate:
            raise ErmError("Only a solve with a cutoff has levels. An exact ground space has one `energy`.")
        if self._made is not None and any(part.vectors is not None for part in self._made.parts):
            raise ErmError(
                "Levels are bounded for the whole space and for sectors of the symmetry of the solve. "
                "Measure the energy of other selections with `expectation`."
            )
        with self._solution.runner.active():
            return levels(self._solution, self._basis if self.degeneracy else None)

    # Selections

    def sector(
        self, *, spin: Any = None, sz: Any = None, charge: Any = None, **charges: Any
    ) -> "GroundSpace":
        """The states with the given total spin, Sz, or charges (all in turn, or some by name)."""
        symmetry = self._solution.plan.symmetry
        wanted = arguments.quantum_numbers(symmetry, self._h, spin, sz, charge, charges)
        moduli = dict(zip(symmetry.names, symmetry.group.abelian.moduli))
        found = [selection.numbers(symmetry, label) for label, _ in self._sizes]
        known = {name: value for name, value in wanted.items() if all(name in numbers for numbers in found)}
        kept = [selection.matches(numbers, known, moduli) for numbers in found]
        if self._made is None:
            space = GroundSpace(self._solution, [label for label, keep in zip(self._labels, kept) if keep])
        else:
            parts = tuple(part for part, keep in zip(self._made.parts, kept) if keep)
            space = GroundSpace(self._solution, replace(self._made, parts=parts))
        for name in wanted:
            if name not in known and space.degeneracy:
                space = space._with_value(name, wanted[name])
        return space

    def state(self, index: int = 0) -> "GroundSpace":
        """One state of this space's basis."""
        if not isinstance(index, Integral) or not -self.degeneracy <= index < self.degeneracy:
            raise ErmError(f"There is no state {index!r}: this space has {self.degeneracy}, numbered from 0.")
        column = np.zeros((self._basis.size, 1))
        column[index] = 1
        return GroundSpace(self._solution, self._basis.combined(column))

    def combination(self, coefficients: Any) -> "GroundSpace":
        """The normalised state Σ coefficients[i] state(i); for a matrix, the span of its columns."""
        return GroundSpace(
            self._solution, self._basis.combined(arguments.orthonormal(coefficients, self.degeneracy))
        )

    def diagonalize(
        self, operator: Any, sites: Sequence[int] | None = None
    ) -> list[tuple[Any, "GroundSpace"]]:
        """The distinct eigenvalues of `project(operator, sites)`, ascending, each with its eigenspace."""
        # In units of the operator's own size, so that the tolerance means the same for every operator.
        unit = 2.0 ** (math.frexp(self._lower(operator, sites).size)[1] - 1)
        return [(unit * value, space) for value, space in self._split(self.project(operator, sites) / unit)]

    def resolve(self, permutation: Sequence[int]) -> list[tuple[Any, "GroundSpace"]]:
        """The eigenvalues and eigenspaces of the symmetry that moves site i to `permutation[i]`."""
        image = checked_permutation(permutation, len(self.order), "site", "The permutation")
        self._room(40 * self.degeneracy**2, "Select a sector first.")
        return self._split(permutation_matrix(self._trimmed, image, self._h.sites, self._tolerance))

    # Observables

    def expectation(self, operator: Any, sites: Sequence[int] | None = None) -> Any:
        """The average over the space, which does not depend on its basis."""
        return self.expectations([operator if sites is None else (operator, sites)])[0].item()

    def expectations(self, operators: Iterable[Any]) -> np.ndarray:
        """The averages of many operators, or pairs (matrix, sites), which share their contractions."""
        if not isinstance(operators, Iterable):
            raise ErmError("`expectations` takes a list of operators. For one operator, use `expectation`.")
        lowered = [
            self._lower(*x) if isinstance(x, tuple) and len(x) == 2 else self._lower(x) for x in operators
        ]
        return observe.expectations(self._trimmed, self._solution.runner, lowered)

    def project(self, operator: Any, sites: Sequence[int] | None = None) -> np.ndarray:
        """The g x g matrix of an operator between the states."""
        lowered = self._lower(operator, sites)
        return observe.project(self._trimmed, self._solution.runner, lowered)

    def correlations(self, a: Any = "zz", b: Any = None, *, reference: int | None = None) -> np.ndarray:
        """The matrix <a_i b_j>, or its row i = `reference`.

        `a` is "zz", "pm" (S⁺ S⁻) or "ss" (S·S); or `a` and `b` are one-site matrices or functions of a site.
        """
        first, second = correlators.families(a, b)
        sites = range(len(self.order))
        if reference is not None:
            (origin,) = arguments.sites([reference], len(sites))
            return self.expectations(first(origin) @ second(j) for j in sites)
        return self.expectations(first(i) @ second(j) for i in sites for j in sites).reshape(len(sites), -1)

    def structure_factor(self, kind: str, k: Any, direction: str | None = None) -> Any:
        """(1/N) Σ exp(i k·(r - r')) <A_r B_r'>, for a wave vector or an array of them.

        `kind` is "zz", "pm" or "ss" as in `correlations`, or "bond": A = B = S_r·S_(r+e) along `direction`.
        """
        kind = choose("structure factor", {"+-": "pm"}.get(kind, kind), [*correlators.KINDS, "bond"])
        if direction is not None and kind != "bond":
            raise ErmError('A direction goes only with the structure factor "bond".')
        lattice = correlators.lattice_of(self._h)
        bonds = tuple(correlators.bonds_along(lattice, direction)) if kind == "bond" else None
        positions = lattice.positions if bonds is None else lattice.positions[[site for site, _ in bonds]]
        correlators.fourier(np.eye(len(positions)), positions, k, 1)
        if (kind, bonds) not in self._correlators:
            self._correlators[kind, bonds] = (
                self.correlations(kind) if bonds is None else self._bond_matrix(bonds)
            )
        return correlators.fourier(self._correlators[kind, bonds], positions, k, len(lattice))

    # More of the state

    def amplitudes(self, configurations: Any) -> np.ndarray:
        """<configuration|state>, with the states on the last axis. A configuration lists basis states."""
        rows = arguments.configurations(configurations, self._h.dims)
        self._room(
            rows[..., 0].size * self.degeneracy, "Ask for fewer configurations, or select fewer states."
        )
        return vectors.amplitudes(self._trimmed, rows.reshape(-1, rows.shape[-1])).reshape(
            *rows.shape[:-1], self.degeneracy
        )

    def sample(self, shots: int = 1, seed: Any = None) -> np.ndarray:
        """Independent configurations, one a row, from the exact distribution averaged over the space."""
        rng = arguments.generator(shots, seed)
        self._room(shots * len(self.order), "Ask for fewer shots.")
        return vectors.sample(self._trimmed, shots, rng)

    def reduced_density_matrix(self, sites: Sequence[int]) -> np.ndarray:
        """The state of `sites`, averaged over the space. The first site listed is the slowest index."""
        region = arguments.sites(sites, len(self.order))
        order = math.prod(self._h.dims[site] for site in region)
        self._room(3 * order**2, "Take fewer sites; the entanglement spectrum needs no such matrix.")
        if not region or (order > 16 and not any(self._h.sites[site].parity for site in region)):
            return entanglement.density_matrix(
                self._trimmed, region, self._h.dims, self._solution.runner.store
            )
        if order > 64:
            raise ErmError("The density matrix of fermionic sites is limited to 64 states. Take fewer sites.")
        units = np.eye(order**2).reshape(-1, order, order)
        return self.expectations((unit.T, region) for unit in units).reshape(order, order)

    def entanglement_spectrum(self, sites: Sequence[int]) -> np.ndarray:
        """The non-zero eigenvalues of the state of `sites`, descending."""
        region = arguments.sites(sites, len(self.order))
        if arguments.strings_cross(self._h, region):
            values = np.linalg.eigvalsh(self.reduced_density_matrix(region))[::-1]
            return values[values > 1e-14]
        values = entanglement.spectrum(self._trimmed, region, self._solution.runner.store)
        return values[values > 1e-6 * self._tolerance**2]

    def entanglement_entropy(self, sites: Sequence[int]) -> float:
        """-Σ p ln p of the entanglement spectrum. For several states, that of their mixture is included."""
        values = self.entanglement_spectrum(sites)
        return max(0.0, float(-(values * np.log(values)).sum()))

    def overlap(self, other: "GroundSpace") -> np.ndarray:
        """The matrix <state i of this space|state j of `other`>."""
        if not isinstance(other, GroundSpace) or other._h.dims != self._h.dims:
            raise ErmError("An overlap needs another ground space on sites of the same dimensions.")
        bra, ket = self._trimmed, other._trimmed
        if tuple(bra.mps.order) == tuple(ket.mps.order)[::-1] and min(bra.size, ket.size) == 1:
            bra, ket = (self._reoriented, ket) if bra.size == 1 else (bra, other._reoriented)
        if tuple(bra.mps.order) == tuple(ket.mps.order):
            self._room(3 * bra.mps.widest * ket.mps.widest, "Select fewer states first.")
            return vectors.overlap(bra, ket)
        if math.prod(self._h.dims) * max(bra.size, ket.size) > 1 << 26:
            raise ErmError("These spaces were solved in different orders. Solve one with order=other.order.")
        return self.to_dense().conj().T @ other.to_dense()

    def to_dense(self) -> np.ndarray:
        """The states as orthonormal columns, with site 0 as the slowest index."""
        dimension = math.prod(self._h.dims)
        advice = "Dense vectors are for small systems; `amplitudes` and `sample` work at any size."
        if dimension > 1 << 40:
            raise ErmError(
                f"A vector on these sites has about 10^{math.log10(dimension):.0f} entries. {advice}"
            )
        self._room(4 * dimension * self.degeneracy, advice)
        return vectors.dense(self._basis, self._h.dims) if self.degeneracy else np.zeros((dimension, 0))

    # Checking, keeping and handing over

    def verify(self, hamiltonian: Hamiltonian | None = None) -> Verification:
        """Check the states against the Hamiltonian, and the count against the exact engine."""
        return verify(self._solution, (lambda: self._basis) if self.degeneracy else None, hamiltonian)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write an HDF5 file that `load` reads. If that fails, a file already there stays whole."""
        run.save(self._solution, self._labels if self._made is None else self._made, path)

    def to_tenpy(self) -> Any:
        """One state as a `tenpy.MPS`, whose site k is our site `order[k]`."""
        return export.to_tenpy(self._in_order(), self._h, self._solution.runner.store)

    def to_quimb(self) -> Any:
        """One state as a `quimb.tensor.MatrixProductState`, whose site k is our site `order[k]`."""
        return export.to_quimb(self._in_order(), self._solution.runner.store)

    def __repr__(self) -> str:
        mark = ", approximate" if self.approximate else ""
        return f"<GroundSpace: g = {self.degeneracy}, {len(self.order)} sites, {self.method} engine{mark}>"

    def __str__(self) -> str:
        return report.text(self._reported)

    def _repr_html_(self) -> str:
        return report.html(self._reported)

    @property
    def _reported(self) -> report.Reported:
        return report.Reported(self._solution, self.degeneracy, self.sectors)

    @property
    def _h(self) -> Hamiltonian:
        return self._solution.plan.hamiltonian

    @property
    def _sizes(self) -> list[tuple[StateLabel | None, int]]:
        if self._made is not None:
            return [(part.label, part.size) for part in self._made.parts]
        return [(label, self._solution.sizes[label]) for label in self._labels]

    @property
    def _tolerance(self) -> float:
        """Eigenvalues closer than this are one."""
        return 1e-4 if self.provenance.precision == "single" else 1e-8

    @property
    def _basis(self) -> StateBasis:
        solution = self._solution
        if not self.degeneracy:
            why = (
                "H is not frustration free"
                if solution.frustration
                else "no ground state has these quantum numbers"
            )
            raise ErmError(f"This space has no states: {why}.")
        if self._made is None:
            if solution.states is None:
                raise ErmError("Only the count of this run was kept. Solve again without count_only.")
            with solution.runner.active():
                self._made = solution.states.basis(solution, self._labels)
        return self._made

    @cached_property
    def _trimmed(self) -> StateBasis:
        """The same basis on the cheapest MPS."""
        basis = self._basis
        if basis.size > 1 or basis.mps.widest < _WORTH_TRIMMING or tuple(basis.mps.order) != self.order:
            return basis
        with self._solution.runner.active():
            return orthonormalise.reoriented(basis, self._solution.runner)

    @cached_property
    def _reoriented(self) -> StateBasis:
        with self._solution.runner.active():
            return orthonormalise.reoriented(self._trimmed, self._solution.runner)

    def _in_order(self) -> StateBasis:
        """One state on its Schmidt vectors, in the order of the solve."""
        if self.degeneracy != 1:
            raise ErmError(
                f"An MPS holds one state, not {self.degeneracy}. Choose one with state() or sector()."
            )
        with self._solution.runner.active():
            basis = self._reoriented
            return (
                basis
                if tuple(basis.mps.order) == self.order
                else orthonormalise.reoriented(basis, self._solution.runner)
            )

    def _lower(self, operator: Any, sites: Sequence[int] | None = None) -> LocalOperator:
        return lower(operator, sites, self._h.sites, "The observable")

    def _room(self, numbers: int, advice: str) -> None:
        is_complex = any(term.constraint.is_complex for term in self._h.terms)
        self._solution.runner.store.make_room(numbers * (16 if is_complex else 8), advice)

    def _split(self, matrix: np.ndarray) -> list[tuple[Any, "GroundSpace"]]:
        found = selection.eigenspaces(self._basis, real_if_possible(matrix), self._tolerance)
        return [(value, GroundSpace(self._solution, basis)) for value, basis in found]

    def _bond_matrix(self, bonds: Sequence[tuple[int, int]]) -> np.ndarray:
        operators = [S(i) @ S(j) for i, j in bonds]
        rows, columns = np.triu_indices(len(bonds))
        values = self.expectations(operators[i] @ operators[j] for i, j in zip(rows, columns))
        matrix = np.zeros((len(bonds),) * 2, values.dtype)
        matrix[columns, rows] = values.conj()
        matrix[rows, columns] = values
        return matrix

    def _with_value(self, name: str, value: Fraction) -> "GroundSpace":
        """Select by a quantum number that the blocks do not carry, by diagonalizing it."""
        h, conserved = self._h, True
        if name == selection.SPIN:
            if conserved := all(site.kind == "spin" for site in h.sites):
                choose_symmetry(h, "su2")
            operator, wanted = totals.spin_squared(h), float(value * (value + 1))

            def allowed(found: float) -> float:
                return (round(math.sqrt(abs(4 * found + 1))) ** 2 - 1) / 4
        elif any(name in site.charges for site in h.sites):
            table = [site.charges.get(name, [0] * site.dimension) for site in h.sites]
            (unit,) = choose_symmetry(h, "u1", {name: table}).denominators
            operator, wanted = totals.charge(table), float(value)

            def allowed(found: float) -> float:
                return round(found * unit) / unit
        else:
            raise ErmError(f"These states have no definite {name}. Select the sector first.")
        matrix = observe.project(self._trimmed, self._solution.runner, operator)
        scale = 10 * self._tolerance * max(1, float(np.abs(matrix).max()))
        kept: list[SectorStates] = []
        for found, basis in selection.eigenspaces(self._basis, matrix, self._tolerance):
            # Within a selection that the operator leads out of, an allowed value can be a mere average.
            shifted = dict(enumerate(operator.tensors(basis.mps, less=allowed(found))))
            whole = self.degeneracy == self.steps[-1].g
            if not (whole and conserved) and norms(basis, [shifted])[0] > scale:
                advice = "H does not conserve it." if whole else "Select the sector first."
                raise ErmError(f"These states do not split into sectors of {name}. {advice}")
            if abs(found - wanted) <= scale:
                kept += basis.parts
        return GroundSpace(self._solution, replace(self._basis, parts=tuple(kept)))
