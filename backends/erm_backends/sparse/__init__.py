"""Blocks as SciPy's sparse matrices."""
