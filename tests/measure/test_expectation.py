"""The two sweeps of the averages, by every route of the contractions, against dense vectors."""

import numpy as np
import pytest
from oracles.diagonalization import SYMMETRIES, projector, random_system

import erm_gpu as erm
from erm_backends.numpy.backend import NumpyBackend
from erm_gpu.mps import contractions
from erm_gpu.ops import S


@pytest.fixture(params=[True, False], ids=["left first", "right first"])
def forced_plan(request, monkeypatch):
    """Every block takes the route of large ones, in one of the two orders."""
    monkeypatch.setattr(contractions, "left_first", lambda *_: request.param)
    monkeypatch.setattr(contractions, "_SMALL", 0)
    monkeypatch.setattr(NumpyBackend, "panel", 1)


def average(vectors, dims, matrix, sites):
    tensor = np.moveaxis(vectors.reshape(*dims, -1), sites, range(len(sites))).reshape(len(matrix), -1)
    return np.vdot(tensor, matrix @ tensor) / vectors.shape[1]


@pytest.mark.usefixtures("forced_plan")
@pytest.mark.parametrize("symmetry", SYMMETRIES)
@pytest.mark.parametrize("kind", ["real", "hermitian", "complex"])
def test_any_operators_in_any_states(symmetry, kind):
    rng = np.random.default_rng(1)
    for is_complex in (False, True)[: 1 + (kind != "real")]:
        systems = (random_system(seed, symmetry, is_complex=is_complex) for seed in range(40, 60))
        system = next(x for x in systems if x.kernel.shape[1] > 1)
        space, dims = erm.solve(system.hamiltonian, "dense", **system.options), system.hamiltonian.dims
        np.testing.assert_allclose(projector(space.to_dense()), projector(system.kernel), atol=1e-8)

        def random(*shape):
            return rng.normal(size=shape) + (1j * rng.normal(size=shape) if kind != "real" else 0)

        def local(order):
            matrix = random(order, order)
            return matrix + matrix.conj().T if kind == "hermitian" else matrix

        first, last = space.order[0], space.order[-1]
        shared = {site: local(dims[site]) for site in (first, last)}
        operators = [
            (np.kron(shared[a], local(dims[b])), [a, b]) for a in shared for b in range(len(dims)) if a != b
        ]
        for sites in rng.permutation(len(dims))[:3].tolist(), [last], [first]:
            operators.append((local(np.prod([dims[site] for site in sites])), sites))
        for states in space, space.combination(random(space.degeneracy)):
            expected = [average(states.to_dense(), dims, *operator) for operator in operators]
            np.testing.assert_allclose(states.expectations(operators), expected, atol=1e-10)


def test_correlators_from_one_site_cost_one_or_two_operators(monkeypatch):
    flops, matmul = [], NumpyBackend.matmul

    def counted(self, a, b, adjoint_a=False, adjoint_b=False):
        result = matmul(self, a, b, adjoint_a, adjoint_b)
        flops.append(2 * result.size * a.shape[-2 if adjoint_a else -1])
        return result

    space = erm.solve(erm.models.plaquette(4, 6), "dense")
    monkeypatch.setattr(contractions, "_SMALL", 0)
    monkeypatch.setattr(NumpyBackend, "matmul", counted)
    every = space.correlations("ss", reference=space.order[-1])
    together = sum(flops)
    flops.clear()
    assert space.expectation(S(space.order[0]) @ S(space.order[-1])) == pytest.approx(every[space.order[0]])
    assert together < 1.1 * sum(flops)
    alone = sum(flops)
    flops.clear()
    from_first = space.correlations("ss", reference=space.order[0])
    assert sum(flops) < 2.5 * alone and from_first.sum() == pytest.approx(every.sum())
    assert every.sum() == pytest.approx(2 * 3 / space.degeneracy / 24)
