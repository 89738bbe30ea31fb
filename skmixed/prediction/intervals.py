"""Quantiles of noise of any shape plus a normal estimation error, for continuous responses."""

from functools import cache

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from skmixed.core.typing import Floats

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


def noisy_quantiles(noise: Floats, scores: Floats, std: Floats, levels: Floats) -> Floats:
    """Quantiles of noise + std · scores for each entry of `std`, shaped (len(std), len(levels)).

    They are interpolated on a grid of `std` that depends on the noise alone, so that no row's
    result depends on the other rows.
    """
    center, unit = np.median(noise), max(float(noise.std()), 1e-150)
    place = _NODES_PER_DOUBLING * np.log2(np.maximum(std / unit, _LEAST_SHARE))
    below = np.floor(place)
    nodes = np.union1d(below, below + 1)
    table = np.empty((len(nodes), len(levels)))
    for index, node in enumerate(nodes):
        node_std = unit * 2 ** (node / _NODES_PER_DOUBLING)
        quantiles = np.quantile(noise + node_std * scores, levels)
        table[index] = (quantiles - center) / np.hypot(unit, node_std)
    left, weight = np.searchsorted(nodes, below), (place - below)[:, None]
    relative = (1 - weight) * table[left] + weight * table[left + 1]
    return center + relative * np.hypot(unit, std)[:, None]
