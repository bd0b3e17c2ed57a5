"""The reference backend."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np

from erm_backends.contraction import expression
from erm_backends.interface import DeviceError, Piece


def _adjoint(array: np.ndarray) -> np.ndarray:
    return array.swapaxes(-1, -2).conj() if array.dtype.kind == "c" else array.swapaxes(-1, -2)


def _lapack_is_64_bit() -> bool:
    return bool(getattr(getattr(np.linalg, "_umath_linalg", None), "_ilp64", False))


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
        return (_adjoint(a) if adjoint_a else a) @ (_adjoint(b) if adjoint_b else b)

    def einsum(self, subscripts: str, *operands: np.ndarray) -> np.ndarray:
        return np.asarray(expression(subscripts, *(x.shape for x in operands))(*operands, backend="numpy"))

    def window(self, array: np.ndarray, rows: slice, columns: slice) -> np.ndarray:
        return array[..., rows, columns]

    def assemble(
        self, count: int, heights: Sequence[int], widths: Sequence[int], pieces: Sequence[Piece], dtype: Any
    ) -> np.ndarray:
        tops, lefts = [0, *accumulate(heights)], [0, *accumulate(widths)]
        out = np.zeros((count, tops[-1], lefts[-1]), dtype)
        single = out.real.itemsize == 4
        written = set()
        for row, column, weights, stack, adjoint in pieces:
            cell = out[:, tops[row] : tops[row + 1], lefts[column] : lefts[column + 1]]
            if single:
                weights = weights.astype(dtype)
            if stack is None:
                diagonal = np.einsum("cii->ci", cell)
                diagonal += weights
            elif len(stack) > 1:
                mixed = (weights.conj() if adjoint else weights) @ stack.reshape(len(stack), -1)
                mixed = mixed.reshape(count, *stack.shape[1:])
                cell += _adjoint(mixed) if adjoint else mixed
            elif (row, column) in written:
                cell += weights[:, :, None] * (_adjoint(stack) if adjoint else stack)
            else:
                np.multiply(weights[:, :, None], _adjoint(stack) if adjoint else stack, out=cell)
            written.add((row, column))
        return out

    def eigh(self, stack: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        order = stack.shape[-1]
        if order > 32_766 and order > self.max_eigh:
            raise DeviceError(f"this NumPy has a 32-bit LAPACK, which cannot diagonalize order {order}")
        try:
            values, vectors = np.linalg.eigh(stack[0])
        except np.linalg.LinAlgError as error:
            raise DeviceError(f"eigh failed at order {order}: {error}") from error
        if not np.isfinite(values).all():
            raise DeviceError(f"eigh returned NaN at order {order}")
        return values, vectors

    def free_memory(self) -> None:
        return None

    def synchronize(self, *arrays: np.ndarray) -> None:
        return None
