"""The reference backend."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from erm_backends.interface import DeviceError, Piece
from erm_backends.strided import assemble, dagger

_SINGLE_ORDERS = range(256, 32_000)
"""Below them, loading SciPy costs more than float32 saves; above them, its 32-bit indices overflow."""


def _lapack_is_64_bit() -> bool:
    return bool(getattr(getattr(np.linalg, "_umath_linalg", None), "_ilp64", False))


def _single_eigh(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """NumPy's eigh would work in float64. SciPy's default driver fails on large degenerate clusters."""
    from scipy.linalg import eigh

    return eigh(matrix, driver="evd", check_finite=False)


@dataclass(frozen=True)
class NumpyBackend:
    name: str = "numpy"

    @property
    def max_eigh(self) -> int:
        # With 32-bit indices the workspace of `syevd`, 2 n² + 6 n + 1, overflows above this order.
        return 2**31 - 1 if _lapack_is_64_bit() else 32_766

    def upload(self, array: np.ndarray) -> np.ndarray:
        return array

    def download(self, array: np.ndarray) -> np.ndarray:
        return array

    def matmul(
        self, a: np.ndarray, b: np.ndarray, adjoint_a: bool = False, adjoint_b: bool = False
    ) -> np.ndarray:
        return (dagger(a) if adjoint_a else a) @ (dagger(b) if adjoint_b else b)

    def inner(self, a: np.ndarray, b: np.ndarray) -> complex:
        return np.vdot(a, b).item()

    def window(self, array: np.ndarray, rows: slice, columns: slice) -> np.ndarray:
        return array[..., rows, columns]

    def assemble(
        self, count: int, heights: Sequence[int], widths: Sequence[int], pieces: Sequence[Piece], dtype: Any
    ) -> np.ndarray:
        return assemble(np, count, heights, widths, pieces, dtype)

    def eigh(self, stack: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        order = stack.shape[-1]
        if order > 32_766 and order > self.max_eigh:
            raise DeviceError(f"this NumPy has a 32-bit LAPACK, which cannot diagonalize order {order}")
        eigh = _single_eigh if stack.dtype == np.float32 and order in _SINGLE_ORDERS else np.linalg.eigh
        try:
            values, vectors = (
                eigh(stack[0]) if order != 1 else (stack[0, 0].real, np.ones((1, 1), stack.dtype))
            )
        except np.linalg.LinAlgError as error:
            raise DeviceError(f"eigh failed at order {order}: {error}") from error
        if not math.isfinite(sum(values.tolist())):
            raise DeviceError(f"eigh returned NaN at order {order}")
        return values, vectors

    def free_memory(self) -> None:
        return None

    def synchronize(self, *arrays: np.ndarray) -> None:
        return None
