"""The inner loop: map sparse rows through a site, and bring them to reduced echelon form.

The pivot of a row is its largest column. Rows arrive nearly in the order of their pivots, so one pass keeps
each row whose pivot is above all earlier ones, and substituting those rows into a later one needs no search.
The other rows are left over; they are sorted and passed in the same way until none remain. A last pass
substitutes the late pivots into the early rows.

Nothing is allocated here: the caller passes every buffer, and grows them if the result is `FULL`.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

DONE, FULL, UNLUCKY, STOPPED = range(4)

_TOUCHED = np.uint64(1 << 63)
_VALUE = np.uint64((1 << 63) - 1)
_ZERO = np.uint64(0)
_LENGTH_BITS = 26
_LENGTH = (1 << _LENGTH_BITS) - 1


def _compiled(function: Callable[..., Any]) -> Any:
    try:
        return numba.njit(nogil=True, cache=True, _nrt=False)(function)
    except RuntimeError:
        # Neither the package nor the user's cache folder can be written to.
        return numba.njit(nogil=True, _nrt=False)(function)


_inline = numba.njit(inline="always", _nrt=False)


@intrinsic
def _high_product(typing_context: Any, a: Any, b: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(builder.zext(arguments[0], wide), builder.zext(arguments[1], wide))
        return builder.trunc(builder.lshr(product, ir.Constant(wide, 64)), ir.IntType(64))

    return numba.uint64(numba.uint64, numba.uint64), generate


@_inline
def _multiply(a: Any, b: Any, n: Any, n_inverse: Any) -> Any:
    """Montgomery's product, a b / 2^64 mod n."""
    difference = _high_product(a, b) - _high_product(a * b * n_inverse, n)
    return min(difference, difference + n)


@_inline
def _inverse(value: Any, n: Any) -> Any:
    """By Euclid's algorithm; 0 if there is none."""
    a, b, x, y = np.int64(n), np.int64(value), np.int64(0), np.int64(1)
    while b:
        quotient = a // b
        a, b, x, y = b, a - quotient * b, y, x - quotient * y
    return np.uint64(x % np.int64(n)) if a == 1 else _ZERO


@_inline
def _add(column: Any, value: Any, count: Any, sums: Any, touched: Any, n: Any) -> Any:
    old = sums[np.uint64(column)]
    touched[np.uint64(count)] = column
    total = (old & _VALUE) + value
    sums[np.uint64(column)] = min(total, total - n) | _TOUCHED
    return count + (old == _ZERO)


@_inline
def _substitute(column: Any, value: Any, count: Any, state: Any) -> Any:
    """Add an entry to the sums; for a pivot column, add the rest of its row instead."""
    tails, columns, values, sums, touched, n, n_inverse = state
    tail = tails[np.uint64(column)]
    if tail == 0:
        return _add(column, value, count, sums, touched, n), 1
    start = tail >> _LENGTH_BITS
    for entry in range(start, start + (tail & _LENGTH)):
        product = _multiply(value, values[np.uint64(entry)], n, n_inverse)
        count = _add(columns[np.uint64(entry)], product, count, sums, touched, n)
    return count, 1 + (tail & _LENGTH)


@_inline
def _gather(count: Any, sums: Any, touched: Any) -> Any:
    """Drop the sums that cancelled; return how many remain, and their largest column."""
    kept, pivot = 0, -1
    for k in range(count):
        column = touched[np.uint64(k)]
        if sums[np.uint64(column)] == _TOUCHED:
            sums[np.uint64(column)] = _ZERO
        else:
            touched[np.uint64(kept)] = column
            kept += 1
            pivot = max(pivot, column)
    return kept, pivot


@_compiled
def reduce_rows(
    rows: Any, bits: Any, tensor: Any, dim: Any, new_bits: Any, isometry: Any, ring: Any,
    limit: Any, stop: Any, sums: Any, tails: Any, touched: Any, first: Any, inverses: Any,
    pool: Any, left: Any, queue: Any, out: Any,
) -> Any:  # fmt: skip
    """Return a status, the number of rows and entries written to `out`, and the multiplications done.

    `rows` and `out` are (pointers, columns, values), and a column is (word << bits | channel). `tensor` is
    (pointers by [channel, copy], site states, new channels, values): each row gives one row for each copy.
    `isometry` rewrites (word * dim + state) in new words; with no rows it is the identity.
    """
    row_starts, row_columns, row_values = rows
    tensor_starts, tensor_states, tensor_channels, tensor_values = tensor
    word_starts, words, word_values = isometry
    pool_columns, pool_values = pool
    left_columns, left_values = left
    out_starts, out_columns, out_values = out
    n, n_inverse, one, cube = ring[0], ring[1], ring[2], ring[3]
    with_pool = tails, pool_columns, pool_values, sums, touched, n, n_inverse
    with_out = tails, out_columns, out_values, sums, touched, n, n_inverse
    height, copies = len(row_starts) - 1, (len(tensor_starts) - 1) >> bits
    # The left-over rows of one pass are read from one half of their buffers while the next fill the other.
    half, half_queue = len(left_columns) // 2, len(queue) // 2
    pooled, work = 1, 0
    side, low, high = 0, 0, -1
    group, group_end, row, copy, waiting = 0, 0, 0, copies - 1, 0
    fresh = True
    while fresh or low <= high:
        top, at, queued = -1, side * half, side * half_queue + 1
        column_now, column_end = low - 1, high
        low, high = len(sums), -1
        while True:
            count = 0
            if fresh:
                # All copies of the rows of one word come before the next word, as their pivots do.
                if row == group_end:
                    copy += 1
                    if copy == copies:
                        if group_end == height:
                            break
                        copy, group = 0, group_end
                        word = row_columns[row_starts[group]] >> bits
                        while group_end < height and row_columns[row_starts[group_end]] >> bits == word:
                            group_end += 1
                    row = group
                for entry in range(row_starts[row], row_starts[row + 1]):
                    column, value = np.int64(row_columns[np.uint64(entry)]), row_values[np.uint64(entry)]
                    place = np.uint64((column & ((1 << bits) - 1)) * copies + copy)
                    for k in range(tensor_starts[place], tensor_starts[place + np.uint64(1)]):
                        factor, channel = tensor_values[np.uint64(k)], tensor_channels[np.uint64(k)]
                        scaled = value if factor == one else _multiply(value, factor, n, n_inverse)
                        old = (column >> bits) * dim + tensor_states[np.uint64(k)]
                        if len(word_starts) == 0:
                            count, done = _substitute(old << new_bits | channel, scaled, count, with_pool)
                            work += done
                            continue
                        for j in range(word_starts[np.uint64(old)], word_starts[np.uint64(old + 1)]):
                            product = _multiply(scaled, word_values[np.uint64(j)], n, n_inverse)
                            new = np.int64(words[np.uint64(j)]) << new_bits | channel
                            count, done = _substitute(new, product, count, with_pool)
                            work += done
                row += 1
            else:
                while waiting == 0 and column_now < column_end:
                    column_now += 1
                    waiting = first[1 - side, column_now]
                    first[1 - side, column_now] = 0
                if waiting == 0:
                    break
                for entry in range(queue[waiting, 0], queue[waiting, 1]):
                    count, done = _substitute(
                        np.int64(left_columns[np.uint64(entry)]),
                        left_values[np.uint64(entry)],
                        count,
                        with_pool,
                    )
                    work += done
                waiting = queue[waiting, 2]
            count, pivot = _gather(count, sums, touched)
            if work > limit or stop[0]:
                return STOPPED, 0, 0, work
            if count == 0:
                continue
            if pivot > top:
                if pooled + count > len(pool_columns):
                    return FULL, 0, 0, work
                top, lead = pivot, sums[pivot] & _VALUE
                slot = (lead * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(52)
                if inverses[slot, 0] != lead:
                    inverse = _inverse(lead, n)
                    if inverse == _ZERO:
                        return UNLUCKY, 0, 0, work
                    inverses[slot, 0], inverses[slot, 1] = lead, n - _multiply(inverse, cube, n, n_inverse)
                tails[pivot] = pooled << _LENGTH_BITS | (count - 1)
                for k in range(count):
                    target = np.uint64(touched[k])
                    pool_columns[pooled] = target
                    pool_values[pooled] = _multiply(sums[target] & _VALUE, inverses[slot, 1], n, n_inverse)
                    pooled += touched[k] != pivot
                    sums[target] = _ZERO
            else:
                if at + count > (side + 1) * half or queued >= (side + 1) * half_queue:
                    return FULL, 0, 0, work
                queue[queued, 0], queue[queued, 1], queue[queued, 2] = (
                    at,
                    at + count,
                    first[side, pivot],
                )
                first[side, pivot] = queued
                queued += 1
                low, high = min(low, pivot), max(high, pivot)
                for k in range(count):
                    target = np.uint64(touched[k])
                    left_columns[at + k], left_values[at + k] = target, sums[target] & _VALUE
                    sums[target] = _ZERO
                at += count
        fresh, side = False, 1 - side

    written, entries = 0, 0
    for pivot in range(len(tails)):
        tail = tails[pivot]
        if tail == 0:
            continue
        count, start = 0, tail >> _LENGTH_BITS
        for entry in range(start, start + (tail & _LENGTH)):
            count, done = _substitute(
                np.int64(pool_columns[np.uint64(entry)]), pool_values[np.uint64(entry)], count, with_out
            )
            work += done
        count, _ = _gather(count, sums, touched)
        if work > limit or stop[0]:
            return STOPPED, 0, 0, work
        if entries + count + 1 > len(out_columns):
            return FULL, 0, 0, work
        out_starts[written] = entries
        out_columns[entries], out_values[entries] = pivot, n - one
        written, entries = written + 1, entries + 1
        tails[pivot] = entries << _LENGTH_BITS | count
        for k in range(count):
            target = np.uint64(touched[k])
            out_columns[entries + k], out_values[entries + k] = target, sums[target] & _VALUE
            sums[target] = _ZERO
        entries += count
    out_starts[written] = entries
    return DONE, written, entries, work
