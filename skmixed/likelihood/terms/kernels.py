"""The loops over rows and over sparse columns. `pattern.py` describes the storage.

The sparse columns hold L D L', with D in place of L's unit diagonal.
"""

import numpy as np

from skmixed.compiled.decorators import kernel
from skmixed.core.typing import Floats, Ints


@kernel
def assemble(cells: Ints, slots: Ints, Z: Floats, weights: Floats, store: Floats) -> None:
    """store += Z'WZ."""
    for i in range(len(cells)):
        cell, pair = cells[i], 0
        for a in range(Z.shape[1]):
            weighted = weights[i] * Z[i, a]
            for b in range(a + 1):
                store[slots[cell, pair]] += weighted * Z[i, b]
                pair += 1


@kernel
def eliminate(starts: Ints, rows: Ints, n_dense: int, store: Floats) -> None:
    """Factor the sparse columns, which leaves their Schur complement in the dense part."""
    n_sparse, one = len(starts) - 1, np.uint64(1)
    for j in range(n_sparse):
        first, end = np.uint64(starts[j]), np.uint64(starts[j + 1])
        inverse = 1.0 / store[first]
        for p in range(first + one, end):
            column, ratio = rows[p], store[p] * inverse
            if column < n_sparse:
                slot = np.uint64(starts[column])
                for t in range(p, end):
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
                slot = np.uint64(starts[column])
                total = inverse[slot] * own
                for t in range(p + one, end):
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
def substitute(starts: Ints, rows: Ints, factor: Floats, forward: bool, right: Floats) -> None:
    """Over the sparse columns, right ← L⁻¹ right, or on the way back L'⁻¹ D⁻¹ right."""
    n_sparse, width, one = len(starts) - 1, right.shape[1], np.uint64(1)
    for step in range(n_sparse):
        j = np.uint64(step if forward else n_sparse - 1 - step)
        first, end = np.uint64(starts[j]), np.uint64(starts[j + one])
        for c in range(width):
            value = right[j, c]
            if forward:
                for p in range(first + one, end):
                    right[rows[p], c] -= factor[p] * value
            else:
                value /= factor[first]
                for p in range(first + one, end):
                    value -= factor[p] * right[rows[p], c]
                right[j, c] = value


@kernel
def add_to_effects(
    cells: Ints, effects: Ints, Z: Floats, weights: Floats, columns: Floats, out: Floats
) -> None:
    """out (N, w) += Z'W columns', for columns (w, n)."""
    for i in range(len(cells)):
        for a in range(Z.shape[1]):
            place, weighted = effects[cells[i], a], weights[i] * Z[i, a]
            for c in range(len(columns)):
                out[place, c] += weighted * columns[c, i]


@kernel
def add_to_rows(cells: Ints, effects: Ints, Z: Floats, values: Floats, out: Floats) -> None:
    """out (w, n) += (Z values)', for values (N, w)."""
    for i in range(len(cells)):
        for a in range(Z.shape[1]):
            place, z = effects[cells[i], a], Z[i, a]
            for c in range(len(out)):
                out[c, i] += z * values[place, c]


@kernel
def multiply_rows(cells: Ints, slots: Ints, Z: Floats, inverse: Floats, out: Floats) -> None:
    """out[i] ← C z, for row i's z and the block C of H⁻¹ among its effects."""
    for i in range(len(cells)):
        cell, pair = cells[i], 0
        for a in range(Z.shape[1]):
            total = 0.0
            for b in range(a):
                entry = inverse[slots[cell, pair + b]]
                total += entry * Z[i, b]
                out[i, b] += entry * Z[i, a]
            out[i, a] = total + inverse[slots[cell, pair + a]] * Z[i, a]
            pair += a + 1
