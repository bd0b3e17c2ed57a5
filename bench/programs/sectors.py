"""One sector of a flat-band or quantum Hall model, and the same by QuSpin."""

import itertools
import time
from typing import Any

import numpy as np


def delta_chain(cells: int, correlations: bool = False) -> dict[str, Any]:
    """The ring with one electron for each cell."""
    import erm_gpu as erm
    from erm_gpu.ops import n

    space = erm.solve(erm.models.delta_chain(cells), sector={"N": cells})
    answer: dict[str, Any] = {"degeneracy": space.degeneracy}
    if correlations:
        # In a saturated ferromagnet, every two electrons are in a triplet.
        spins = space.correlations("ss", reference=0)[1:]
        densities = space.expectations(n(0) * n(r) for r in range(1, 2 * cells))
        answer["S.S less nn/4"] = float(np.abs(spins - densities / 4).max())
    return answer


def laughlin(fermions: int) -> dict[str, Any]:
    """On the sphere, at Lz = 0."""
    import erm_gpu as erm

    h = erm.models.laughlin(3 * fermions - 2, geometry="sphere")
    return {"degeneracy": erm.solve(h, sector={"N": fermions, "Lz": 0}).degeneracy}


def quspin_delta_chain(cells: int) -> dict[str, Any]:
    """The same sector by Lanczos in each Sz, with no use of erm_gpu. Only Sz ≥ 0 is solved."""
    from quspin.basis import spinful_fermion_basis_1d
    from quspin.operators import hamiltonian
    from scipy.sparse.linalg import eigsh

    start, sites, found = time.perf_counter(), 2 * cells, 0
    triangles = [(x, x + 1, (x + 2) % sites) for x in range(0, sites, 2)]
    hops = [[1.0, i, j] for triangle in triangles for i, j in itertools.product(triangle, repeat=2)]
    static = [["+-|", hops], ["|+-", hops], ["n|n", [[1.0, i, i] for i in range(sites)]]]
    checks = dict.fromkeys(["check_symm", "check_herm", "check_pcon"], False)
    for down in range(cells // 2 + 1):
        basis = spinful_fermion_basis_1d(sites, Nf=(cells - down, down))
        matrix = hamiltonian(static, [], basis=basis, dtype=np.float64, **checks).tocsr()
        matrix.setdiag(matrix.diagonal() + 1)  # ARPACK's tolerance is relative, so it cannot find a zero.
        zeros = int((eigsh(matrix, 2, which="SA", tol=1e-9, return_eigenvectors=False) < 1 + 1e-7).sum())
        found += zeros * (1 if 2 * down == cells else 2)
    return {"degeneracy": found, "seconds": time.perf_counter() - start}
