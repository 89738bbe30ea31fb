"""The iterative solver's loops. A batch of vectors is (N, w), so that one pass over a sparse
matrix serves them all, with SIMD across the batch."""

import numpy as np

from skmixed.compiled.decorators import inline_step, kernel, summing_step
from skmixed.core.typing import Floats, Ints


@inline_step
def _subtract_columns(
    starts: Ints, tails: Ints, rows: Ints, factor: Floats, x: Floats, out: Floats, width: int
) -> None:
    total, skipped = np.empty(width), np.uint64(len(tails))
    for j in range(len(tails)):
        first, end = np.uint64(tails[j]), np.uint64(starts[j + 1])
        own, values, odd = rows[first:end], factor[first:end], np.int64(end - first) % 4
        for c in range(width):
            total[c] = 0.0
        for p in range(odd):
            row, value = own[p] - skipped, values[p]
            for c in range(width):
                total[c] += value * x[row, c]
        for p in range(odd, len(own), 4):  # four rows at once wait less for memory
            a, b, d, e = own[p], own[p + 1], own[p + 2], own[p + 3]
            va, vb, vd, ve = values[p], values[p + 1], values[p + 2], values[p + 3]
            for c in range(width):
                half = va * x[a - skipped, c] + vb * x[b - skipped, c]
                total[c] += half + (vd * x[d - skipped, c] + ve * x[e - skipped, c])
        pivot = factor[starts[j]]
        for p in range(len(own)):
            row, value = own[p] - skipped, values[p] * pivot
            for c in range(width):
                out[row, c] -= value * total[c]


@kernel
def subtract_eliminated(
    starts: Ints, tails: Ints, rows: Ints, factor: Floats, x: Floats, out: Floats
) -> None:
    """out −= L D L' x, for the entries of the first columns of L from their `tails` on."""
    if x.shape[1] == 1:  # with a constant width, the innermost loops vanish
        _subtract_columns(starts, tails, rows, factor, x, out, 1)
    else:
        _subtract_columns(starts, tails, rows, factor, x, out, x.shape[1])


@kernel
def add_symmetric(first: Ints, second: Ints, values: Floats, x: Floats, out: Floats) -> None:
    """out += (A + A')x, where A has these values at (first, second)."""
    for p in range(len(values)):
        i, j, value = first[p], second[p], values[p]
        for c in range(x.shape[1]):
            out[i, c] += value * x[j, c]
        for c in range(x.shape[1]):
            out[j, c] += value * x[i, c]


@kernel
def substitute(starts: Ints, rows: Ints, factor: Floats, forward: bool, x: Floats) -> None:
    """x ← L⁻¹x, or on the way back L'⁻¹x, where x has only the last of L's rows."""
    size = len(x)
    skipped = len(starts) - 1 - size
    for step in range(size):
        j = np.uint64(step if forward else size - 1 - step)
        own = starts[skipped + np.int64(j) :]
        for p in range(np.uint64(own[0] + 1), np.uint64(own[1])):
            row, value = np.uint64(rows[p] - skipped), factor[p]
            target, source = (row, j) if forward else (j, row)
            for c in range(x.shape[1]):
                x[target, c] -= value * x[source, c]


@summing_step
def _crossed(left: Floats, right: Floats, i: int, j: int) -> float:
    total = 0.0
    for c in range(left.shape[1]):
        total += left[i, c] * right[j, c] + left[j, c] * right[i, c]
    return total


@kernel
def add_products(first: Ints, second: Ints, left: Floats, right: Floats, out: Floats) -> None:
    """out += the entries (first, second) of the symmetric part of left·right'."""
    for p in range(len(out)):
        out[p] += _crossed(left, right, first[p], second[p]) / 2
