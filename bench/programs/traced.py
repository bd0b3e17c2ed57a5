"""The solver inside `jit` and `vmap`, against a loop of ordinary solves."""

import time
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import erm_gpu as erm
from erm_gpu.jax import specialize

_ZZ = np.diag([0.25, -0.25, -0.25, 0.25])


def sweep(length: int, count: int) -> dict[str, float]:
    """<sz sz> on the first bond of an H_Q chain, for `count` values of Q."""
    jax.config.update("jax_enable_x64", True)
    angles = np.linspace(0.4, 1.3, count)
    solver = specialize(erm.models.hq_chain(length, 0.7))

    def correlator(q: Any) -> Any:
        v = jnp.array([0, 1, -2 * jnp.cos(q), 0, 1, 0, 0, 0])
        term = (jnp.outer(v, v) + jnp.outer(v[::-1], v[::-1])) / 2
        return solver([term] * (length - 2)).expectation(_ZZ, [0, 1])

    def ordinary(q: float) -> float:
        space = erm.solve(erm.models.hq_chain(length, q), method="dense", backend="numpy")
        return float(space.expectation(_ZZ, [0, 1]))

    one, compile_one = _timed(lambda: jax.jit(correlator).lower(angles[0]).compile())
    many, compile_many = _timed(lambda: jax.jit(jax.vmap(correlator)).lower(angles).compile())
    # Each is timed after a first call, which pays for allocation and imports.
    jax.block_until_ready((one(angles[0]), many(angles), ordinary(angles[0])))
    singly, calls = _timed(lambda: [float(one(q)) for q in angles])
    together, mapped = _timed(lambda: np.asarray(many(angles)))
    expected, loop = _timed(lambda: np.array([ordinary(q) for q in angles]))
    return {
        "difference from NumPy": float(np.abs(np.array([singly, together]) - expected).max()),
        "compile seconds": compile_one,
        "call seconds": calls / count,
        "vmap compile seconds": compile_many,
        "vmap seconds": mapped,
        "loop seconds": loop,
    }


def _timed(work: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    return work(), time.perf_counter() - start
