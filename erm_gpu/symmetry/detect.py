"""Find the symmetry of a Hamiltonian, or check the one that a user names."""

import math
import re
from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import product
from typing import Any

import numpy as np

from erm_gpu.errors import ErmError, unknown
from erm_gpu.hamiltonian.equations import Equations, exact_equations
from erm_gpu.hamiltonian.hamiltonian import Hamiltonian
from erm_gpu.hamiltonian.sites import Site
from erm_gpu.hamiltonian.term import Term
from erm_gpu.hamiltonian.tolerances import EPS
from erm_gpu.linalg.echelon import modular_echelon
from erm_gpu.symmetry import flip
from erm_gpu.symmetry.channels import decompose
from erm_gpu.symmetry.conserved import Move, Relation, moves, solutions, squared_moves
from erm_gpu.symmetry.exact import keeps_spin
from erm_gpu.symmetry.groups import SU2
from erm_gpu.symmetry.symmetry import Charge, Symmetry, charge_symmetry, spin_symmetry

MOST_CHARGES = 4
"""More charges than this split the space into so many blocks that the blocks cost more than they save."""

_NEARLY = 3e-5
"""A deviation whose square, the size of the eigenvalues it causes, the dense engine cannot rely on."""

_MOST_SQUARED = 8
"""A B of more products than this takes too long to multiply out."""

Moves = list[tuple[Term, set[Move]]]


def choose_symmetry(
    h: Hamiltonian, choice: Any = "auto", charges: Any = None, dipoles: bool = False
) -> Symmetry:
    """The symmetry for the `symmetry=` and `charges=` arguments of a solve.

    A detected charge is called Q, unless it is a dipole moment and `dipoles` asks for those by name.
    """
    name = "none" if choice is None else re.sub(r"[\s()_]", "", str(choice).lower())
    if name == "su2" and charges is None:
        if others := [index for index, site in enumerate(h.sites) if site.kind != "spin"]:
            raise ErmError(
                f"symmetry='su2' is for spins, and site {others[0]} is a {h.sites[others[0]].kind} site. "
                "Use symmetry='auto'; `sector(spin=...)` then still selects by total spin."
            )
        if broken := _worst_for_spin(h, first=True):
            raise _broken(broken[0], "SU(2) symmetry")
        return spin_symmetry(h.dims)
    if name == "none" and charges is None:
        return charge_symmetry([], h.dims)
    if name == "auto" and charges is None:
        if all(site.kind == "spin" for site in h.sites) and not _worst_for_spin(h, first=True):
            return spin_symmetry(h.dims)
        symmetry = charge_symmetry((_largest if dipoles else _default)(h, _all_moves(h)), h.dims)
        return replace(symmetry, flip=_keeps_flip(h, symmetry))
    if name in ("su2", "none"):
        raise ErmError(f"Site charges go with U(1) and Z_n symmetries, not with symmetry={choice!r}.")
    factors = re.split("[x×*]", name)
    if name != "auto" and not all(re.fullmatch(r"u1|z([2-9]|[1-9]\d{1,3})", factor) for factor in factors):
        raise unknown("symmetry", choice, ["auto", "none", "su2", "u1", "u1xu1", "z2", "z3"])
    moduli = None if name == "auto" else [0 if factor == "u1" else int(factor[1:]) for factor in factors]
    found = _all_moves(h)
    chosen = _named(h, moduli or [], found) if charges is None else _given(h, charges, moduli)
    for charge in chosen:
        if term := _breaking(charge, found):
            kind = f"Z{charge.modulus}" if charge.modulus else "U(1)"
            raise _broken(term, f"{kind} symmetry of {charge.name}")
    return charge_symmetry(chosen, h.dims)


def charge_names(h: Hamiltonian) -> list[str]:
    """The names that `named_charge` knows, whether or not `h` conserves them."""
    return list(_by_name(h, _all_moves(h)))


def named_charge(h: Hamiltonian, name: str) -> Charge:
    """A charge of the sites, a dipole moment or a detected charge; an error if a term breaks it."""
    found = _all_moves(h)
    known = {charge.name: charge for charge in _physical(h)}
    known = known if name in known else _by_name(h, found)
    if name not in known:
        raise unknown("charge", name, known)
    if term := _breaking(known[name], found):
        raise ErmError(f"{term.label} does not conserve {name}, so there is no sector of one {name}.")
    return known[name]


def _by_name(h: Hamiltonian, found: Moves) -> dict[str, Charge]:
    """A charge that is detected as a dipole moment also answers to a name such as Q."""
    known: dict[str, Charge] = {}
    moments = _dipoles(h, _physical(h), found)
    for charge in [*_physical(h), *moments, *_largest(h, found), *_default(h, found)]:
        known.setdefault(charge.name, charge)
    return known


def symmetry_within(
    symmetry: Symmetry, h: Hamiltonian, read: Mapping[bytes, Equations], scaling: str
) -> Symmetry:
    """The part of a symmetry that the terms keep as they are `read`: itself, Sz or nothing."""
    distinct = {term.operator.key: term for term in h.terms if term.norm}
    if isinstance(symmetry.group, SU2):
        if (scaling == "spin" or max(h.dims) <= 2) and all(keeps_spin(read[key]) for key in distinct):
            return symmetry
        symmetry = symmetry.abelian
    known = {key: moves(term, read[key]) for key, term in distinct.items()}
    found = [(term, known[term.operator.key]) for term in h.terms if term.norm]
    for k, modulus in enumerate(symmetry.group.abelian.moduli):
        if _breaking(
            Charge("", modulus, 1, tuple(tuple(q[k] for q in site) for site in symmetry.sites)), found
        ):
            return charge_symmetry([], h.dims)
    return symmetry


def nearly_symmetric(h: Hamiltonian, symmetry: Symmetry) -> str:
    """A warning if H is a hair from having SU(2), so that its violations fall below rounding; or else ""."""
    worst = None if isinstance(symmetry.group, SU2) else _worst_for_spin(h, first=False)
    if not worst or worst[1] >= _NEARLY:
        return ""
    size = f"only {worst[1]:.0e}" if worst[1] > EPS else "less than rounding"
    return (
        f"{worst[0].label} breaks SU(2) symmetry by {size}. The dense engine sees the square of that, so its "
        "count may be too high. Exact terms can use method='exact'."
    )


def _broken(term: Term, what: str) -> ErmError:
    return ErmError(f"{term.label} breaks the {what}. Use symmetry='auto' to find what the terms keep.")


def _worst_for_spin(h: Hamiltonian, first: bool) -> tuple[Term, float] | None:
    """The first term that is no spin scalar, or else the one furthest from it; and by how much."""
    worst: tuple[Term, float] | None = None
    distinct: dict[bytes, Term] = {}
    for term in h.terms:
        distinct.setdefault(term.operator.key, term)
    for term in distinct.values():
        size = _spin_asymmetry(term)
        if size and (worst is None or size > worst[1]):
            worst = term, size
            if first or size > _NEARLY:
                break
    return worst


def _spin_asymmetry(term: Term) -> float:
    sites = spin_symmetry(term.constraint.dims).sites
    last = decompose(term.constraint, SU2(), sites, False, 4 * term.asymmetry).layers[-1]
    sizes = [np.abs(s.weights).max() for channel in last if channel.rank != (0,) for s in channel.sources]
    if not sizes and (equations := exact_equations(term, "spin")) is not None and not keeps_spin(equations):
        return EPS
    return float(max(sizes, default=0))


def _keeps_flip(h: Hamiltonian, symmetry: Symmetry) -> bool:
    if not flip.can_flip(symmetry):
        return False
    sites = flip.folded(symmetry).sites
    distinct = {(term.operator.key, tuple([sites[x] for x in term.sites])): term for term in h.terms}
    for (_, multiplets), term in distinct.items():
        if (matrix := term.constraint.matrix) is not None:
            if np.abs(matrix - matrix[::-1, ::-1]).max() > term.asymmetry:
                return False
        else:
            last = decompose(term.constraint, flip.O2(), multiplets, False, 4 * term.asymmetry).layers[-1]
            if any(channel.rank != flip.EVEN for channel in last):
                return False
    return True


def _all_moves(h: Hamiltonian) -> Moves:
    known: dict[bytes, set[Move]] = {}
    for term in h.terms:
        if term.operator.key not in known:
            known[term.operator.key] = moves(term)
    return [(term, known[term.operator.key]) for term in h.terms]


def _breaking(charge: Charge, found: Moves) -> Term | None:
    modulus = charge.modulus
    return next((term for term, x in _changes(charge, found) if (x % modulus if modulus else x)), None)


def _changes(charge: Charge, found: Moves) -> Iterator[tuple[Term, int]]:
    """By how much each move of each term changes the charge."""
    checked = set()
    for term, term_moves in found:
        values = tuple(charge.values[site] for site in term.sites)
        if (id(term_moves), values) not in checked:
            checked.add((id(term_moves), values))
            for move in term_moves:
                yield term, sum(n * (values[place][state] - values[place][0]) for (place, state), n in move)


def _varying(h: Hamiltonian) -> set[str]:
    """The charges that differ between sites of one kind and dimension, as a momentum does."""
    first: dict[tuple[str, int, str], Any] = {}
    return {
        name
        for site in {id(site): site for site in h.sites}.values()
        for name, values in site.charges.items()
        if first.setdefault((site.kind, site.dimension, name), values) != values
    }


def site_dependent_charges(h: Hamiltonian) -> list[Charge]:
    varying = _varying(h)
    return [charge for charge in _physical(h) if charge.name in varying] if varying else []


def _physical(h: Hamiltonian) -> list[Charge]:
    """The charges that the sites have names for: N before Sz, and those that depend on the place last."""
    varying = _varying(h)
    names = sorted({name for site in h.sites for name in site.charges}, key=lambda x: (x in varying, x))
    return [
        _charge(name, 0, [site.charges.get(name, (0,) * site.dimension) for site in h.sites])
        for name in names
    ]


def _dipoles(h: Hamiltonian, charges: list[Charge], found: Moves) -> list[Charge]:
    """Σ x q_x for each charge q and coordinate x. Around a ring it is conserved only modulo the length."""
    axes = {"": list(range(len(h.dims)))}
    if h.lattice is not None and np.array_equal(h.lattice.positions, np.rint(h.lattice.positions)):
        columns = zip(("_x", "_y", "_z"), h.lattice.positions.astype(int).T)
        varying = {axis: column.tolist() for axis, column in columns if np.ptp(column)}
        axes = varying if len(varying) > 1 else axes
    uniform = [charge for charge in charges if charge.name in ("N", "Sz")]
    moments = []
    for charge, (axis, coordinates) in product(uniform, axes.items()):
        values = tuple(tuple(x * q for q in site) for x, site in zip(coordinates, charge.values))
        name = f"dipole{axis}" if charge is uniform[0] else f"dipole{axis}_{charge.name}"
        moment, modulus = replace(charge, name=name, values=values), 0
        for _, change in _changes(moment, found):
            if (modulus := math.gcd(modulus, change)) == 1:
                break
        moments.append(_charge(name, modulus, values) if modulus > 1 == charge.denominator else moment)
    return moments


def _charge(name: str, modulus: int, values: Sequence[Sequence[Any]]) -> Charge:
    distinct = {id(site): site for site in values}
    unit = math.lcm(*(Fraction(q).denominator for site in distinct.values() for q in site))
    scaled = {
        key: tuple(int(q * unit) % modulus if modulus else int(q * unit) for q in site)
        for key, site in distinct.items()
    }
    return Charge(name, modulus, unit, tuple(scaled[id(site)] for site in values))


def _generators(h: Hamiltonian, found: Moves, kind: Callable[[int], Hashable], most: int) -> list[Charge]:
    """All conserved charges that are the same on sites of one kind."""
    relations: dict[Hashable, Relation] = {}
    for term, term_moves in found:
        kinds = tuple(map(kind, term.sites))
        for move in term_moves:
            if (move, kinds) not in relations:
                relation = relations[move, kinds] = Counter()
                for (position, state), n in move:
                    relation[kinds[position], state] += n
    states = [[(kind(site), state) for state in range(dim)] for site, dim in enumerate(h.dims)]
    generators = solutions(relations.values(), [x for site in states for x in site[1:]], most) or []
    return [_charge("Q", n, [[q.get(x, 0) for x in site] for site in states]) for n, q in generators]


def _largest(h: Hamiltonian, found: Moves, dipoles: bool = True) -> list[Charge]:
    """Conserved charges, each independent of those before it: named, dipoles, uniform, the others."""
    kinds: dict[Site, int] = {}
    kind = [kinds.setdefault(site, len(kinds)) for site in h.sites]
    named = [charge for charge in _physical(h) if dipoles or charge.name not in h._implied_charges]
    candidates = [charge for charge in named if not _breaking(charge, found)]
    others = [] if _has_many_charges(h, found) else _generators(h, found, int, MOST_CHARGES)
    if dipoles and len(others) > len(candidates) and any(term_moves for _, term_moves in found):
        moments = [x for x in _dipoles(h, _physical(h), found) if not _breaking(x, found)]
        candidates += [x for x in moments if x.modulus in {other.modulus for other in others}]
    candidates += _generators(h, found, kind.__getitem__, 64) + others
    chosen: list[Charge] = []
    for charge in sorted(candidates, key=lambda charge: charge.modulus > 0):
        if len(chosen) < MOST_CHARGES and _is_new(charge, chosen):
            chosen.append(charge)
    return _numbered(chosen)


def _default(h: Hamiltonian, found: Moves) -> list[Charge]:
    """The charges of a solve that names no sector.

    Programs select by the value of a detected charge Q, so its sign and offset must stay as they are. They
    depend on the moves, and are those that B†B gives when it is multiplied out.
    """
    chosen = _largest(h, found, dipoles=False)
    squares = {term.operator.key: term for term, _ in found if term.constraint.factor is not None}
    sizes = [len(term.constraint.factor.products) for term in squares.values() if term.constraint.factor]
    detected = any(charge.name.startswith("Q") for charge in chosen)
    if not (detected and squares and max(sizes) <= _MOST_SQUARED):
        return chosen
    known = {key: squared_moves(term) for key, term in squares.items()}
    again = _largest(h, [(term, known.get(term.operator.key, x)) for term, x in found], dipoles=False)
    # Rounding may have hidden a move, or made one up.
    same = [x.modulus for x in again] == [x.modulus for x in chosen]
    return again if same and not any(_breaking(charge, found) for charge in again) else chosen


def _has_many_charges(h: Hamiltonian, found: Moves) -> bool:
    """Whether more than `MOST_CHARGES` charges of the form Σ c_x s_x are left, modulo a site's dimension.

    Here s_x is the state of site x. A stabilizer code has such a charge for each check, and finding them all
    would take minutes.
    """
    for prime in {2, 3, 5, 7, 11, 13} & set(h.dims):
        ranks: dict[int, int] = {}
        for term, term_moves in found:
            if id(term_moves) not in ranks:
                rows = np.zeros((len(term_moves), len(term.sites)), object)
                for row, move in zip(rows, term_moves):
                    for (position, state), n in move:
                        row[position] += n * state
                ranks[id(term_moves)] = len(modular_echelon(rows % prime, prime)[1]) if term_moves else 0
        if sum(dim > 1 for dim in h.dims) - sum(ranks[id(x)] for _, x in found) > MOST_CHARGES:
            return True
    return False


def _numbered(charges: list[Charge]) -> list[Charge]:
    nameless = [charge for charge in charges if charge.name == "Q"]
    numbers = iter(range(1, len(nameless) + 1))
    return [
        replace(c, name=f"Q{next(numbers)}") if c.name == "Q" and len(nameless) > 1 else c for c in charges
    ]


def _is_new(charge: Charge, chosen: list[Charge]) -> bool:
    """Whether `charge` is no combination of `chosen`, judged modulo one prime."""
    prime = next((p for p in range(2, charge.modulus + 1) if charge.modulus % p == 0), 2**31 - 1)
    vectors = []
    for other in [c for c in chosen if c.modulus % prime == 0] + [charge]:
        vector = np.array([q - site[0] for site in other.values for q in site], dtype=object)
        vectors.append(vector // (1 if other.modulus else math.gcd(*vector) or 1))
    return len(vectors) - 1 in modular_echelon(np.array(vectors), prime)[1]


def _named(h: Hamiltonian, moduli: list[int], found: Moves) -> list[Charge]:
    """The usual charges for a named group: Sz or N for U(1), and the state's number for Z_n."""
    if len(moduli) == 1 and moduli[0]:
        numbers = [
            site.parity if site.parity and moduli[0] == 2 else range(site.dimension) for site in h.sites
        ]
        return [_charge("Q", moduli[0], numbers)]
    physical = [charge for charge in _physical(h) if charge.name not in h._implied_charges]
    physical.sort(key=lambda charge: _breaking(charge, found) is not None)
    if not any(moduli) and len(moduli) <= len(physical):
        return physical[: len(moduli)]
    pool, chosen = _default(h, found), []
    for modulus in moduli:
        match = next((charge for charge in pool if charge.modulus == modulus and charge not in chosen), None)
        if match is None:
            have = charge_symmetry(pool, h.dims).group.name
            raise ErmError(f"The terms have the charge symmetry {have}, not the one named. Give charges=.")
        chosen.append(match)
    return chosen


def _given(h: Hamiltonian, charges: Any, moduli: list[int] | None) -> list[Charge]:
    """Charges from a user: for each site and basis state a number or a tuple, or such tables by name."""
    try:
        if isinstance(charges, Mapping):
            tables = {str(name): [list(site) for site in table] for name, table in charges.items()}
        else:
            rows = [np.array(site, object).reshape(len(site), -1) for site in charges]
            if len({row.shape[1] for row in rows}) > 1:
                raise ValueError("the states have different numbers of charges")
            width = rows[0].shape[1]
            tables = {f"Q{k + 1}" if width > 1 else "Q": [list(r[:, k]) for r in rows] for k in range(width)}
        exact = {name: [[_rational(q) for q in site] for site in table] for name, table in tables.items()}
    except (TypeError, ValueError, IndexError, OverflowError) as error:
        raise ErmError(
            f"charges must list, for each site, the charge of each basis state: {error}."
        ) from error
    if any(tuple(map(len, table)) != h.dims for table in exact.values()):
        raise ErmError(
            f"charges must have {len(h.dims)} rows, each with one entry for each state of its site."
        )
    moduli = [0] * len(exact) if moduli is None else moduli * len(exact) if len(moduli) == 1 else moduli
    if len(moduli) != len(exact):
        raise ErmError(f"The symmetry has {len(moduli)} factors, but the states have {len(exact)} charges.")
    made = [_charge(name, modulus, table) for (name, table), modulus in zip(exact.items(), moduli)]
    if any(charge.modulus and charge.denominator > 1 for charge in made):
        raise ErmError("The charges of a Z_n symmetry must be integers.")
    return made


def _rational(value: Any) -> Fraction:
    fraction = Fraction(float(value)).limit_denominator(1000)
    if abs(fraction - float(value)) > 1e-12:
        raise ValueError(f"{value!r} is not a simple fraction")
    return fraction
