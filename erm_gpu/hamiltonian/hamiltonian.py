"""A Hamiltonian: sites, and positive semi-definite terms on them."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

from erm_gpu.errors import ErmError
from erm_gpu.hamiltonian.lattice import Lattice
from erm_gpu.hamiltonian.local import EPS, LocalOperator
from erm_gpu.hamiltonian.lowering import check_even, lower
from erm_gpu.hamiltonian.sites import Site, spin_of_dimension
from erm_gpu.hamiltonian.term import Term, describe, make_term


class Hamiltonian:
    """H = the sum of its terms, each positive semi-definite.

    `sites` lists a dimension or a `Site` for each site. A bare dimension is a spin whose basis state 0
    has the highest Sz. A `lattice` gives the positions that structure factors and plots need.
    """

    def __init__(self, sites: Iterable[int | Site], *, lattice: Lattice | None = None, name: str = ""):
        self.sites = _sites(sites)
        self.dims = tuple(site.dimension for site in self.sites)
        if lattice is not None and len(lattice) != len(self.sites):
            raise ErmError(f"The lattice has {len(lattice)} sites, but {len(self.sites)} were given.")
        self.lattice = lattice
        self.name = name
        self._terms: list[Term] = []
        self._checked: dict[tuple[bytes, bool], Term] = {}

    def add(
        self, term: Any, sites: Sequence[int] | None = None, *, shift: bool = False, name: str = ""
    ) -> None:
        """Add one term: a matrix on `sites` (the first is the slowest index), or an `Operator`.

        With `shift=True` the term's lowest eigenvalue is subtracted from it, and counted in
        `ground_energy`. A term that is refused leaves the Hamiltonian as it was.
        """
        label = describe(len(self._terms), name, sites)
        operator = lower(term, sites, self.sites, label)
        check_even(operator, self.sites, label)
        self._append(operator, shift, name)

    def _append(self, operator: LocalOperator, shift: bool, name: str) -> None:
        index, key = len(self._terms), (operator.key, bool(shift))
        if key not in self._checked:
            self._checked[key] = make_term(operator, index, name, shift)
        self._terms.append(self._checked[key].on(operator.sites, index, name))

    @property
    def terms(self) -> tuple[Term, ...]:
        """The terms, in the order added."""
        return tuple(self._terms)

    @property
    def ground_energy(self) -> float:
        """The sum of the shifts: the energy of the ground space if H is frustration free."""
        return sum((term.shift for term in self._terms), 0.0)

    def copy(self) -> "Hamiltonian":
        """A Hamiltonian that later additions to this one do not change."""
        other = Hamiltonian(self.sites, lattice=self.lattice, name=self.name)
        other._terms, other._checked = list(self._terms), dict(self._checked)
        return other

    def __repr__(self) -> str:
        name = f" {self.name}" if self.name else ""
        return f"<Hamiltonian{name}: {len(self.sites)} sites, {len(self._terms)} terms>"


def weighted(h: Hamiltonian) -> Hamiltonian:
    """A copy in which each term is its own constraint, for a solve that keeps track of energies."""
    other = h.copy()
    other._terms = [replace(term, constraint=term.operator, noise=4 * EPS * term.norm) for term in h.terms]
    return other


def _sites(given: Iterable[int | Site]) -> tuple[Site, ...]:
    if not isinstance(given, Iterable) or isinstance(given, str):
        raise ErmError(f"Give one dimension for each site, such as [2] * 8, not {given!r}.")
    spins: dict[int, Site] = {}
    sites = []
    for index, site in enumerate(given):
        if not isinstance(site, Site):
            if not isinstance(site, Integral) or isinstance(site, bool) or site < 1:
                raise ErmError(f"Site {index} has dimension {site!r}; it must be a positive integer.")
            if site not in spins:
                spins[int(site)] = spin_of_dimension(int(site))
            site = spins[int(site)]
        sites.append(site)
    if not sites:
        raise ErmError("A Hamiltonian needs at least one site.")
    return tuple(sites)


def fingerprints(h: Hamiltonian) -> list[Any]:
    """Plain data by which a checkpoint knows its Hamiltonian."""
    return [[h.dims, [(term.sites, term.operator.key.hex()) for term in h.terms]]]
