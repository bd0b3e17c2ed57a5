"""The automatic order of sites against each named order that differs from it. On chains none does."""

from bench.case import Case, Comparison
from bench.cases import counting, sectors, solves

_SOLVES = {
    case.name: case
    for topic in (solves, sectors, counting)
    for group in topic.GROUPS.values()
    for case in group
}

_OTHER_ORDERS = {
    "snake": (
        "auto-4x4 exact-5x5 auto-6x6 exact-4x12 auto-4x40 exact-ising-6x6 dense-4x12 dense-6x6 dense-4x40 "
        "exact-kagome-4x3 count-open-8x8 count-open-12x12 count-honeycomb-10x10 count-hard-squares-20x20 "
        "count-toric-10x10x10 count-haah-8"
    ),
    "natural": "exact-kagome-4x3 count-ice-8x8 count-toric-10x10x10",
}

_SECOND_ROUTES = [f"exact-{size}" for size in ("7x7", "8x8", "9x9", "10x10")]
"""These are counted row by row in any case, to confirm g."""


def _in_order(case: Case, order: str) -> Case:
    """A bad order can take very long, so it is ended as a peer is."""
    return Case(
        f"{case.name}-{order}",
        f"{case.title}, `--order {order}`",
        (*case.command, "--order", order),
        {"degeneracy": case.expect.get("degeneracy")},
        limit=case.limit if case.any_backend else 15,
        peer=True,
    )


def _comparison(name: str, order: str) -> Comparison:
    return Comparison(
        f"`{name}`: the automatic order over `--order {order}`",
        (name, f"{name}-{order}"),
        lambda automatic, named: automatic.units / named.units,
        most=1.1,
    )


_PAIRS = [(name, order) for order, names in _OTHER_ORDERS.items() for name in names.split()]

GROUPS = {"Named orders of sites": [_in_order(_SOLVES[name], order) for name, order in _PAIRS]}
COMPARISONS = [_comparison(*pair) for pair in (*_PAIRS, *((name, "natural") for name in _SECOND_ROUTES))]
