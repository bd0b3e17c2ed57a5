"""What it costs to make sure of the states."""

import time

import numpy as np

import erm_gpu as erm
from erm_gpu.engines.dense import diagnostics
from erm_gpu.ops import Z

_MODELS = {
    "aklt": lambda: erm.models.aklt(10_000),
    "hq": lambda: erm.models.hq_chain(200, 0.7),
    "short hq": lambda: erm.models.hq_chain(60, 0.7),
    "6x6": lambda: erm.models.plaquette(6, 6),
    "4x40": lambda: erm.models.plaquette(4, 40),
}


def check_of_a_dense_solve(model: str, precision: str) -> dict[str, float]:
    """The time of a solve, and the part of it that goes to the forward error."""
    estimate, answer = diagnostics.forward_error, {}

    def timed(engine: diagnostics.DenseEngine) -> diagnostics.ForwardError:
        start, error = time.perf_counter(), estimate(engine)
        answer.update({"check seconds": time.perf_counter() - start, "forward error": error.size})
        return error

    diagnostics.forward_error = timed
    h, start = _MODELS[model](), time.perf_counter()
    space = erm.solve(h, "dense", precision=precision)
    return answer | {
        "solve seconds": time.perf_counter() - start,
        "warned": "Rounding" in space.provenance.remark,
    }


def complex_chain(length: int) -> dict[str, float]:
    """A product state with <Z> = 0.6, where a rounding error grows ten times with each site."""
    up, down = np.array([2, 1j]), np.array([1, -2j])
    bond, h = np.kron(up, down) - 10 * np.kron(down, up), erm.Hamiltonian([2] * length)
    for site in range(length - 1):
        h.add(np.outer(bond, bond.conj()), [site, site + 1])
    h.add(np.outer(down, down.conj()), [0])
    values = erm.solve(h).expectations(map(Z, range(length)))
    return {"least": float(values.min()), "greatest": float(values.max())}
