"""Quantiles of noise of any shape plus a normal estimation error, for continuous responses."""

from functools import cache

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from skmixed.core.typing import Floats

_NODES_PER_DOUBLING = 4


@cache
def integration_points() -> tuple[Floats, Floats, Floats, Floats]:
    """Fixed quasi-random points: a share of the posterior draws, and three normal scores.

    The scores come in mirrored pairs, so that symmetric noise gives symmetric intervals.
    """
    exponent = 16
    points = qmc.Sobol(4, scramble=False).random_base2(exponent) + 0.5 ** (exponent + 1)
    scores = ndtri(points[:, 1:]).T
    first, second, third = np.hstack([scores, -scores])
    return np.tile(points[:, 0], 2), first, second, third


def noisy_quantiles(noise: Floats, scores: Floats, std: Floats, levels: Floats) -> Floats:
    """Quantiles of noise + std · scores for each entry of `std`, shaped (len(std), len(levels)).

    They are interpolated on a grid of `std` that depends on the noise alone, so that no row's
    result depends on the other rows.
    """
    center, unit = np.median(noise), max(float(noise.std()), 1e-150)
    place = _NODES_PER_DOUBLING * np.log2(np.maximum(std / unit, 1e-3))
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
