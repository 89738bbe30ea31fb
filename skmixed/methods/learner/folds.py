"""Folds that keep groups whole, so that a learner cannot take a group's effect for its own."""

import numpy as np

from skmixed.core.rows import Rows
from skmixed.core.typing import Floats, Ints

# With fewer groups than this in a fold, the learners extrapolate, and their errors are unlike
# those of their mean. Such a factor gives the folds only if there is no other.
_AMPLE_GROUPS = 5


def groupings(rows: Rows) -> list[Ints]:
    """The codes of each way in which rows share an effect."""
    found = [term.levels for term in rows.terms if term.n_levels]
    found += [rows.series.levels] if rows.series else []
    if rows.coords.shape[1]:
        found.append(np.unique(rows.coords, axis=0, return_inverse=True)[1].ravel())
    return found


def n_constant(columns: Floats, codes: Ints) -> int:
    """How many of the columns are constant within each group."""
    one_row = np.empty(codes.max() + 1, dtype=np.intp)
    one_row[codes] = np.arange(len(codes))
    return sum(np.array_equal(column, column[one_row[codes]]) for column in columns.T)


def fold_groups(rows: Rows, features: Floats, n_folds: int, rng: np.random.Generator) -> Ints:
    """Of nested factors the outer; of crossed ones, that which the features give away most.

    If no factor has a group for each fold, each row is its own.
    """
    every = groupings(rows)
    for least in (_AMPLE_GROUPS * n_folds, n_folds):
        usable = [codes for codes in every if codes.max() + 1 >= least]
        outer = [
            codes
            for codes in usable
            if not any(o.max() < codes.max() and n_constant(o[:, None], codes) for o in usable)
        ]
        if len(outer) > 1:
            return outer[int(np.argmax(_given_away(outer, features, rng)))]
        if outer:
            return outer[0]
    return np.arange(len(rows))


def _given_away(factors: list[Ints], features: Floats, rng: np.random.Generator) -> Floats:
    """How often, beyond chance, rows that are neighbours in a feature share a group.

    It is summed over the features. A time stamp gives a user away as a constant would.
    """
    shuffled, totals = rng.permutation(len(features)), np.zeros(len(factors))
    sizes = map(np.bincount, factors)
    chances = [n @ (n - 1) / (len(features) * (len(features) - 1)) for n in sizes]
    for column in features.T:
        order = shuffled[np.argsort(column[shuffled], kind="stable")]
        totals += [np.mean(np.diff(codes[order]) == 0) for codes in factors]
    return totals - features.shape[1] * np.array(chances)


def deal(groups: Ints, n_folds: int, rng: np.random.Generator) -> Ints:
    """Each row's fold. The groups are dealt from the largest down, so the folds are about equal."""
    sizes = np.bincount(groups)
    shuffled = rng.permutation(len(sizes))
    order = shuffled[np.argsort(-sizes[shuffled], kind="stable")]
    hands = rng.permuted(np.tile(np.arange(n_folds), (len(order) // n_folds + 1, 1)), axis=1)
    folds = np.empty(len(order), dtype=np.intp)
    folds[order] = hands.ravel()[: len(order)]
    return folds[groups]
