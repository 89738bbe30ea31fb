"""Sums over long columns, by group or in all, without temporary copies of the columns."""

import numpy as np

from skmixed.compiled.decorators import kernel
from skmixed.core.typing import Floats, Ints

BLOCK = 4096  # rows that stay in the cache


@kernel
def _add_by_group(columns: Floats, weights: Floats, groups: Ints, out: Floats) -> None:
    last = len(columns) - 1
    for j in range(0, len(columns), 2):  # two at once: a sum waits for its group's previous row
        first, second, paired = columns[j], columns[min(j + 1, last)], 1.0 * (j < last)
        upper, lower = out[j], out[min(j + 1, last)]
        for i in range(len(weights)):
            upper[groups[i]] += weights[i] * first[i]
            lower[groups[i]] += weights[i] * second[i] * paired


def sums_by_group(X: Floats, weights: Floats, groups: Ints, n_groups: int) -> Floats:
    """Σ weight·x over each group's rows, shaped (k, n_groups). X is best stored by column."""
    out = np.zeros((X.shape[1], n_groups))
    _add_by_group(np.ascontiguousarray(X.T), weights, groups.astype(np.uint32, copy=False), out)
    return out


@kernel
def _add_to_rows(values: Floats, weights: Floats, groups: Ints, out: Floats) -> None:
    for j in range(len(out)):
        column, own = out[j], values[j]
        for i in range(len(weights)):
            column[i] += weights[i] * own[groups[i]]


def add_group_values(X: Floats, Z: Floats, groups: Ints, values: Floats) -> None:
    """Adds z'values[..., group] to each row of X, stored by column. `values` is (q, k, G)."""
    for z, own in zip(Z.T, values, strict=True):
        _add_to_rows(
            np.ascontiguousarray(own),
            np.ascontiguousarray(z),
            groups.astype(np.uint32, copy=False),
            X.T,
        )


def weighted_products(X: Floats, weights: Floats, Y: Floats) -> Floats:
    """X'·diag(weights)·Y."""
    total = np.zeros((X.shape[1], Y.shape[1]))
    for start in range(0, len(X), BLOCK):
        block = slice(start, start + BLOCK)
        total += (X[block].T * weights[block]) @ Y[block]
    return total
