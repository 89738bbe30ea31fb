"""Which grouping factors lie within which, as the labels show it."""

from collections.abc import Sequence

import numpy as np

from skmixed.core.rows import Term
from skmixed.core.typing import Ints


def n_effects(term: Term) -> int:
    return term.n_levels * term.Z.shape[1]


def effect_starts(terms: Sequence[Term]) -> Ints:
    """Where each term begins, and the last ends, when all effects are stacked level by level."""
    return np.cumsum([0, *map(n_effects, terms)])


def parent_levels(fine: Term, coarse: Term) -> Ints | None:
    """The level of `coarse` that holds each level of `fine`; None if any lies in several."""
    if fine.n_levels < coarse.n_levels:
        return None
    parents = np.zeros(fine.n_levels, dtype=np.intp)
    parents[fine.levels] = coarse.levels
    return parents if np.array_equal(parents[fine.levels], coarse.levels) else None


def nested_chains(terms: Sequence[Term]) -> list[list[int]]:
    """The terms' indices, split into chains in which each term is nested in the next.

    The chain with the most effects comes first.
    """
    chains: list[list[int]] = []
    for index in sorted(range(len(terms)), key=lambda index: -terms[index].n_levels):
        for chain in chains:
            if parent_levels(terms[chain[-1]], terms[index]) is not None:
                chain.append(index)
                break
        else:
            chains.append([index])
    return sorted(chains, key=lambda chain: -sum(n_effects(terms[index]) for index in chain))


def combined_levels(first: Ints, second: Ints, n_second: int) -> tuple[Ints, Ints, Ints]:
    """The pairs of levels that occur, in order, as two arrays; and the pair of each row."""
    keys = first.astype(np.int64) * n_second + second.astype(np.int64)
    if (size := int(keys.max()) + 1) <= 8 * len(keys):  # counting is quicker than sorting
        occurs = np.zeros(size, dtype=bool)
        occurs[keys] = True
        distinct, place = np.flatnonzero(occurs), np.empty(size, dtype=np.int32)
        place[distinct] = np.arange(len(distinct))
        codes = place[keys].astype(np.intp)
    else:
        distinct, codes = np.unique(keys, return_inverse=True)
    return distinct // n_second, distinct % n_second, codes
