"""A correlator of the H_Q chain for many angles Q at once, with `vmap`."""

import jax
import jax.numpy as jnp
import numpy as np

import erm_gpu as erm
from erm_gpu.jax import specialize

jax.config.update("jax_enable_x64", True)

length = 8
solver = specialize(erm.models.hq_chain(length, 0.7))
zz = np.diag([0.25, -0.25, -0.25, 0.25])


def correlator(q):
    v = jnp.array([0, 1, -2 * jnp.cos(q), 0, 1, 0, 0, 0])
    term = jnp.outer(v, v) + jnp.outer(v[::-1], v[::-1])
    space = solver([term] * (length - 2))
    return space.expectation(zz, [3, 4]), space.valid


angles = np.linspace(0.3, 1.3, 11)
for q, value, valid in zip(angles, *jax.jit(jax.vmap(correlator))(angles)):
    print(f"Q = {q:.1f}   <Sz Sz> = {value:+.10f}   valid: {valid}")
