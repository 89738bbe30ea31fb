"""Vecchia's near-neighbour likelihood, in blocks (Stein, Chi and Welty 2004).

The likelihood is the product over blocks of p(block | earlier sites near it), and each factor is
p(block and those sites) / p(those sites). Both are true likelihoods of a few sites, so the score
stays unbiased however little a site's data tell. A small map is one block.
"""

from typing import NamedTuple

import numpy as np

from skmixed.core.typing import Floats, Ints
from skmixed.methods.spatial.simulation import MOST_EXACT_POINTS
from skmixed.methods.spatial.sites import Neighbours

# A block has this over √n sites, or up to twice that, which keeps the work about level.
_SIZE_TIMES_ROOT, _SMALLEST = 6000, 48
# In multiples of that size: the most sites of the first block, which is given none; the neighbours
# searched for each of a block's sites; and the earlier sites, nearest first, that it is given.
_FIRST, _SEARCHED, _GIVEN = 3, 2, 1.5


class Block(NamedTuple):
    own: Ints
    given: Ints  # sites of earlier blocks

    @property
    def sites(self) -> Ints:
        return np.concatenate([self.given, self.own])


def one_block(n_sites: int) -> list[Block]:
    """Of the whole map, which gives the full likelihood."""
    return [Block(np.arange(n_sites), np.arange(0))]


def make_blocks(points: Floats, tolerance: float) -> list[Block]:
    """From coarse to fine: first sites from all over the map, then four times as many, and so on.

    Sites that are near in the list are near on the map, so every fourth is an even sample.
    """
    n = len(points)
    if n <= MOST_EXACT_POINTS:
        return one_block(n)
    size, stride = max(int(_SIZE_TIMES_ROOT / np.sqrt(n)), _SMALLEST), 1
    while n > _FIRST * size * stride:
        stride *= 4
    blocks, placed = [Block(np.arange(0, n, stride), np.arange(0))], np.arange(n) % stride == 0
    while stride > 1:
        stride //= 4
        level = np.arange(0, n, stride)
        search, fresh = Neighbours(points[level], tolerance), level[~placed[level]]
        # A power of two, so that the blocks are the compact cells of the tree that ordered them.
        for own in np.array_split(fresh, 2 ** max(int(np.log2(len(fresh) / size)), 0)):
            by_rank = level[search.nearest(points[own], range(1, _SEARCHED * size + 1))].T.ravel()
            earlier, first_seen = np.unique(by_rank[placed[by_rank]], return_index=True)
            blocks.append(Block(own, earlier[np.argsort(first_seen)[: int(_GIVEN * size)]]))
            placed[own] = True
    return blocks
