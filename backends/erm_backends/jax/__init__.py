"""JAX devices, and block algebra under `jit`."""
