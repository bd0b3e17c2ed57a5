"""A Hamiltonian as part of a saved run. Sites and terms that repeat are written once."""

from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from erm_gpu.hamiltonian.hamiltonian import Hamiltonian
from erm_gpu.hamiltonian.inputs import frozen
from erm_gpu.hamiltonian.lattice import Lattice
from erm_gpu.hamiltonian.local import LocalOperator
from erm_gpu.hamiltonian.sites import Site
from erm_gpu.hamiltonian.term import Term
from erm_gpu.runtime.array_files import tupled
from erm_gpu.saved.container import Reader, Reference, Writer


def write_hamiltonian(file: Writer, h: Hamiltonian) -> dict[str, Any]:
    kinds: dict[Site, int] = {}
    sites = [kinds.setdefault(site, len(kinds)) for site in h.sites]
    numbers: dict[tuple[bytes, float], int] = {}
    forms: list[Any] = []
    terms = []
    for term in h.terms:
        key = term.operator.key, term.shift
        if key not in numbers:
            numbers[key] = len(forms)
            forms.append(_write_form(file, term))
        terms.append({"form": numbers[key], "sites": term.sites, "name": str(term.name)})
    return {
        "name": str(h.name),
        "kinds": [_write_site(site) for site in kinds],
        "sites": sites,
        "lattice": None if h.lattice is None else _write_lattice(file, h.lattice),
        "forms": forms,
        "terms": terms,
    }


def read_hamiltonian(file: Reader, plain: dict[str, Any]) -> Hamiltonian:
    """The terms are not checked again, so they are the very ones that were solved."""
    kinds = [_read_site(kind) for kind in plain["kinds"]]
    lattice = plain["lattice"] and _read_lattice(file, plain["lattice"])
    h = Hamiltonian([kinds[number] for number in plain["sites"]], lattice=lattice, name=plain["name"])
    forms = [_read_form(file, form) for form in plain["forms"]]
    h._checked = {(form.operator.key, False): replace(form, shift=0.0) for form in forms}
    for index, term in enumerate(plain["terms"]):
        form = forms[term["form"]]
        if tuple(h.dims[site] for site in term["sites"]) != form.operator.dims:
            raise ValueError(f"term {index} does not fit its sites")
        h._terms.append(form.on(term["sites"], index, term["name"]))
    return h


def _write_site(site: Site) -> dict[str, Any]:
    charges = {name: list(map(_write_fraction, values)) for name, values in site.charges.items()}
    return {"kind": site.kind, "dimension": site.dimension, "charges": charges, "parity": site.parity}


def _read_site(plain: dict[str, Any]) -> Site:
    charges = {name: tuple(Fraction(*x) for x in values) for name, values in plain["charges"].items()}
    return Site(plain["kind"], plain["dimension"], charges, tupled(plain["parity"]))


def _write_fraction(value: Any) -> tuple[int, int]:
    return Fraction(value).as_integer_ratio()


def _write_lattice(file: Writer, lattice: Lattice) -> dict[str, Any]:
    return {
        "name": lattice.name,
        "positions": file.put(np.asarray(lattice.positions, float)),
        "periods": file.put(np.asarray(lattice.periods, float)),
        "shape": lattice.shape,
        "directions": dict(lattice.directions),
        "triangles": lattice.triangles,
        "plaquettes": lattice.plaquettes,
    }


def _read_lattice(file: Reader, plain: dict[str, Any]) -> Lattice:
    return Lattice(
        plain["name"],
        file.get(plain["positions"]),
        file.get(plain["periods"]),
        tuple(plain["shape"]),
        {name: tupled(bonds) for name, bonds in plain["directions"].items()},
        tupled(plain["triangles"]),
        tupled(plain["plaquettes"]),
    )


def _write_form(file: Writer, term: Term) -> dict[str, Any]:
    factors: dict[bytes, Reference] = {}
    return {
        "dims": term.operator.dims,
        "operator": _write_operator(file, term.operator, factors),
        "constraint": _write_operator(file, term.constraint, factors),
        "shift": term.shift,
        "norm": term.norm,
        "noise": term.noise,
    }


def _read_form(file: Reader, plain: dict[str, Any]) -> Term:
    operator, constraint = (
        _read_operator(file, plain[name], tuple(plain["dims"])) for name in ("operator", "constraint")
    )
    return Term(0, "", operator, plain["shift"], plain["norm"], constraint, plain["noise"])


def _write_operator(file: Writer, operator: LocalOperator, known: dict[bytes, Reference]) -> dict[str, Any]:
    def once(factor: np.ndarray) -> Reference:
        key = factor.dtype.char.encode() + factor.tobytes()
        if key not in known:
            known[key] = file.put(factor)
        return known[key]

    exact = operator.fractions
    return {
        "matrix": None if operator.matrix is None else file.put(operator.matrix),
        "fractions": None
        if exact is None
        else [[*place, *_write_fraction(exact[tuple(place)])] for place in np.argwhere(exact != 0).tolist()],
        "products": [
            [[complex(weight).real, complex(weight).imag], [[p, once(x)] for p, x in factors.items()]]
            for weight, factors in operator.products
        ],
        "rounding": operator.rounding,
    }


def _read_operator(file: Reader, plain: dict[str, Any], dims: tuple[int, ...]) -> LocalOperator:
    matrix, fractions = plain["matrix"] and frozen(file.get(plain["matrix"])), None
    if plain["fractions"] is not None:
        fractions = np.full(matrix.shape, Fraction(0), object)
        for row, column, numerator, denominator in plain["fractions"]:
            fractions[row, column] = Fraction(numerator, denominator)
    products = tuple(
        (complex(real, imaginary) if imaginary else real, {p: frozen(file.get(x)) for p, x in factors})
        for (real, imaginary), factors in plain["products"]
    )
    return LocalOperator(tuple(range(len(dims))), dims, matrix, products, fractions, plain["rounding"])
