"""The order in which effects are eliminated: first those that cause little fill, one at a time,
and then a remainder, for LAPACK or for conjugate gradients."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from skmixed.compiled.decorators import kernel, step
from skmixed.core.rows import Term
from skmixed.core.typing import Ints
from skmixed.latent.solver.nesting import effect_starts, n_effects, nested_chains, parent_levels

# The dense matrix then takes 0.3 GB, and each evaluation of the likelihood 2·10¹¹ operations.
MOST_DENSE = 6000
# A remainder in this range is searched for effects with few neighbours.
_FEWEST_SEARCHED, _MOST_SEARCHED = 300, 20_000
_MOST_NEIGHBOURS = 200


def _blockwise_terms(terms: Sequence[Term]) -> list[int]:
    """The terms whose elimination causes little fill, finest first: the longest nested chain,
    and terms that cross it only inside the small levels of one of its members."""
    chosen = chain = nested_chains(terms)[0]
    for root in (terms[index] for index in chain[1:]):
        outside = (index for index in range(len(terms)) if index not in chosen)
        parents = {index: parent_levels(terms[index], root) for index in outside}
        for index, levels in parents.items():
            width = terms[index].Z.shape[1]
            if levels is not None and width * np.bincount(levels).max() <= _MOST_NEIGHBOURS // 4:
                chosen = [*chosen, index]
    chosen = sorted(chosen, key=lambda index: -terms[index].n_levels)
    crossed = sum(n_effects(term) for index, term in enumerate(terms) if index not in chosen)
    # A coarse level touches most of a crossed factor, so a few of them are better left dense.
    while len(chosen) > 1 and 4 * n_effects(terms[chosen[-1]]) <= crossed:
        chosen.pop()
    return chosen


def dense_size(terms: Sequence[Term]) -> int:
    """The most effects that can be left for the dense remainder."""
    blockwise = _blockwise_terms(terms)
    return sum(n_effects(term) for index, term in enumerate(terms) if index not in blockwise)


class Order(NamedTuple):
    effects: Ints  # the stacked ones
    n_sparse: int  # those that precede the remainder
    iterated: bool = False  # whether conjugate gradients solve for the remainder


def elimination_order(terms: Sequence[Term], effects: Ints) -> Order:
    """Each row of `effects` lists those that meet in some row of the data."""
    if not terms:
        return Order(np.empty(0, dtype=np.intp), 0)
    starts, blockwise = effect_starts(terms), _blockwise_terms(terms)
    sparse = np.concatenate([np.arange(starts[t], starts[t + 1]) for t in blockwise])
    outside = np.ones(starts[-1], dtype=bool)
    outside[sparse] = False
    rest, n_thinned = np.flatnonzero(outside), 0
    if _FEWEST_SEARCHED <= len(rest) <= _MOST_SEARCHED:
        # Once the coarsest of them is eliminated, all that one of its levels touched is joined.
        root = terms[blockwise[-1]]
        column = sum(term.Z.shape[1] for term in terms[: blockwise[-1]])
        levels = (effects[:, column] - starts[blockwise[-1]]) // root.Z.shape[1]
        touched = (np.cumsum(outside) - 1)[effects[:, outside[effects[0]]]]
        order, n_thinned = _minimum_degree(levels, touched, len(rest))
        rest = rest[order]
    if len(rest) - n_thinned > MOST_DENSE:
        return Order(np.r_[sparse, np.sort(rest)], len(sparse), iterated=True)
    return Order(np.r_[sparse, rest], len(sparse) + n_thinned)


def _minimum_degree(cliques: Ints, members: Ints, size: int) -> tuple[Ints, int]:
    """Greedy elimination while that is cheaper than LAPACK: the order, and how far it went.

    Row i of `members` lists nodes that belong to the clique `cliques[i]`.
    """
    places = np.repeat(cliques, members.shape[1]), members.ravel()
    incidence = csr_array((np.ones(members.size, dtype=bool), places), (cliques.max() + 1, size))
    if np.sum(np.diff(incidence.indptr) ** 2.0) > min(size**2, 2e7):  # little would stay sparse
        return np.arange(size), 0
    neighbours = np.zeros((size, size // 64 + 1), dtype=np.uint64)
    starts, nodes = incidence.indptr.astype(np.intp), incidence.indices.astype(np.intp)
    order, degrees = np.zeros((2, size), dtype=np.intp)
    count = _eliminate_fewest(starts, nodes, neighbours, degrees, order)
    order[count:] = np.flatnonzero(degrees <= size)
    return order, count


@step
def _count_bits(words: Ints) -> int:
    count = 0
    for w in range(len(words)):
        word = words[w]
        while word:
            word &= word - np.uint64(1)
            count += 1
    return count


@kernel
def _eliminate_fewest(
    starts: Ints, nodes: Ints, neighbours: Ints, degrees: Ints, order: Ints
) -> int:
    """`neighbours` gets a set of bits for each node, and `degrees` their counts, which exceed the
    number of nodes once eliminated. Returns how many it has put in `order`."""
    size, one = len(order), np.uint64(1)
    for clique in range(len(starts) - 1):
        for p in range(starts[clique], starts[clique + 1]):
            for t in range(starts[clique], starts[clique + 1]):
                neighbours[nodes[p], nodes[t] >> 6] |= one << np.uint64(nodes[t] & 63)
    for node in range(size):
        degrees[node] = _count_bits(neighbours[node])
    for count in range(size):
        node, least = 0, size + 1
        for other in range(size):
            if degrees[other] < least:
                node, least = other, degrees[other]
        if 6 * least > size - count or least > _MOST_NEIGHBOURS:
            return count
        order[count], degrees[node], own = node, size + 1, neighbours[node]
        own[node >> 6] ^= one << np.uint64(node & 63)
        for w in range(len(own)):
            for bit in range(64 if own[w] else 0):
                if own[w] >> np.uint64(bit) & one:
                    joined = neighbours[64 * w + bit]
                    for v in range(len(own)):
                        joined[v] |= own[v]
                    joined[node >> 6] ^= one << np.uint64(node & 63)
                    degrees[64 * w + bit] = _count_bits(joined)
    return size
