"""Folds that keep groups whole, so that a learner cannot take a group's effect for its own."""

import numpy as np

from skmixed.core.rows import Rows
from skmixed.core.typing import Floats, Ints
from skmixed.design.stand_ins import n_constant

# With fewer groups than this in a fold, the learners extrapolate, and their errors are unlike
# those of their mean. Such a factor gives the folds only if it must.
_AMPLE_GROUPS = 5
_GIVEN_AWAY = 0.5  # see `_given_away`; a feature that is constant within groups gives about 1


def groupings(rows: Rows) -> list[Ints]:
    """The codes of each way in which rows share an effect."""
    found = [term.levels for term in rows.terms if term.n_levels]
    found += [rows.series.levels] if rows.series else []
    if rows.coords.shape[1]:
        found.append(np.unique(rows.coords, axis=0, return_inverse=True)[1].ravel())
    return found


def fold_groups(rows: Rows, features: Floats, n_folds: int, rng: np.random.Generator) -> Ints:
    """Of nested factors the outer; of crossed ones the first, unless features give another away.

    If no factor has a group for each fold, each row is its own.
    """
    usable = [codes for codes in groupings(rows) if codes.max() + 1 >= n_folds]
    if len(usable) < 2:
        return usable[0] if usable else np.arange(len(rows))
    scores, places = _given_away(usable, features, rng), range(len(usable))

    def holds(outer: int, inner: int) -> bool:
        larger = usable[outer].max() < usable[inner].max()
        return larger and bool(n_constant(usable[outer][:, None], usable[inner]))

    suited = [
        place
        for place in places
        if usable[place].max() + 1 >= _AMPLE_GROUPS * n_folds
        or (scores[place] > _GIVEN_AWAY and not any(holds(place, other) for other in places))
    ] or list(places)
    outer = [place for place in suited if not any(holds(other, place) for other in suited)]
    return usable[max(outer, key=lambda place: max(scores[place], _GIVEN_AWAY))]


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
