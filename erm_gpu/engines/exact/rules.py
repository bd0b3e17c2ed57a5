"""From the exact engine's rewriting rules to an MPS in floating point, which is not yet orthonormal."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from erm_gpu.engines.exact import charges as word_charges
from erm_gpu.engines.exact.primes import Ring
from erm_gpu.engines.exact.recognise import lengths
from erm_gpu.engines.exact.rows import identity
from erm_gpu.errors import AmbiguousRankError
from erm_gpu.mps.open_mps import OpenMPS
from erm_gpu.mps.structure import join
from erm_gpu.plan.plan import Plan
from erm_gpu.symmetry.groups import Irrep


class _Entries(NamedTuple):
    """One T, restricted to the words that the selected states use. Those are numbered by charge."""

    left: np.ndarray
    state: np.ndarray
    right: np.ndarray
    values: np.ndarray
    sizes: dict[Irrep, int]


@dataclass(frozen=True, eq=False)
class RewriteRules:
    plan: Plan
    rules: Sequence[Mapping[str, np.ndarray]]
    """T_l for each step, as `rows.solved` makes it; empty if every word stays."""
    ring: Ring
    scaling: str

    @property
    def is_classical(self) -> bool:
        """Whether no word is ever rewritten, so that the ground states are the words themselves."""
        return all(not rule or len(rule["columns"]) == len(rule["words"]) for rule in self.rules)

    def mps(self, wanted: Collection[Irrep]) -> OpenMPS:
        """The words of these charges. Each basis vector has about the norm 1, and blocks may be sparse."""
        symmetry, order = self.plan.symmetry.abelian, self.plan.order
        structures, isometries = [], []
        sizes: Mapping[Irrep, int] = {symmetry.group.trivial: 1}
        log_norms, classical = np.zeros(1), self.is_classical
        for site, entries in zip(order, self._support(wanted)):
            structure = join(symmetry.group, sizes, symmetry.sites[site]).keeping(entries.sizes)
            logs = log_norms[entries.left] + np.log(np.abs(entries.values))
            logs += np.log(lengths(self.scaling, len(structure.site)))[entries.state]
            log_norms = np.full(sum(entries.sizes.values()), -np.inf)
            np.logaddexp.at(log_norms, entries.right, 2 * logs)
            log_norms /= 2
            values = np.sign(entries.values) * np.exp(logs - log_norms[entries.right])
            isometries.append(_blocks(structure, sizes, entries._replace(values=values), classical))
            structures.append(structure)
            sizes = structure.sizes
        return OpenMPS(symmetry, order, structures, isometries, np.dtype(float))

    def _support(self, wanted: Collection[Irrep]) -> list[_Entries]:
        group, sites = self.plan.symmetry.group, [self.plan.symmetry.sites[site] for site in self.plan.order]
        charges, counts = np.zeros((1, len(group.abelian.moduli)), np.int64), []
        for site, rule in zip(sites, self.rules):
            counts.append(len(charges))
            charges = word_charges.extended(group, charges, site)
            charges = charges[rule["words"]] if rule else charges
        distinct, number = word_charges.classes(charges)
        used = np.flatnonzero(np.array([tuple(charge) in wanted for charge in distinct.tolist()])[number])
        count, charges = len(charges), charges[used]
        position, charges, sizes = _by_charge(used, charges, count)
        found: list[_Entries] = []
        lifted: dict[int, float] = {}
        for site, rule, count in zip(sites[::-1], self.rules[::-1], counts[::-1]):
            table = word_charges.site_table(group, site)
            rule = rule or identity(self.ring, count * len(table))
            right = position[rule["columns"]]
            kept = np.flatnonzero(right >= 0)
            kept = kept[np.argsort(right[kept], kind="stable")]
            left, state = np.divmod(np.searchsorted(rule["starts"], kept, side="right") - 1, len(table))
            used, example = np.unique(left, return_index=True)
            before = word_charges.reduced(group, charges[right[kept[example]]] - table[state[example]])
            values = self._lift(rule["values"][kept], lifted)
            position, charges, left_sizes = _by_charge(used, before, count)
            found.append(_Entries(position[left], state, right[kept], values, sizes))
            sizes = left_sizes
        return found[::-1]

    def _lift(self, residues: np.ndarray, known: dict[int, float]) -> np.ndarray:
        distinct, index = np.unique(residues, return_inverse=True)
        for residue in distinct.tolist():
            if residue not in known:
                fraction = self.ring.lift(residue)
                if fraction is None:
                    raise AmbiguousRankError("The exact coefficients are not small real fractions.")
                known[residue] = float(fraction)
        return np.array([known[residue] for residue in distinct.tolist()])[index]


def _by_charge(
    used: np.ndarray, charges: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray, dict[Irrep, int]]:
    """New numbers for `count` words (-1 if unused), the charges in that order, and the size of each."""
    distinct, number = word_charges.classes(charges)
    order = np.argsort(number, kind="stable")
    position = np.full(count, -1)
    position[used[order]] = np.arange(len(used))
    return position, charges[order], dict(zip(map(tuple, distinct.tolist()), np.bincount(number).tolist()))


def _blocks(
    structure: Any, left: Mapping[Irrep, int], entries: _Entries, always_sparse: bool
) -> dict[Irrep, Any]:
    from scipy.sparse import csr_array

    first = dict(zip(left, np.cumsum([0, *left.values()])))
    blocks, start = {}, 0
    for irrep, size in structure.sizes.items():
        span = slice(*np.searchsorted(entries.right, [start, start + size]))
        shift = np.zeros(len(structure.site), np.int64)
        for slot, (previous, state) in enumerate(structure.slots[irrep]):
            shift[state] = structure.rows(irrep, slot).start - first[previous]
        places = entries.left[span] + shift[entries.state[span]], entries.right[span] - start
        shape = sum(structure.heights[irrep]), size
        if always_sparse or shape[0] * shape[1] > 1 << 12:
            blocks[irrep] = csr_array((entries.values[span], places), shape)
        else:
            blocks[irrep] = np.zeros(shape)
            blocks[irrep][places] = entries.values[span]
        start += size
    return blocks
