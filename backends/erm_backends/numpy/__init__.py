"""The reference backend, on the host."""
