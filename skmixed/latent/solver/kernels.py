"""The loops over rows and over sparse columns. `pattern.py` describes the storage.

The sparse columns hold L D L', with D in place of L's unit diagonal. Loops over the rows of the
data are innermost, since a row has too few effects to fill a loop of its own.
"""

import numpy as np

from skmixed.compiled.decorators import kernel
from skmixed.core.typing import Floats, Ints

# Neighbouring rows often add to one place, and each would wait for the last. Sums therefore walk
# through this many distant parts of the data at once.
_LANES = 4


@kernel
def assemble(cells: Ints, slots: Ints, Z: Floats, weights: Floats, store: Floats) -> None:
    """store += Z'WZ, for Z given as (Q, n)."""
    n_rows, stride = np.uint64(len(cells)), len(cells) // _LANES + 1
    for a in range(len(Z)):
        for b in range(a + 1):
            own, first, second = slots[a * (a + 1) // 2 + b], Z[a], Z[b]
            for start in range(stride):
                for lane in range(_LANES):
                    i = np.uint64(start + lane * stride)
                    if i < n_rows:
                        store[own[cells[i]]] += weights[i] * first[i] * second[i]


@kernel
def eliminate(starts: Ints, rows: Ints, n_dense: int, store: Floats) -> None:
    """Factor the sparse columns, which leaves their Schur complement in the dense part. Fill below
    a column's last row is dropped, which happens only in the remainder of an iterative solver."""
    n_sparse, one = len(starts) - 1, np.uint64(1)
    for j in range(n_sparse):
        first, end = np.uint64(starts[j]), np.uint64(starts[j + 1])
        inverse = 1.0 / store[first]
        for p in range(first + one, end):
            column, ratio = rows[p], store[p] * inverse
            if column < n_sparse:
                slot, last = np.uint64(starts[column]), rows[starts[column + 1] - 1]
                for t in range(p, end):
                    if rows[t] > last:
                        break
                    while rows[slot] != rows[t]:
                        slot += one
                    store[slot] -= ratio * store[t]
            else:
                base = np.uint64(len(rows) + (column - n_sparse) * n_dense - n_sparse)
                for t in range(p, end):
                    store[base + rows[t]] -= ratio * store[t]
            store[p] = ratio


@kernel
def invert(starts: Ints, rows: Ints, n_dense: int, factor: Floats, inverse: Floats) -> None:
    """The entries of H⁻¹ on the factor's pattern, by Takahashi's recurrence. `inverse` starts
    with zeros in the sparse part and H⁻¹ in the dense part."""
    n_sparse, one = len(starts) - 1, np.uint64(1)
    for j in range(n_sparse - 1, -1, -1):
        first, end = np.uint64(starts[j]), np.uint64(starts[j + 1])
        diagonal = 1.0 / factor[first]
        for p in range(first + one, end):
            column, own = rows[p], factor[p]
            if column < n_sparse:
                slot, last = np.uint64(starts[column]), rows[starts[column + 1] - 1]
                total = inverse[slot] * own
                for t in range(p + one, end):
                    if rows[t] > last:
                        break
                    while rows[slot] != rows[t]:
                        slot += one
                    total += inverse[slot] * factor[t]
                    inverse[t] -= inverse[slot] * own
            else:
                base = np.uint64(len(rows) + (column - n_sparse) * n_dense - n_sparse)
                total = inverse[base + column] * own
                for t in range(p + one, end):
                    entry = inverse[base + rows[t]]
                    total += entry * factor[t]
                    inverse[t] -= entry * own
            inverse[p] -= total
            diagonal -= own * inverse[p]
        inverse[first] = diagonal


@kernel
def substitute(starts: Ints, rows: Ints, factor: Floats, forward: bool, vectors: Floats) -> None:
    """Over the sparse columns, each vector v ← L⁻¹v, or on the way back L'⁻¹D⁻¹v."""
    n_sparse, one = np.uint64(len(starts) - 1), np.uint64(1)
    for c in range(len(vectors)):
        vector = vectors[c]
        for step in range(n_sparse):
            j = step if forward else n_sparse - one - step
            first, end, value = np.uint64(starts[j]), np.uint64(starts[j + one]), vector[j]
            if forward:
                for p in range(first + one, end):
                    vector[rows[p]] -= factor[p] * value
            else:
                value /= factor[first]
                for p in range(first + one, end):
                    value -= factor[p] * vector[rows[p]]
                vector[j] = value


@kernel
def add_to_effects(places: Ints, Z: Floats, columns: Floats, out: Floats) -> None:
    """out (w, N) += Z' times each of the columns (w, n)."""
    n_rows, stride = np.uint64(Z.shape[1]), Z.shape[1] // _LANES + 1
    for c in range(len(columns)):
        for a in range(len(Z)):
            own, z, column, total = places[a], Z[a], columns[c], out[c]
            for start in range(stride):
                for lane in range(_LANES):
                    i = np.uint64(start + lane * stride)
                    if i < n_rows:
                        total[own[i]] += z[i] * column[i]


@kernel
def add_to_rows(places: Ints, Z: Floats, vectors: Floats, out: Floats) -> None:
    """out (w, n) += Z times each of the vectors (w, N)."""
    for c in range(len(vectors)):
        for a in range(len(Z)):
            own, z, vector, total = places[a], Z[a], vectors[c], out[c]
            for i in range(len(own)):
                total[i] += z[i] * vector[own[i]]


@kernel
def multiply_rows(cells: Ints, slots: Ints, Z: Floats, inverse: Floats, out: Floats) -> None:
    """out[:, i] += C z, for row i's z and the block C of H⁻¹ among its effects."""
    for a in range(len(Z)):
        for b in range(len(Z)):
            pair = a * (a + 1) // 2 + b if a > b else b * (b + 1) // 2 + a
            own, z, total = slots[pair], Z[b], out[a]
            for i in range(len(cells)):
                total[i] += inverse[own[cells[i]]] * z[i]
