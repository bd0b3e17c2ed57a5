"""What NumPy, CuPy and JAX spell alike."""

import numpy as np

from erm_backends.interface import Array


def dagger(array: Array) -> Array:
    """The conjugate transpose of each matrix; a view if they are real."""
    return array.swapaxes(-1, -2).conj() if array.dtype.kind == "c" else array.swapaxes(-1, -2)


def order_after(swaps: np.ndarray, size: int) -> np.ndarray:
    """The permutation from LAPACK's pivots, which say that place k was swapped with `swaps[k]`."""
    order = list(range(size))
    for k, other in enumerate(swaps.tolist()):
        order[k], order[other] = order[other], order[k]
    return np.array(order, int)
