"""JAX devices, one operation at a time. For use under `jit`, see `traced`."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, wraps
from itertools import accumulate
from typing import Any, TypeVar, cast

import jax
import numpy as np

from erm_backends.interface import BackendUnavailableError, DeviceError, Piece
from erm_backends.jax import kernels
from erm_backends.jax.padded import Padded, bucket, join, padded_shape, split

Method = TypeVar("Method", bound=Callable[..., Any])


@cache
def _device(platform: str, index: int) -> jax.Device:
    return jax.local_devices(backend=platform)[index]


def _guarded(method: Method) -> Method:
    """Run with 64-bit types on, for this thread and call only, and turn faults into `DeviceError`."""

    @wraps(method)
    def guarded(self: "JaxBackend", *arguments: Any, **options: Any) -> Any:
        try:
            with jax.enable_x64(True):
                return method(self, *arguments, **options)
        except (jax.errors.JaxRuntimeError, MemoryError, ValueError) as error:
            exhausted = isinstance(error, MemoryError) or "RESOURCE_EXHAUSTED" in str(error)
            # JAX's fast dispatch path reports a failed allocation as a ValueError.
            if isinstance(error, ValueError) and not exhausted:
                raise
            outcome = "ran out of memory" if exhausted else "failed"
            raise DeviceError(f"{self.name} {outcome} in {method.__name__}: {error}") from error

    return cast(Method, guarded)


@dataclass(frozen=True)
class JaxBackend:
    platform: str
    index: int

    @property
    def name(self) -> str:
        return f"jax:{self.platform}:{self.index}"

    @property
    def max_eigh(self) -> int:
        # The last buckets below the trouble: LAPACK's 32-bit workspace overflows above order 32,766,
        # and on GPUs failures are reported from order 16,384 on.
        return 30_720 if self.platform == "cpu" else 15_360

    @_guarded
    def upload(self, array: np.ndarray) -> Padded:
        parts = jax.device_put(split(array), _device(self.platform, self.index))
        return Padded(array.shape, array.dtype, tuple(parts))

    @_guarded
    def download(self, array: Padded) -> np.ndarray:
        return join(array)

    @_guarded
    def matmul(self, a: Padded, b: Padded, adjoint_a: bool = False, adjoint_b: bool = False) -> Padded:
        height, inner_a = a.shape[:-3:-1] if adjoint_a else a.shape[-2:]
        inner_b, width = b.shape[:-3:-1] if adjoint_b else b.shape[-2:]
        lefts, rights = a.parts, b.parts
        if len(lefts) == 1:
            lefts *= len(rights)
        elif len(rights) == 1:
            rights *= len(lefts)
        # Padding would hide a mismatch within a bucket.
        if inner_a != inner_b or len(lefts) != len(rights):
            raise ValueError(f"cannot multiply shapes {a.shape} and {b.shape}")
        parts = tuple(kernels.product(x, y, adjoint_a, adjoint_b) for x, y in zip(lefts, rights))
        stack = (len(parts),) if len(a.shape) == 3 or len(b.shape) == 3 else ()
        return Padded((*stack, height, width), np.promote_types(a.dtype, b.dtype), parts)

    @_guarded
    def inner(self, a: Padded, b: Padded) -> complex:
        if a.shape != b.shape:
            raise ValueError(f"the shapes {a.shape} and {b.shape} differ")
        return sum(np.asarray(kernels.inner(x, y)).item() for x, y in zip(a.parts, b.parts))

    @_guarded
    def window(self, array: Padded, rows: slice, columns: slice) -> Padded:
        kept_rows, kept_columns = range(array.shape[-2])[rows], range(array.shape[-1])[columns]
        shape = (*array.shape[:-2], len(kept_rows), len(kept_columns))
        if shape == array.shape:
            return array
        box = np.array([kept_rows.start, kept_columns.start, *shape[-2:]], np.int32)
        padded = padded_shape(shape)
        return Padded(shape, array.dtype, tuple(kernels.window(x, box, padded) for x in array.parts))

    @_guarded
    def assemble(
        self, count: int, heights: Sequence[int], widths: Sequence[int], pieces: Sequence[Piece], dtype: Any
    ) -> Padded:
        dtype = np.dtype(dtype)
        tops, lefts = [0, *accumulate(heights)], [0, *accumulate(widths)]
        padded = bucket(tops[-1]), bucket(lefts[-1])
        out = [self._zeros(padded, dtype) for _ in range(count)]
        for row, column, weights, stack, adjoint in pieces:
            cell = heights[row], widths[column]
            if stack is not None and stack.shape[1:] != (cell[::-1] if adjoint else cell):
                raise ValueError(f"a stack of shape {stack.shape} does not fit a cell of shape {cell}")
            if 0 in cell:
                continue
            weights = np.asarray(weights, dtype)
            if stack is None:
                box = np.array([tops[row], lefts[column], heights[row]], np.int32)
                for c in np.flatnonzero(weights):
                    out[c] = kernels.add_identity(out[c], weights[c, 0], box)
                continue
            corner = np.array([tops[row], lefts[column]], np.int32)
            parts = [kernels.dagger(x) for x in stack.parts] if adjoint else stack.parts
            for c, p in zip(*weights.nonzero()):
                out[c] = kernels.add_matrix(out[c], parts[p], weights[c, p], corner)
        return Padded((count, tops[-1], lefts[-1]), dtype, tuple(out))

    @_guarded
    def eigh(self, stack: Padded) -> tuple[np.ndarray, Padded]:
        order = stack.shape[-1]
        if order > self.max_eigh:
            raise DeviceError(f"eigh on {self.name} is trusted up to order {self.max_eigh}, not {order}")
        values, vectors, finite = kernels.eigh(stack.parts[0], np.int32(order))
        # JAX reports a failed eigh by filling the results with NaN.
        if not np.asarray(finite):
            raise DeviceError(f"eigh on {self.name} returned NaN at order {order}")
        return np.asarray(values)[:order].copy(), Padded((order, order), stack.dtype, (vectors,))

    @_guarded
    def free_memory(self) -> int | None:
        statistics = _device(self.platform, self.index).memory_stats()
        if self.platform == "cpu" or not statistics or not statistics.get("bytes_limit"):
            return None
        return max(int(statistics["bytes_limit"] - statistics["bytes_in_use"]), 0)

    @_guarded
    def synchronize(self, *arrays: Padded) -> None:
        jax.block_until_ready([array.parts for array in arrays])

    def _zeros(self, shape: tuple[int, ...], dtype: np.dtype) -> Any:
        return kernels.zeros(_device(self.platform, self.index), shape, dtype)()


def on_device(platform: str | None, index: int) -> JaxBackend:
    """The backend of one device of `platform`, or of JAX's default platform."""
    try:
        found = jax.local_devices(backend=platform)
    except (RuntimeError, AssertionError) as error:
        raise BackendUnavailableError(
            f"JAX has no {platform or 'working'} device ({error}). For an NVIDIA card, "
            'run `pip install "jax[cuda12]"`, and check `nvidia-smi` and JAX_PLATFORMS.'
        ) from error
    # JAX takes "cuda" for "gpu", and one device must have one name.
    platform = found[0].platform
    if index >= len(found):
        names = ", ".join(f"jax:{platform}:{other}" for other in range(len(found)))
        hint = " JAX_NUM_CPU_DEVICES sets their number." if platform == "cpu" else ""
        raise BackendUnavailableError(f"There is no device jax:{platform}:{index}; JAX finds {names}.{hint}")
    return JaxBackend(platform, index)


def devices() -> dict[str, str]:
    """The name of each backend with the kind of its device, the default one first."""
    found = {}
    for platform in (on_device(None, 0).platform, "cpu"):
        # JAX_PLATFORMS can leave the CPU out.
        with suppress(RuntimeError):
            for index, device in enumerate(jax.local_devices(backend=platform)):
                found[f"jax:{platform}:{index}"] = str(device.device_kind)
    return found
