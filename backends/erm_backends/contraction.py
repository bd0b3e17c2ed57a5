"""Contraction orders from opt_einsum, planned once for each set of shapes."""

from functools import lru_cache

Shape = tuple[int, ...]


@lru_cache(maxsize=4096)
def first_pair(subscripts: str, *shapes: Shape) -> frozenset[int]:
    """The two operands that the cheapest order multiplies first."""
    import opt_einsum

    path, _ = opt_einsum.contract_path(subscripts, *shapes, shapes=True, optimize="optimal")
    return frozenset(path[0])
