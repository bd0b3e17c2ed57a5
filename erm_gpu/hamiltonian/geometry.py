"""The distances and wave vectors at which tables and plots show a lattice."""

import itertools
import math

import numpy as np

from erm_gpu.hamiltonian.lattice import Lattice

_GRAPH_POINTS = 24


def distances(lattice: Lattice, reference: int) -> np.ndarray:
    """From one site to every site, the shortest way round each periodic direction."""
    offsets = lattice.positions - lattice.positions[reference]
    periods = lattice.periods
    if not len(periods):
        return np.linalg.norm(offsets, axis=1)
    # On a long skewed torus the nearest image can be many short periods away.
    periods = periods[np.argsort(np.linalg.norm(periods, axis=1))]
    shortest, found = periods[0], []
    for windings in itertools.product(range(-2, 3), repeat=len(periods) - 1):
        images = offsets + np.array(windings) @ periods[1:]
        images -= np.outer(np.round(images @ shortest / (shortest @ shortest)), shortest)
        found.append(np.linalg.norm(images, axis=1))
    return np.min(found, axis=0)


def wave_vectors(lattice: Lattice, closed: bool = False) -> np.ndarray:
    """The grid Σ (m_i / L_i) b_i over the reciprocal vectors b_i, as an array [m_1, m_2, …, component].

    Directions of one cell have no axis. With `closed`, m_i runs to L_i inclusive. A graph has no cells,
    and gets a Cartesian grid over [0, 2π].
    """
    cell, stride, vectors, lengths = len(lattice) // math.prod(lattice.shape), 1, [], []
    for length in lattice.shape:
        if length > 1:
            vectors.append(lattice.positions[cell * stride] - lattice.positions[0])
            lengths.append(length)
        stride *= length
    if not vectors:
        vectors = list(np.eye(lattice.positions.shape[1]))
        lengths = [_GRAPH_POINTS] * len(vectors)
    fractions = np.meshgrid(*(np.arange(length + closed) / length for length in lengths), indexing="ij")
    return np.stack(fractions, axis=-1) @ (2 * np.pi * np.linalg.pinv(np.array(vectors)).T)
