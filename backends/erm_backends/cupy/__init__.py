"""CUDA devices through CuPy."""
