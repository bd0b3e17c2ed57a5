"""Classical problems. The ground states of diagonal terms are the configurations that none forbids."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from numbers import Integral

import numpy as np

from erm_gpu import lattices
from erm_gpu.errors import ErmError, choose
from erm_gpu.hamiltonian.expansion import DENSE_LIMIT
from erm_gpu.hamiltonian.grid import MAX_SITES, Boundary
from erm_gpu.hamiltonian.hamiltonian import Hamiltonian
from erm_gpu.hamiltonian.inputs import integer, numbers, real, show
from erm_gpu.hamiltonian.lattice import Lattice
from erm_gpu.hamiltonian.operators import Operator
from erm_gpu.models.building import add_everywhere, on_lattice, outer
from erm_gpu.ops import projector


def cnf(clauses: Iterable[Iterable[int]], variables: int | None = None) -> Hamiltonian:
    """A Boolean formula, whose solutions are the ground states.

    A clause lists literals as DIMACS does: 3 is variable 3 and -3 its negation. Variable v is site v - 1,
    and basis state 1 is true. `variables` is their number, if the last ones are in no clause.
    """
    if not isinstance(clauses, Iterable):
        raise ErmError(f"Give a list of clauses, such as [[1, -2], [2, 3]], not {show(clauses)}.")
    formula = [_clause(clause, number) for number, clause in enumerate(clauses, 1)]
    needed = max((abs(literal) for clause in formula for literal in clause), default=0)
    count = needed if variables is None else integer(variables, "The number of variables", needed)
    if count > MAX_SITES:
        raise ErmError(f"The formula has more than the limit of {MAX_SITES:,} variables.")
    # With no variables there is one assignment, as there is one state of a site of dimension 1.
    h = Hamiltonian([2] * count or [1], name="cnf")
    for number, clause in enumerate(formula, 1):
        literals, name = sorted(clause, key=abs), f"clause {number}"
        sites = [abs(literal) - 1 for literal in literals]
        forbidden = "".join("01"[literal < 0] for literal in literals)
        if not sites:
            h.add(Operator() + 1, name=name)
        elif len(set(sites)) < len(sites):
            continue  # x or not x
        elif 2 ** len(sites) <= DENSE_LIMIT:
            h.add(np.diag(np.arange(2 ** len(sites)) == int(forbidden, 2)), sites, name=name)
        else:
            h.add(projector(forbidden, sites), name=name)
    return h


def _clause(given: Iterable[int], number: int) -> set[int]:
    literals = list(given) if isinstance(given, Iterable) else [0]
    if not all(isinstance(x, Integral) and not isinstance(x, bool) and x != 0 for x in literals):
        raise ErmError(f"Clause {number} must be a list of non-zero integers, not {show(given)}.")
    return set(map(int, literals))


def ising(
    lattice: Lattice,
    coupling: float | Sequence[float] = 1,
    field: float | Sequence[float] = 0,
    *,
    on: str = "bonds",
) -> Hamiltonian:
    """H = Σ J Z_i Z_j - Σ h Z_i, split into terms on the "bonds", "triangles" or "plaquettes".

    `coupling` is one J, or one for each of `lattice.bonds`; `field` is one h, or one for each site. Each
    is shared equally among the terms that contain it, and each term is shifted by its lowest value. If
    the result is frustration free, its ground states and `ground_energy` are those of H.
    """
    h = on_lattice("ising", lattice, 2)
    clusters = list(getattr(lattice, choose("place for the terms", on, ("bonds", "triangles", "plaquettes"))))
    if not clusters and lattice.bonds:
        raise ErmError(f"The lattice {lattice.name} has no {on}.")
    strengths = _per(coupling, len(lattice.bonds), "coupling", "bond")
    fields = _per(field, len(lattice), "field", "site")
    couplings: dict[tuple[int, ...], float] = {}
    for bond, strength in zip(lattice.bonds, strengths):
        couplings[min(bond), max(bond)] = couplings.get((min(bond), max(bond)), 0) + strength
    shares: Counter[tuple[int, ...]] = Counter(
        (i, j) for sites in clusters for i in sites for j in sites if i < j
    )
    alone = [pair for pair in couplings if pair not in shares]
    shares.update(alone)
    clusters += alone
    members = Counter(site for sites in clusters for site in sites)
    clusters += [(site,) for site in range(len(lattice)) if site not in members and fields[site]]
    for sites in clusters:
        z = dict(zip(sites, 1 - 2 * np.indices((2,) * len(sites)).reshape(len(sites), -1)))
        parts = [-fields[i] / max(members[i], 1) * z[i] for i in z]
        parts += [
            couplings[i, j] / shares[i, j] * z[i] * z[j]
            for i in z
            for j in z
            if i < j and (i, j) in couplings
        ]
        h.add(np.diag(np.sum(parts, axis=0)), sites, shift=True)
    return h


def _per(given: float | Sequence[float], count: int, what: str, unit: str) -> np.ndarray:
    values = numbers(given, f"The {what}").values
    if values.shape not in ((), (count,)) or np.iscomplexobj(values):
        raise ErmError(f"The {what} must be one real number, or one for each of the {count} {unit}s.")
    return np.broadcast_to(values, (count,))


def triangular_ising(lx: int, ly: int, boundary: Boundary = "torus") -> Hamiltonian:
    """The triangular Ising antiferromagnet, as P[000] + P[111] on each triangle."""
    lattice = lattices.triangular(lx, ly, boundary)
    term = np.diag([1.0, 0, 0, 0, 0, 0, 0, 1])
    return add_everywhere(on_lattice("triangular-ising", lattice, 2), term, lattice.triangles)


def hard_squares(lattice: Lattice) -> Hamiltonian:
    """P[11] on each bond: no two neighbours are both occupied."""
    return add_everywhere(on_lattice("hard-squares", lattice, 2), np.diag([0.0, 0, 0, 1]), lattice.bonds)


def glauber(lattice: Lattice, beta: float) -> Hamiltonian:
    """Glauber dynamics of the Ising ferromagnet. The ground state's squared amplitudes are the Gibbs state.

    The term on a site and its neighbours is P[exp(-βm/2) ↑ - exp(βm/2) ↓], where m is the sum of the
    neighbours' Z.
    """
    h = on_lattice("glauber", lattice, 2)
    strength = float(real(beta, "beta"))
    for site, ends in enumerate(lattice.neighbors):
        around = Counter(end for end in ends if end != site)
        if len(around) > 10:
            raise ErmError(f"Site {site} has {len(around)} neighbours; the limit for this model is 10.")
        if abs(strength) * around.total() > 13:
            raise ErmError(
                f"At beta = {beta}, the rarest flips are lost in rounding. "
                "Keep beta times the number of neighbours at or below 13."
            )
        term = np.zeros((2 ** len(around), 2) * 2)
        for index, states in enumerate(np.ndindex((2,) * len(around))):
            m = sum(bonds * (1 - 2 * state) for bonds, state in zip(around.values(), states))
            small = math.exp(-abs(strength * m))
            term[index, :, index] = outer([small, -1] if strength * m > 0 else [1, -small]) / (1 + small**2)
        h.add(term.reshape(2 * len(term), -1), [*around, site])
    return h
