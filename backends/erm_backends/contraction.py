"""Contraction orders from opt_einsum, planned once for each set of shapes."""

from functools import lru_cache

Shape = tuple[int, ...]


def left_first(subscripts: str, *shapes: Shape) -> bool:
    """Whether the cheapest order of a contraction of three operands begins with the first two."""
    return _first_pair(subscripts, *[tuple(map(_rounded, shape)) for shape in shapes]) == {0, 1}


@lru_cache(maxsize=4096)
def _first_pair(subscripts: str, *shapes: Shape) -> frozenset[int]:
    import opt_einsum

    path, _ = opt_einsum.contract_path(subscripts, *shapes, shapes=True, optimize="optimal")
    return frozenset(path[0])


def _rounded(size: int) -> int:
    """Planning takes as long as a product of order 100, so small shapes share their plans."""
    return size if size > 128 else 1 << (size - 1).bit_length()
