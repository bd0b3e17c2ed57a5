"""Blocks as SciPy's sparse matrices."""

from erm_backends.sparse.backend import SparseBackend

__all__ = ["SparseBackend"]
