"""Contraction orders from opt_einsum, planned once for each set of shapes."""

from functools import lru_cache
from typing import Any

Shape = tuple[int, ...]


@lru_cache(maxsize=4096)
def expression(subscripts: str, *shapes: Shape) -> Any:
    """A reusable contraction; call it with the operands and `backend=` the array library's name."""
    import opt_einsum

    return opt_einsum.contract_expression(subscripts, *shapes)


@lru_cache(maxsize=4096)
def first_pair(subscripts: str, *shapes: Shape) -> frozenset[int]:
    """The two operands that the cheapest order multiplies first."""
    import opt_einsum

    path, _ = opt_einsum.contract_path(subscripts, *shapes, shapes=True, optimize="optimal")
    return frozenset(path[0])
