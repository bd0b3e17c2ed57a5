"""Lattices and graphs, with their bonds, triangles, plaquettes and positions.

Neighbours are one unit apart. Site s of the unit cell (x, y) has the label s + basis * (x + lx * y).
A `boundary` is "open", "periodic" (also "ring" or "torus"), "cylinder" (periodic in x), or one of "open"
and "periodic" for each direction. A periodic direction of length 2 has both bonds between its two sites.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from erm_gpu.errors import ErmError
from erm_gpu.hamiltonian.grid import MAX_SITES, Boundary, Grid, Pattern, make_grid, periodic_directions
from erm_gpu.hamiltonian.inputs import integer, numbers, show, site_labels
from erm_gpu.hamiltonian.lattice import Lattice

__all__ = ["chain", "graph", "honeycomb", "kagome", "ladder", "square", "triangular"]

_ROOT3 = math.sqrt(3)


def chain(length: int, boundary: Boundary = "open") -> Lattice:
    """Sites 0, 1, ... on a line, with bonds in the direction "x"."""
    return _lattice("chain", make_grid([length], boundary), [[1]], [[0]], {"x": [[(0, 0), (1, 0)]]})


def ladder(length: int, boundary: Boundary = "open", *, legs: int = 2) -> Lattice:
    """Site leg + legs * rung is at (leg, rung). The directions are "rung" and "leg".

    `boundary` is that of the legs.
    """
    along = "periodic" if periodic_directions(boundary, 1)[0] else "open"
    strip = square(legs, length, ("open", along))
    directions = {"rung": strip.directions["x"], "leg": strip.directions["y"]}
    return replace(strip, name=f"ladder {legs}x{length} {along}", directions=directions)


def square(lx: int, ly: int, boundary: Boundary = "open") -> Lattice:
    """Site x + lx * y is at (x, y). The directions are "x" and "y"."""
    return _lattice(
        "square",
        make_grid([lx, ly], boundary),
        vectors=[[1, 0], [0, 1]],
        basis=[[0, 0]],
        bonds={"x": [[(0, 0, 0), (1, 0, 0)]], "y": [[(0, 0, 0), (0, 1, 0)]]},
        plaquettes=[[(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)]],
    )


def triangular(lx: int, ly: int, boundary: Boundary = "open") -> Lattice:
    """Site x + lx * y is at x a1 + y a2, with a1 = (1, 0) and a2 = (1/2, √3/2).

    The directions are "a1", "a2" and "a3" = a2 - a1. Triangles point both ways, and run anticlockwise.
    """
    return _lattice(
        "triangular",
        make_grid([lx, ly], boundary),
        vectors=[[1, 0], [0.5, _ROOT3 / 2]],
        basis=[[0, 0]],
        bonds={
            "a1": [[(0, 0, 0), (1, 0, 0)]],
            "a2": [[(0, 0, 0), (0, 1, 0)]],
            "a3": [[(1, 0, 0), (0, 1, 0)]],
        },
        triangles=[[(0, 0, 0), (1, 0, 0), (0, 1, 0)], [(1, 0, 0), (1, 1, 0), (0, 1, 0)]],
    )


def honeycomb(lx: int, ly: int, boundary: Boundary = "open") -> Lattice:
    """Two sites a cell, with a1 = (√3, 0) and a2 = (√3/2, 3/2). The plaquettes are the hexagons.

    Each bond starts on an even site. The directions are "x" (in the cell), "y" and "z" (vertical).
    """
    return _lattice(
        "honeycomb",
        make_grid([lx, ly], boundary, 2),
        vectors=[[_ROOT3, 0], [_ROOT3 / 2, 1.5]],
        basis=[[0, 0], [_ROOT3 / 2, 0.5]],
        bonds={
            "x": [[(0, 0, 0), (0, 0, 1)]],
            "y": [[(1, 0, 0), (0, 0, 1)]],
            "z": [[(0, 1, 0), (0, 0, 1)]],
        },
        plaquettes=[[(0, 0, 1), (1, 0, 0), (1, 0, 1), (1, 1, 0), (0, 1, 1), (0, 1, 0)]],
    )


def kagome(lx: int, ly: int, boundary: Boundary = "open") -> Lattice:
    """One upward triangle a cell, with a1 = (2, 0) and a2 = (1, √3). The plaquettes are the hexagons.

    The directions are "a1", "a2" and "a3" = a2 - a1. Triangles point both ways, and run anticlockwise.
    """
    return _lattice(
        "kagome",
        make_grid([lx, ly], boundary, 3),
        vectors=[[2, 0], [1, _ROOT3]],
        basis=[[0, 0], [1, 0], [0.5, _ROOT3 / 2]],
        bonds={
            "a1": [[(0, 0, 0), (0, 0, 1)], [(0, 0, 1), (1, 0, 0)]],
            "a2": [[(0, 0, 0), (0, 0, 2)], [(0, 0, 2), (0, 1, 0)]],
            "a3": [[(0, 0, 1), (0, 0, 2)], [(1, 0, 2), (0, 1, 1)]],
        },
        triangles=[[(0, 0, 0), (0, 0, 1), (0, 0, 2)], [(1, 0, 2), (1, 1, 0), (0, 1, 1)]],
        plaquettes=[[(0, 0, 1), (1, 0, 0), (1, 0, 2), (0, 1, 1), (0, 1, 0), (0, 0, 2)]],
    )


def graph(edges: Any, *, count: int | None = None, positions: Any = None) -> Lattice:
    """Any graph: a list of pairs of sites, or a NetworkX graph. Its one direction is "edge".

    NetworkX nodes that are not 0 to n - 1 are numbered in the order of `G.nodes`. `count` is the number
    of sites, if the last ones are in no edge. The positions are `positions` (one row for each site), or
    else the nodes' "pos" attributes, or else 0, 1, ... on a line.
    """
    if hasattr(edges, "nodes") and hasattr(edges, "edges"):
        nodes = list(edges.nodes)
        if all(isinstance(node, Integral) for node in nodes) and sorted(nodes) == list(range(len(nodes))):
            nodes.sort()
        if positions is None and all("pos" in edges.nodes[node] for node in nodes):
            positions = {node: edges.nodes[node]["pos"] for node in nodes}
        if isinstance(positions, Mapping) and all(node in positions for node in nodes):
            positions = [positions[node] for node in nodes]
        label = {node: site for site, node in enumerate(nodes)}
        edges = [(label[first], label[second]) for first, second in edges.edges()]
        count = len(nodes) if count is None else count
    if isinstance(edges, str) or not hasattr(edges, "__iter__"):
        raise ErmError(f"A graph is a list of pairs of sites or a NetworkX graph, not {show(edges)}.")
    bonds = tuple(map(_edge, edges))
    needed = 1 + max((max(bond) for bond in bonds), default=0)
    count = needed if count is None else integer(count, "The number of sites of this graph", needed)
    if count > MAX_SITES:
        raise ErmError(f"The graph has more than the limit of {MAX_SITES:,} sites.")
    points = numbers(np.arange(count) if positions is None else positions, "The list of positions").values
    if points.ndim not in (1, 2) or len(points) != count or not points.size or np.iscomplexobj(points):
        raise ErmError(f"The positions must be one row of real coordinates for each of {count} sites.")
    points = points.reshape(count, -1)
    periods = np.zeros((0, points.shape[1]))
    return Lattice("graph", points, periods, directions={"edge": bonds}, triangles=_triangles(bonds))


def _edge(given: Any) -> tuple[int, int]:
    try:
        sites = site_labels(given)
    except ErmError as error:
        raise ErmError(f"The edge {show(given)}: {error}.") from None
    if len(sites) != 2 or min(sites) < 0:
        raise ErmError(f"The edge {show(given)} must be two sites, counted from 0.")
    return sites[0], sites[1]


def _triangles(bonds: Sequence[tuple[int, int]]) -> tuple[tuple[int, ...], ...]:
    later: dict[int, set[int]] = {}
    for bond in bonds:
        later.setdefault(min(bond), set()).add(max(bond))
    return tuple(
        (first, second, third)
        for first in sorted(later)
        for second in sorted(later[first])
        for third in sorted(later[first] & later.get(second, set()))
    )


def _lattice(
    kind: str,
    grid: Grid,
    vectors: Sequence[Sequence[float]],
    basis: Sequence[Sequence[float]],
    bonds: Mapping[str, Sequence[Pattern]],
    triangles: Sequence[Pattern] = (),
    plaquettes: Sequence[Pattern] = (),
) -> Lattice:
    steps = np.array(vectors, float)
    positions = ((np.array(grid.cells()) @ steps)[:, None] + np.array(basis)).reshape(-1, len(steps))
    return Lattice(
        name=f"{kind} {grid.describe()}",
        positions=positions,
        periods=(steps * np.array(grid.shape)[:, None])[list(grid.periodic)],
        shape=grid.shape,
        directions={name: tuple((i, j) for i, j in grid.translates(*along)) for name, along in bonds.items()},
        triangles=grid.translates(*triangles),
        plaquettes=grid.translates(*plaquettes),
    )
