"""The block structure of one step."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial

from erm_gpu.plan.plan import Plan
from erm_gpu.symmetry.groups import Group, Irrep
from erm_gpu.symmetry.symmetry import Multiplets, Symmetry

Sizes = Mapping[Irrep, int]
"""A basis: how many multiplets of each irrep it has."""

Slots = tuple[tuple[Irrep, int], ...]
"""The pairs (irrep of the previous basis, multiplet of the site) that couple to one irrep."""

_LARGE = 200


@dataclass(frozen=True, eq=False)
class BlockStructure:
    """T_l has one block for each irrep J of `sizes`: `heights[J]` rows for its `slots[J]`, in turn."""

    group: Group
    site: Multiplets
    slots: Mapping[Irrep, Slots]
    heights: Mapping[Irrep, tuple[int, ...]]
    sizes: Sizes
    _elements: dict[tuple[Irrep, bool], int] = field(default_factory=dict, repr=False)

    def keeping(self, sizes: Sizes) -> "BlockStructure":
        """The structure once the kernel is known."""
        kept = {irrep: size for irrep, size in sorted(sizes.items()) if size}
        return BlockStructure(self.group, self.site, self.slots, self.heights, kept)

    def rows(self, irrep: Irrep, slot: int) -> slice:
        start = sum(self.heights[irrep][:slot])
        return slice(start, start + self.heights[irrep][slot])

    def elements(self, rank: Irrep, half: bool) -> int:
        """How many numbers an operator of `rank` has in the basis after T, in all blocks or with j' >= j."""
        if (rank, half) not in self._elements:
            self._elements[rank, half] = sum(
                size * self.sizes.get(bra, 0)
                for ket, size in self.sizes.items()
                for bra in self.group.fuse(ket, rank)
                if not half or bra >= ket
            )
        return self._elements[rank, half]

    @cached_property
    def h(self) -> int:
        return sum([self.group.dimension(irrep) * sum(rows) for irrep, rows in self.heights.items()])

    @cached_property
    def largest(self) -> int:
        """The order of the largest block of γ."""
        return max(map(sum, self.heights.values()), default=0)

    @property
    def is_large(self) -> bool:
        """Whether its products take longer than the Python around them."""
        return self.largest > _LARGE

    @property
    def entries(self) -> int:
        """How many numbers T has, with every block written out."""
        return sum([size * sum(self.heights[irrep]) for irrep, size in self.sizes.items()])


def join(
    group: Group, left: Sizes, site: Multiplets, keeps: Callable[[Irrep], bool] | None = None
) -> BlockStructure:
    """The basis `left` times a site: all of its blocks, or those that `keeps`."""
    found: dict[Irrep, list[tuple[Irrep, int]]] = {}
    for irrep in sorted(left):
        for s, multiplet in enumerate(site):
            for total in group.fuse(irrep, multiplet):
                found.setdefault(total, []).append((irrep, s))
    slots = {total: tuple(found[total]) for total in filter(keeps or (lambda _: True), sorted(found))}
    heights = {total: tuple([left[irrep] for irrep, _ in pairs]) for total, pairs in slots.items()}
    return BlockStructure(group, site, slots, heights, {total: sum(rows) for total, rows in heights.items()})


def join_step(plan: Plan, l: int, left: Sizes) -> BlockStructure:
    """The basis `left` times the site of step l, less the blocks that cannot reach the plan's sector."""
    keeps = None if plan.reach is None else partial(plan.reach.keeps, l)
    return join(plan.symmetry.group, left, plan.symmetry.sites[plan.order[l]], keeps)


def count_states(group: Group, sizes: Sizes) -> int:
    return sum(group.dimension(irrep) * size for irrep, size in sizes.items())


def structures_of(symmetry: Symmetry, order: Sequence[int], kept: Iterable[Sizes]) -> list[BlockStructure]:
    """The block structure of each of the first steps, from the multiplets that each keeps."""
    structures: list[BlockStructure] = []
    for site, sizes in zip(order, kept):
        structures.append(next_structure(symmetry, structures, site).keeping(sizes))
    return structures


def next_structure(symmetry: Symmetry, before: Sequence[BlockStructure], site: int) -> BlockStructure:
    """The step that adds `site` after the steps `before`, with every state kept."""
    left = before[-1].sizes if before else {symmetry.group.trivial: 1}
    return join(symmetry.group, left, symmetry.sites[site])
