"""Projectors on states that are given as vectors or by their basis labels."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from erm_gpu.errors import ErmError
from erm_gpu.hamiltonian.inputs import Numbers, integer, numbers, show, site_labels
from erm_gpu.hamiltonian.matrices import check_projector_order
from erm_gpu.hamiltonian.operators import Operator, is_scalar, multiply, named
from erm_gpu.hamiltonian.sites import Site

Labels = tuple[int, ...]
State = tuple[list[Labels] | None, Numbers]
"""Amplitudes, of the listed basis states or else of all of them."""


def projector_on(given: Any, given_sites: Any) -> Operator:
    """The projector on one state, or on the span of several."""
    try:
        sites = site_labels(given_sites)
        states = [_state(state, len(sites)) for state in _listed(given)]
    except ErmError as error:
        raise ErmError(f"The projector on sites {show(given_sites)}: {str(error).rstrip('.')}.") from None
    labels = states[0][0]
    if len(states) == 1 and labels is not None and len(labels) == 1:
        # One basis state is a product, on any number of sites.
        return multiply(named(f"P[{k}]", site, partial(unit, k, k)) for site, k in zip(sites, labels[0]))
    rounding = max(amplitudes.rounding for _, amplitudes in states)
    return named("projector", sites, partial(_span, states, rounding), rounding)


def unit(row: int, column: int, kinds: tuple[Site, ...]) -> np.ndarray:
    """|row><column| on one site."""
    dims = (kinds[0].dimension,)
    matrix = np.zeros(dims * 2)
    matrix[index_of((row,), dims), index_of((column,), dims)] = 1
    return matrix


def basis_labels(given: Any, count: int) -> Labels:
    """The basis state of each of `count` sites, from "011" or (0, 1, 1)."""
    if isinstance(given, str):
        digits = "".join(given.split())
        if not (digits.isascii() and digits.isdigit()):
            raise ErmError(f'the basis state {show(given)} must be one digit for each site, such as "01"')
        labels = tuple(map(int, digits))
    else:
        listed = given if isinstance(given, (tuple, list, np.ndarray)) else [given]
        labels = tuple(integer(label, "the number of a basis state", 0) for label in listed)
    if len(labels) != count:
        raise ErmError(f"the basis state {show(given)} names {len(labels)} sites, not {count}")
    return labels


def index_of(labels: Labels, dims: tuple[int, ...]) -> int:
    index = 0
    for label, dimension in zip(labels, dims):
        if label >= dimension:
            raise ErmError(f"there is no basis state {label} on a site of dimension {dimension}")
        index = index * dimension + label
    return index


def _listed(given: Any) -> list[Any]:
    if isinstance(given, (list, tuple)) and given and not is_scalar(given[0]):
        return list(given)
    if isinstance(given, np.ndarray) and given.ndim == 2 and given.shape[1] > 1 and len(given):
        return list(given)
    return [given]


def _state(given: Any, count: int) -> State:
    if isinstance(given, str):
        given = {given: 1}
    labels = None
    if isinstance(given, Mapping):
        labels, given = [basis_labels(key, count) for key in given], list(given.values())
    amplitudes = numbers(given, "the state")
    if amplitudes.values.shape[1:] not in ((), (1,)) or amplitudes.values.ndim == 0:
        raise ErmError(f'a state is a vector, "01" or {{"01": 1, "10": -1}}, not {show(given)}')
    if not amplitudes.values.any():
        raise ErmError("a state is zero")
    return labels, amplitudes


def _span(states: list[State], rounding: float, kinds: tuple[Site, ...]) -> np.ndarray:
    dims = tuple(site.dimension for site in kinds)
    order = check_projector_order(dims)
    basis: list[np.ndarray] = []
    for labels, amplitudes in states:
        vector = amplitudes.values.ravel() / abs(amplitudes.values).max()
        if labels is not None:
            values, vector = vector, np.zeros(order, vector.dtype)
            np.add.at(vector, [index_of(state, dims) for state in labels], values)
        elif len(vector) != order:
            raise ErmError(f"a state has {len(vector)} entries, but sites of dimensions {dims} need {order}")
        # Gram-Schmidt, unlike an SVD, keeps the zeros that symmetry detection reads. Twice is enough.
        for other in basis * 2:
            vector = vector - other * (np.vdot(other, vector) / np.vdot(other, other))
        size = abs(vector).max()
        if size > np.sqrt(rounding):
            basis.append(vector)
        elif size > 64 * rounding:
            raise ErmError("the states are so nearly dependent that their span is in doubt")
    rows = np.array(basis).reshape(-1, order)
    matrix = rows.T @ (rows.conj() / (abs(rows) ** 2).sum(axis=1, keepdims=True))
    return (matrix + matrix.conj().T) / 2
