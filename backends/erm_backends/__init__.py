"""Arrays and devices for erm_gpu. Nothing here knows about physics."""

from erm_backends.interface import Array, Backend, BackendUnavailableError, DeviceError, Piece
from erm_backends.numpy_backend import NumpyBackend

__all__ = ["NAMES", "NUMPY", "Array", "Backend", "BackendUnavailableError", "DeviceError", "Piece", "load"]

NAMES = ("numpy",)
NUMPY: Backend = NumpyBackend()


def load(name: str) -> Backend:
    """The backend called `name`, which may end in a device, as in "cupy:1" or "jax:cpu:0"."""
    if name == "numpy":
        return NUMPY
    raise BackendUnavailableError(f"There is no backend {name!r}.")
