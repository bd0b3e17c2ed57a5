"""Model files in TOML: parameters, a lattice, sites and terms. docs/model-files.md describes them."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from erm_gpu import lattices
from erm_gpu.errors import ErmError, choose, unknown
from erm_gpu.formats import expressions
from erm_gpu.formats.expressions import Number, Scope
from erm_gpu.formats.syntax import decimal, parse
from erm_gpu.formats.tables import Decimal, Table, load
from erm_gpu.hamiltonian.grid import MAX_SITES, Boundary, Grid, make_grid, parse_size
from erm_gpu.hamiltonian.hamiltonian import Hamiltonian
from erm_gpu.hamiltonian.inputs import half_integer, integer, real, show, site_labels
from erm_gpu.hamiltonian.lattice import Lattice
from erm_gpu.hamiltonian.sites import Site, spin_of_dimension

MAX_DIMENSION = 1024
"""Of one site, and of a term that is given as a matrix."""
MAX_TERMS = 1_000_000
MAX_CHARACTERS = 200_000_000
"""Of one expression, times the number of places where it is put."""

_LABELS = "ijklmn"
_LATTICES = {"chain": 1, "ladder": 1, "square": 2, "triangular": 2, "honeycomb": 2, "kagome": 2}
_SITE_KEYS = {
    "spin": ["spin"],
    "qubit": [],
    "qudit": ["dimension"],
    "boson": ["max_occupation"],
    "fermion": [],
    "spinful-fermion": [],
}

Parameters = Mapping[str, Number]


def read_toml(
    text: str, source: str, name: str, size: Any, boundary: Boundary | None, settings: Mapping[str, Any]
) -> Hamiltonian:
    """The model in `text`; messages call it `source`. The last three arguments override the file."""
    root = load(text, source).checked("name", "parameters", "lattice", "sites", "terms")
    with root.at("name") as given:
        name = _text(given, name)
    parameters = _parameters(root.table("parameters"), settings)
    lattice, grid = None, None
    if "lattice" in root.entries:
        lattice, grid = _lattice(root.table("lattice"), parameters, size, boundary)
    elif size is not None or boundary is not None:
        raise ErmError(f"{source} has no [lattice], so it takes no size and no boundary.")
    h = Hamiltonian(_sites(root, parameters, lattice), lattice=lattice, name=name)
    terms = root.tables("terms")
    if not terms:
        raise ErmError(f"{source} has no terms. Start each with a line [[terms]].")
    room = MAX_TERMS
    for table in terms:
        table = table.checked("name", "on", "offsets", "operator", "matrix", "shift")
        places = _places(table, parameters, h, grid)
        room -= len(places)
        with table.at():
            if room < 0:
                raise ErmError(f"the model has more than the limit of {MAX_TERMS:,} terms")
        _add_terms(h, table, parameters, places)
    return h


def _text(value: Any, default: str) -> str:
    if not isinstance(value, str | None):
        raise ErmError(f"it must be text in quotes, not {show(value)}")
    return default if value is None else str(value)


def _number(value: Any, parameters: Parameters) -> Number:
    if isinstance(value, Decimal):
        return decimal(value)
    if isinstance(value, str):
        return expressions.number(value, parameters)
    if value is None:
        raise ErmError("it is missing")
    if isinstance(value, complex | np.complexfloating):
        return real(value.real, "the value") + 1j * real(value.imag, "the value")
    return real(value, "the value")


def _integer(value: Any, parameters: Parameters, least: int = -MAX_SITES) -> int:
    number = _number(value, parameters)
    if not isinstance(number, Fraction) or number.denominator != 1:
        raise ErmError(f"{show(value)} is not an integer")
    return integer(int(number), "the value", least)


def _list(value: Any, example: str) -> list[Any]:
    if not isinstance(value, list) or not value:
        raise ErmError(
            f"expected a list such as {example}, not {'nothing' if value is None else show(value)}"
        )
    return value


def _spelling(name: Any, valid: Sequence[str]) -> str:
    """The parameter that `name` means: the same letters, or else the only one in another case."""
    matches = [name] if name in valid else [key for key in valid if key.lower() == str(name).strip().lower()]
    if len(matches) != 1:
        raise unknown("parameter", name, valid)
    return matches[0]


def _parameters(table: Table, settings: Mapping[str, Any]) -> Parameters:
    """In the order of the file, so that each may use those above it."""
    with table.at():
        overrides = {_spelling(name, list(table.entries)): value for name, value in settings.items()}
    values: dict[str, Number] = {}
    for name in table.entries:
        with table.at(name) as value:
            if not name.isidentifier() or name.lower() in ("pi", "π", "hc", "last"):
                raise ErmError("a parameter's name is letters, digits and _, and is not pi, hc or last")
            try:
                values[name] = _number(overrides.get(name, value), values)
            except ErmError as error:
                origin = f"it was set to {show(overrides[name])}: " if name in overrides else ""
                raise ErmError(f"{origin}{error}") from None
    return values


def _lattice(table: Table, parameters: Parameters, size: Any, boundary: Any) -> tuple[Lattice, Grid | None]:
    table = table.checked("kind", "size", "boundary", "legs", "edges", "count", "positions")
    with table.at("kind") as given:
        kind = choose("kind of lattice", _text(given, ""), [*_LATTICES, "graph"])
    if kind == "graph":
        with table.at():
            if size is not None or boundary is not None:
                raise ErmError("a graph takes no size and no boundary")
        return _graph(table.checked("kind", "edges", "count", "positions"), parameters), None
    table = table.checked("kind", "size", "boundary", *["legs"] * (kind == "ladder"))
    with table.at("size") as given:
        if size is None and not (isinstance(given, str) and _LATTICES[kind] == 2):
            size = [
                _integer(length, parameters) for length in (given if isinstance(given, list) else [given])
            ]
        lengths = parse_size(given if size is None else size, _LATTICES[kind])
    with table.at("legs") as given:
        options = {} if given is None else {"legs": _integer(given, parameters, 1)}
    with table.at("boundary") as given:
        boundary = next(choice for choice in (boundary, given, "open") if choice is not None)
        grid = make_grid(lengths, boundary)
    with table.at("size"):
        lattice = getattr(lattices, kind)(*lengths, boundary, **options)
    return lattice, Grid(grid.shape, grid.periodic, len(lattice) // int(np.prod(lengths)))


def _graph(table: Table, parameters: Parameters) -> Lattice:
    with table.at("count") as given:
        count = None if given is None else _integer(given, parameters, 1)
    with table.at("positions") as given:
        rows = [] if given is None else _list(given, "[[0, 0], [1, 0]]")
        positions = [[_number(x, parameters) for x in _list(row, "[1, 0]")] for row in rows]
    with table.at("edges") as given:
        pairs = _list(given, "[[0, 1], [1, 2]]")
        edges = [[_integer(site, parameters) for site in _list(pair, "[0, 1]")] for pair in pairs]
        return lattices.graph(edges, count=count, positions=positions or None)


def _sites(root: Table, parameters: Parameters, lattice: Lattice | None) -> list[Site]:
    """The listed sites in turn; on a lattice, the list repeats until every site has a kind."""
    sites: list[Site] = []
    made: dict[str, Site] = {}
    for table in root.tables("sites"):
        table = table.checked("kind", "count", "spin", "dimension", "max_occupation")
        key = repr(sorted(table.entries.items()))
        if key not in made:
            made[key] = _site(table, parameters)
        with table.at("count") as given:
            count = 1 if given is None else _integer(given, parameters, 1)
            if len(sites) + count > MAX_SITES:
                raise ErmError(f"the model has more than the limit of {MAX_SITES:,} sites")
        sites += [made[key]] * count
    with root.at("sites"):
        if not sites:
            raise ErmError('the sites are missing; add a table [sites] with a kind, such as kind = "qubit"')
        if lattice is not None and len(lattice) % len(sites):
            raise ErmError(f"{len(sites)} sites, repeated, do not fill a lattice of {len(lattice)}")
    return sites if lattice is None else sites * (len(lattice) // len(sites))


def _site(table: Table, parameters: Parameters) -> Site:
    with table.at("kind") as given:
        implied = next((kind for kind, keys in _SITE_KEYS.items() if set(keys) & set(table.entries)), "")
        kind = choose("kind of site", _text(given, implied).replace("_", "-"), _SITE_KEYS)
    table = table.checked("kind", "count", *_SITE_KEYS[kind])
    if not _SITE_KEYS[kind]:
        return getattr(Site, kind.replace("-", "_"))()
    with table.at(_SITE_KEYS[kind][0]) as given:
        if kind == "spin":
            dimension = int(2 * half_integer(_number(given, parameters), "a spin")) + 1
        else:
            dimension = _integer(given, parameters, 1) + (kind == "boson")
        if dimension > MAX_DIMENSION:
            raise ErmError(f"the site has more than the limit of {MAX_DIMENSION} states")
    return Site.boson(dimension - 1) if kind == "boson" else spin_of_dimension(dimension)


def _places(
    table: Table, parameters: Parameters, h: Hamiltonian, grid: Grid | None
) -> Sequence[Sequence[int]]:
    """The sites of each copy of a term. An operator with neither key names its own."""
    if "offsets" in table.entries:
        with table.at("offsets") as given:
            if "on" in table.entries:
                raise ErmError("give either on or offsets, not both")
            if grid is None:
                raise ErmError("offsets need a [lattice] that is not a graph")
            pattern = [_offset(offset, parameters, grid) for offset in _list(given, "[0, 1, 2]")]
            if len(pattern) * len(h.sites) > 50 * MAX_SITES:
                raise ErmError("there are too many offsets for a lattice of this size")
            return grid.translates(pattern)
    with table.at("on") as given:
        if given is None:
            return [()]
        if isinstance(given, str):
            groups: dict[str, Sequence[Sequence[int]]] = {"sites": [(site,) for site in range(len(h.sites))]}
            if lattice := h.lattice:
                groups |= {"bonds": lattice.bonds, **lattice.directions}
                groups |= {name: getattr(lattice, name) for name in ("triangles", "plaquettes")}
            elif given.strip().lower() != "sites":
                raise ErmError(f'without a [lattice], a term is on "sites" or a list, not on {show(given)}')
            name = choose("place", given, groups)
            if name in ("triangles", "plaquettes") and not groups[name]:
                raise ErmError(f"this lattice has no {name}")
            return groups[name]
        rows = _list(given, "[[0, 1], [1, 2]]")
        known = {**parameters, "last": Fraction(len(h.sites) - 1)}
        rows = rows if isinstance(rows[0], list) else [rows]
        return [[_integer(site, known) for site in _list(row, "[0, 1]")] for row in rows]


def _offset(given: Any, parameters: Parameters, grid: Grid) -> list[int]:
    offset = [_integer(step, parameters) for step in (given if isinstance(given, list) else [given])]
    names = ["dx", "dy"][: len(grid.shape)] + ["site in the cell"] * (grid.basis > 1)
    if len(offset) != len(names) or (grid.basis > 1 and not 0 <= offset[-1] < grid.basis):
        cell = f", and a cell has the sites 0 to {grid.basis - 1}" * (grid.basis > 1)
        raise ErmError(f"on this lattice an offset is [{', '.join(names)}]{cell}; not {show(given)}")
    return offset + [0] * (grid.basis == 1)


def _add_terms(h: Hamiltonian, table: Table, parameters: Parameters, places: Sequence[Sequence[int]]) -> None:
    with table.at("name") as given:
        name = _text(given, "")
    with table.at("shift") as shift:
        if not isinstance(shift, bool | None):
            raise ErmError(f"it must be true or false, not {show(shift)}")
    with table.at():
        if ("operator" in table.entries) == ("matrix" in table.entries):
            raise ErmError("a term needs exactly one of operator and matrix")
    with table.at("offsets" if "offsets" in table.entries else "on"):
        for sites in places:
            try:
                if sites or "matrix" in table.entries:
                    site_labels(sites)
                if not all(0 <= site < len(h.sites) for site in sites):
                    raise ErmError(f"a site is out of range; the sites are 0 to {len(h.sites) - 1}")
            except ErmError as error:
                raise ErmError(f"on sites {show(tuple(sites))}: {error}") from None
    with table.at("matrix" if "matrix" in table.entries else "operator") as given:
        try:
            if "matrix" in table.entries:
                matrix = _matrix(given, parameters)
                for sites in places:
                    h.add(matrix, sites, shift=bool(shift), name=name)
                return
            tree = parse(_text(given, ""))
            if len(given) * len(places) > MAX_CHARACTERS:
                raise ErmError("the expression is too long for so many places")
            for sites in places:
                scope = Scope(
                    parameters, {**dict(zip(_LABELS, sites)), "last": len(h.sites) - 1}, tuple(sites)
                )
                h.add(expressions.operator(tree, scope), shift=bool(shift), name=name)
        except ErmError as error:
            raise type(error)(str(error).replace("add(..., shift=True)", "shift = true")) from None


def _matrix(given: Any, parameters: Parameters) -> np.ndarray:
    rows = [_list(row, "[1, 0]") for row in _list(given, "[[1, 0], [0, 0]]")]
    if len(rows) > MAX_DIMENSION:
        raise ErmError(f"the matrix has more than the limit of {MAX_DIMENSION} rows")
    for index, row in enumerate(rows):
        if len(row) != len(rows):
            raise ErmError(f"the matrix has {len(rows)} rows, but row {index} has {len(row)} entries")
    entries = [[_number(entry, parameters) for entry in row] for row in rows]
    # A decimal of many digits is a rounded value, and a matrix of them is singular only up to rounding.
    rounded = any(isinstance(entry, str) and _is_rounded(entry) for row in rows for entry in row)
    exact = not rounded and all(isinstance(entry, Fraction) for row in entries for entry in row)
    return np.array(entries, object if exact else complex)


def _is_rounded(text: str) -> bool:
    return isinstance(text, Decimal) and len(text.lower().partition("e")[0].strip("+-0.")) >= 12
