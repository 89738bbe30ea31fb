"""The distribution of noise of any shape plus a normal estimation error."""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from skmixed.core.typing import Flags, Floats, Ints

# The grid of the estimation error's standard deviation. Below the least, as a share of the noise's,
# it no longer changes the shape of the sum.
_NODES_PER_DOUBLING, _LEAST_SHARE = 4, 1e-3
_EXPONENT = 16  # 2¹⁶ pairs of points leave some 65 beyond each end of a 99.9% interval


@cache
def sobol_points(n_dimensions: int, exponent: int) -> Floats:
    """2^exponent fixed points in the unit cube, one a column, moved half a cell off its faces."""
    points = qmc.Sobol(n_dimensions, scramble=False).random_base2(exponent).T
    return np.asarray(points + 0.5 ** (exponent + 1))


@cache
def integration_points() -> tuple[Floats, Floats, Floats, Floats]:
    """Fixed quasi-random points: a share of the posterior draws, and three normal scores.

    The scores come in mirrored pairs, so that symmetric noise gives symmetric intervals.
    """
    points = sobol_points(4, _EXPONENT)
    scores = ndtri(points[1:])
    first, second, third = np.hstack([scores, -scores])
    return np.tile(points[0], 2), first, second, third


class RowLaws(Protocol):
    """A continuous distribution for each of some rows."""

    def quantiles(self, levels: Floats) -> Floats: ...

    def cdf(self, values: Floats) -> Floats: ...


class NoisyLaws:
    """Of noise + std · scores, for each entry of `std`.

    Quantiles are interpolated on a grid of `std` that depends on the noise alone, so that no row's
    result depends on the other rows.
    """

    def __init__(self, noise: Floats, scores: Floats, std: Floats) -> None:
        self._noise, self._scores = noise, scores
        self._center, self._unit = np.median(noise), max(float(noise.std()), 1e-150)
        place = _NODES_PER_DOUBLING * np.log2(np.maximum(std / self._unit, _LEAST_SHARE))
        below = np.floor(place)
        self._nodes = np.union1d(below, below + 1)
        self._left, self._weight = np.searchsorted(self._nodes, below), place - below
        self._scales = np.hypot(self._unit, std)

    def quantiles(self, levels: Floats) -> Floats:
        table = self._table(partial(np.quantile, q=levels), len(levels))
        left, weight = self._left, self._weight[:, None]
        relative = (1 - weight) * table[left] + weight * table[left + 1]
        return self._center + relative * self._scales[:, None]

    def cdf(self, values: Floats) -> Floats:
        """A quantile is linear between order statistics, so bisect on their ranks."""
        last, left, weight = len(self._noise) - 1, self._left, self._weight
        table, relative = self._table(np.sort, last + 1), (values - self._center) / self._scales

        def at(ranks: Ints) -> Floats:
            return (1 - weight) * table[left, ranks] + weight * table[left + 1, ranks]

        ranks = np.zeros(len(values), dtype=np.intp)
        for power in reversed(range(last.bit_length())):
            further = np.minimum(ranks + 2**power, last - 1)
            ranks = np.where(at(further) <= relative, further, ranks)
        low, gap = at(ranks), np.maximum(at(ranks + 1) - at(ranks), 1e-300)
        return (ranks + np.clip(relative - low, 0.0, gap) / gap) / last

    def _table(self, statistics: Callable[[Floats], Floats], width: int) -> Floats:
        """Of the sum at each node, in standard form."""
        table = np.empty((len(self._nodes), width))
        for index, node in enumerate(self._nodes):
            std = self._unit * 2 ** (node / _NODES_PER_DOUBLING)
            found = statistics(self._noise + std * self._scores)
            table[index] = (found - self._center) / np.hypot(self._unit, std)
        return table


class ShiftedLaws(NamedTuple):
    """Each row's centre, plus a deviation from the part to which the row belongs."""

    centers: Floats
    parts: list[tuple[Flags, RowLaws]]

    def quantiles(self, levels: Floats) -> Floats:
        deviations = np.empty((len(self.centers), len(levels)))
        for chosen, laws in self.parts:
            deviations[chosen] = laws.quantiles(levels)
        return self.centers[:, None] + deviations

    def cdf(self, values: Floats) -> Floats:
        out = np.empty(len(values))
        for chosen, laws in self.parts:
            out[chosen] = laws.cdf((values - self.centers)[chosen])
        return out
