"""CUDA devices through CuPy, which is imported on first use."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from erm_backends.interface import Array, DeviceError, Piece
from erm_backends.strided import assemble, dagger


def _is_device_fault(error: Exception) -> bool:
    """Tell a failure of CUDA from a mistake of the caller, which the CPU would only repeat."""
    # The errors of the kernel compiler and of NVIDIA's own bindings derive straight from Exception.
    package = type(error).__module__.partition(".")[0]
    return isinstance(error, MemoryError | RuntimeError | np.linalg.LinAlgError) or package in (
        "cupy",
        "cupy_backends",
        "cuda",
        "nvmath",
    )


@contextmanager
def _using(index: int, task: str) -> Iterator[Any]:
    """Give `cupy`, set to one device for this thread, and turn its faults into `DeviceError`."""
    import cupy

    try:
        # Each thread has its own current stream. One stream for all keeps their work in order.
        with cupy.cuda.Device(index), cupy.cuda.Stream.null:
            yield cupy
    except Exception as error:
        if not _is_device_fault(error):
            raise
        outcome = "ran out of memory" if isinstance(error, MemoryError) else "failed"
        raise DeviceError(f"cupy:{index} {outcome} in {task}: {error}") from error


@cache
def rounds_to_tf32(index: int) -> bool:
    """Whether float32 products keep only the 10 bits of TF32. CuPy settles this at its first product."""
    # cuBLAS may pass over the tensor cores for a product this small, so a good result alone proves nothing.
    if os.environ.get("CUPY_TF32", "0") != "0":
        return True
    entry = 1 + 2.0**-14
    with _using(index, "a test product") as cupy:
        matrix = cupy.asarray(np.full((128, 128), entry, np.float32))
        product = cupy.asnumpy(matrix @ cupy.asarray(np.eye(128, dtype=np.float32)))
    return bool((product != entry).any())


@dataclass(frozen=True)
class CupyBackend:
    index: int = 0

    @property
    def name(self) -> str:
        return f"cupy:{self.index}"

    @property
    def max_eigh(self) -> int:
        # Failures of cuSOLVER's `Xsyevd` on real matrices are reported from order 25,000 on.
        return 24_000

    def upload(self, array: np.ndarray) -> Array:
        with _using(self.index, "an upload") as cupy:
            return cupy.asarray(array)

    def download(self, array: Array) -> np.ndarray:
        with _using(self.index, "a download") as cupy:
            return cupy.asnumpy(array)

    def matmul(self, a: Array, b: Array, adjoint_a: bool = False, adjoint_b: bool = False) -> Array:
        self._refuse_tf32(a.dtype, b.dtype)
        with _using(self.index, "a matrix product"):
            return (dagger(a) if adjoint_a else a) @ (dagger(b) if adjoint_b else b)

    def inner(self, a: Array, b: Array) -> complex:
        with _using(self.index, "an inner product") as cupy:
            return cupy.asnumpy(cupy.vdot(a, b)).item()

    def window(self, array: Array, rows: slice, columns: slice) -> Array:
        return array[..., rows, columns]

    def assemble(
        self, count: int, heights: Sequence[int], widths: Sequence[int], pieces: Sequence[Piece], dtype: Any
    ) -> Array:
        self._refuse_tf32(np.dtype(dtype))
        with _using(self.index, "assembling a block matrix") as cupy:
            on_device = [
                piece._replace(weights=cupy.asarray(np.asarray(piece.weights, dtype)))
                for piece in pieces
                if heights[piece.row] and widths[piece.column]
            ]
            return assemble(cupy, count, heights, widths, on_device, dtype)

    def eigh(self, stack: Array) -> tuple[np.ndarray, Array]:
        import cupyx

        order = stack.shape[-1]
        if order > self.max_eigh:
            raise DeviceError(f"eigh on {self.name} is trusted up to order {self.max_eigh}, not {order}")
        # Outside this errstate CuPy ignores cuSOLVER's status and returns whatever is in the buffer.
        with _using(self.index, f"eigh at order {order}") as cupy, cupyx.errstate(linalg="raise"):
            # Given a stack, even of one, CuPy would use the Jacobi method.
            values, vectors = cupy.linalg.eigh(stack[0], UPLO="L")
            values = cupy.asnumpy(values)
            finite = np.isfinite(values).all() and bool(cupy.isfinite(vectors).all())
        if not finite:
            raise DeviceError(f"eigh on {self.name} returned NaN at order {order}")
        return values, vectors

    def free_memory(self) -> int:
        with _using(self.index, "a query of free memory") as cupy:
            pool = cupy.get_default_memory_pool()
            # The driver counts as taken what the pool keeps for reuse.
            free = cupy.cuda.runtime.memGetInfo()[0] + pool.total_bytes() - pool.used_bytes()
            if limit := pool.get_limit():
                free = min(free, limit - pool.used_bytes())
        return max(int(free), 0)

    def synchronize(self, *arrays: Array) -> None:
        with _using(self.index, "queued work") as cupy:
            cupy.cuda.Stream.null.synchronize()

    def _refuse_tf32(self, *dtypes: np.dtype) -> None:
        if any(dtype.char in "fF" for dtype in dtypes) and rounds_to_tf32(self.index):
            raise DeviceError(
                f"{self.name} rounds single-precision products to TF32, too coarse to decide a rank; "
                "unset CUPY_TF32 and NVIDIA_TF32_OVERRIDE, or use double precision"
            )
