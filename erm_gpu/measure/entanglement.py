"""Reduced density matrices, from a purification that is carried back from the last site."""

from collections.abc import Sequence

import numpy as np

from erm_gpu.mps.open_mps import StateBasis
from erm_gpu.runtime.store import Store

_ADVICE = "Take fewer sites, or select fewer states first."


def density_matrix(basis: StateBasis, sites: Sequence[int], dims: Sequence[int], store: Store) -> np.ndarray:
    """The state of `sites`, the first of them being the slowest index."""
    tensor = _purified(basis, set(sites), store, keep_basis=True)
    matrix = tensor.swapaxes(0, 1).reshape(tensor.shape[1], -1)
    store.make_room(3 * len(matrix) ** 2 * matrix.itemsize, _ADVICE)
    found = sorted(sites, key=basis.mps.step_of.__getitem__)
    index = np.arange(len(matrix)).reshape([dims[site] for site in found])
    matrix = matrix[index.transpose([found.index(site) for site in sites]).ravel()]
    return matrix @ matrix.conj().T


def spectrum(basis: StateBasis, sites: Sequence[int], store: Store) -> np.ndarray:
    """The eigenvalues of the state of `sites`, for regions of any size."""
    tensor = _purified(basis, set(sites), store, keep_basis=False)
    # The sites that the sweep did not reach lie all inside the region, or all outside.
    if basis.mps.order[0] not in sites:
        tensor = tensor.swapaxes(0, 1)
        return np.linalg.svd(tensor.reshape(len(tensor), -1), compute_uv=False) ** 2
    return np.linalg.svd(tensor.reshape(-1, tensor.shape[2]), compute_uv=False) ** 2


def _purified(basis: StateBasis, region: set[int], store: Store, keep_basis: bool) -> np.ndarray:
    """A tensor [bond, the region behind the bond, all else behind it]."""
    mps, itemsize = basis.mps, basis.dtype.itemsize
    inside = [site in region for site in mps.order]
    if keep_basis:
        stop = inside.index(True) if region else len(inside)
    else:
        stop = next((l for l, flag in enumerate(inside) if flag != inside[0]), len(inside))
    store.make_room(3 * basis.size**2 * itemsize, _ADVICE)
    vectors = basis.times(np.eye(basis.size) / basis.size**0.5)
    heights = {label: len(columns) for label, columns in vectors.items()}
    tensor = np.vstack(list(vectors.values()))[:, None, :]
    for l in reversed(range(stop, len(inside))):
        _, kept, traced = tensor.shape
        store.make_room(6 * mps.structures[l].h * kept * traced * itemsize, _ADVICE)
        rows = np.split(tensor.reshape(len(tensor), -1), np.cumsum(list(heights.values()))[:-1])
        pulled = mps.site_tensor(l).pull(dict(zip(heights, rows)))
        heights = {label: len(columns) for part in pulled for label, columns in part.items()}
        grown = np.stack(
            [
                np.vstack([part.get(label, np.zeros((n, kept * traced))) for label, n in heights.items()])
                for part in pulled
            ],
            axis=1,
        ).reshape(-1, len(pulled), kept, traced)
        if inside[l]:
            tensor = grown.reshape(len(grown), -1, traced)
        else:
            tensor = grown.swapaxes(1, 2).reshape(len(grown), kept, -1)
        tensor = _narrowed(tensor)
        if not keep_basis:
            tensor = _narrowed(tensor.swapaxes(1, 2)).swapaxes(1, 2)
    return tensor


def _narrowed(tensor: np.ndarray) -> np.ndarray:
    """The last axis rotated into as few states as the other two span."""
    bond, other, last = tensor.shape
    if last <= bond * other:
        return tensor
    return np.asarray(np.linalg.qr(tensor.reshape(-1, last).T, mode="r")).T.reshape(bond, other, -1)
