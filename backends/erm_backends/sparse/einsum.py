"""Contractions of tensors given by their non-zero entries, each pair as one sparse matrix product."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from erm_backends.contraction import expression


class Entries(NamedTuple):
    """A tensor as a list of values, with their index along each label. Repeated positions add up."""

    indices: dict[str, np.ndarray]
    values: np.ndarray


def contract(
    operands: Sequence[Entries], terms: Sequence[str], output: str, sizes: dict[str, int]
) -> Entries:
    """The entries of the result. Labels other than those of `output` may remain, and are to be summed."""
    shapes = [tuple(sizes[label] for label in term) for term in terms]
    pending = list(operands)
    for positions, *_ in expression(f"{','.join(terms)}->{output}", *shapes).contraction_list:
        result, *factors = [pending.pop(position) for position in sorted(positions, reverse=True)]
        while factors:
            factor = factors.pop()
            needed = set(output).union(*(other.indices for other in pending + factors))
            result = _pair(result, factor, needed, sizes)
        pending.append(result)
    return pending[0]


def _number(
    indices: dict[str, np.ndarray], length: int, sizes: dict[str, int]
) -> tuple[np.ndarray, np.ndarray]:
    """Number the combinations of indices that occur: an entry that has each, and each entry's number."""
    key = np.zeros(length, np.int64)
    if indices:
        key += np.ravel_multi_index(tuple(indices.values()), [sizes[label] for label in indices])
    _, example, number = np.unique(key, return_index=True, return_inverse=True)
    return example, number


def _pair(a: Entries, b: Entries, needed: set[str], sizes: dict[str, int]) -> Entries:
    # A batch label is both in the rows and in the inner index, which makes the left factor block diagonal.
    left = {label: index for label, index in a.indices.items() if label in needed}
    right = {label: index for label, index in b.indices.items() if label in needed and label not in left}
    shared = {
        label: np.concatenate([index, b.indices[label]])
        for label, index in a.indices.items()
        if label in b.indices
    }
    split = len(a.values)
    row_entries, rows = _number(left, split, sizes)
    column_entries, columns = _number(right, len(b.values), sizes)
    inner_entries, inner = _number(shared, split + len(b.values), sizes)
    first = csr_array((a.values, (rows, inner[:split])), shape=(len(row_entries), len(inner_entries)))
    second = csr_array((b.values, (inner[split:], columns)), shape=(len(inner_entries), len(column_entries)))
    product = (first @ second).tocoo()
    indices = {label: index[row_entries[product.row]] for label, index in left.items()}
    indices |= {label: index[column_entries[product.col]] for label, index in right.items()}
    return Entries(indices, product.data)
