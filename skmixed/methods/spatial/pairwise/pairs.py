"""The choice of pairs for the pairwise likelihood."""

from typing import NamedTuple

import numpy as np

from skmixed.core.parallel import in_blocks
from skmixed.core.typing import Floats, Ints
from skmixed.methods.spatial.sites import Neighbours

# Near pairs carry most of the information; without far ones the range is not identified.
_RANKS = (1, 2, 3, 4, 8, 16, 32, 64, 128, 256)
# High ranks are slow to search. Beyond so many sites the last is dropped, and far pairs are taken
# along the sites' order: every `_STRIDE`-th site with those 512, 2048, … places on.
_MOST_SITES_FOR_ALL_RANKS, _FIRST_STEP, _STRIDE = 1024, 512, 4
_PAIRS_SAMPLED = 50_000  # for the starting values and the spacing
MOST_PAIRS = 5 * 10**7  # with their modes, 1.6 GB


class Pairs(NamedTuple):
    first: Ints  # sorted
    second: Ints
    distances: Floats

    def select(self, rows: slice) -> "Pairs":
        return Pairs(self.first[rows], self.second[rows], self.distances[rows])

    def thinned(self) -> "Pairs":
        """Few enough for a quick look, and spread over the whole map."""
        return self.select(slice(None, None, 1 + len(self.first) // _PAIRS_SAMPLED))


def _default_codes(neighbours: Neighbours, n: int, n_jobs: int | None) -> list[Ints]:
    """A pair's code is first·n + second."""
    # Clustered sites need pairs that leave their cluster, however large that is.
    farthest = _RANKS[-1] if n <= _MOST_SITES_FOR_ALL_RANKS else _RANKS[-2]
    parts = _rank_codes(neighbours, n, [r for r in _RANKS if r <= min(farthest, n - 1)], n_jobs)
    step = _FIRST_STEP
    while step < n / 2:
        first = np.arange(0, n - step, _STRIDE)
        parts.append(first * n + first + step)
        step *= _STRIDE
    return parts


def _rank_codes(neighbours: Neighbours, n: int, ranks: list[int], n_jobs: int | None) -> list[Ints]:
    def search(rows: slice) -> Ints:
        own, other = np.arange(n)[rows, None], neighbours.of_sites(rows, ranks)
        return (np.minimum(own, other) * n + np.maximum(own, other))[own != other]

    return in_blocks(search, n, max(1, 2**17 // len(ranks)), n_jobs)


def choose_pairs(
    points: Floats,
    neighbours: Neighbours,
    radius: float | None,
    n_neighbors: int | None,
    n_jobs: int | None,
) -> Pairs:
    """Each pair once. With both limits, a site's nearest neighbours within the radius."""
    n, tree = len(points), neighbours.tree
    reach = np.inf if radius is None else radius * (1 + 1e-6)  # a grid's own distances count
    if n_neighbors is not None:
        _check_count(n * min(n_neighbors, n - 1) // 2)
        parts = _rank_codes(neighbours, n, list(range(1, min(n_neighbors, n - 1) + 1)), n_jobs)
    elif radius is not None:
        sample = points[:: max(1, n // 200)]
        _check_count(int(n * tree.query_ball_point(sample, reach, return_length=True).mean() / 2))
        close = tree.query_pairs(reach * 1.01, output_type="ndarray")
        parts = [close[:, 0] * n + close[:, 1]]
    else:
        parts = _default_codes(neighbours, n, n_jobs)
    codes = np.sort(np.concatenate(parts))
    first, second = (
        part.astype(np.int32) for part in divmod(codes[np.diff(codes, prepend=-1) > 0], n)
    )
    squares = np.zeros(len(first))
    for axis in points.T:
        squares += (axis[first] - axis[second]) ** 2
    near = squares <= reach**2
    return Pairs(first[near], second[near], np.sqrt(squares[near]))


def _check_count(n_pairs: int) -> None:
    if n_pairs > MOST_PAIRS:
        raise ValueError(
            f"That would be about {n_pairs:,} pairs, and the limit is {MOST_PAIRS:,}. Lower "
            "radius or n_neighbors, or leave both unset."
        )
