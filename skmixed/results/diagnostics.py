"""Rank-normalised R-hat and effective sample sizes from arviz-stats, and a quick screen."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from skmixed.core.typing import Floats

LEAST_DRAWS = 8
DIAGNOSTICS = ("ess_bulk", "ess_tail", "r_hat")

_BATCHES = 10  # of each chain
# The screen passes if the batch means' variance is under both limits: the first keeps R-hat under
# 1.03, and the second asks for about this ESS.
_MOST_BATCH_VARIANCE, _AMPLE_ESS = 0.04, 1000


def diagnose(draws: Floats, wanted: Sequence[str] = DIAGNOSTICS) -> dict[str, Floats]:
    """For draws shaped (chain, draw, parameter). A parameter that is fixed gets NaN."""
    from arviz_stats.base import array_stats  # slow to import

    results = {name: np.full(draws.shape[2], np.nan) for name in wanted}
    moving = np.ptp(draws, axis=(0, 1)) > 0
    if draws.shape[1] < LEAST_DRAWS or not moving.any():
        return results
    chains = np.ascontiguousarray(np.moveaxis(draws[..., moving], 2, 0))
    # R-hat needs two chains; the halves of a single one serve.
    half = chains.shape[2] // 2
    several = chains if len(draws) > 1 else chains[..., : 2 * half].reshape(len(chains), 2, half)
    measures = {
        "ess_bulk": lambda: array_stats.ess(chains, method="bulk"),
        "ess_tail": lambda: array_stats.ess(chains, method="tail", prob=(0.05, 0.95)),
        "r_hat": lambda: array_stats.rhat(several, method="rank"),
    }
    with np.errstate(divide="ignore", invalid="ignore"):  # a stuck chain has no variance
        for name in wanted:
            results[name][moving] = measures[name]()
    return results


def clearly_mixed(draws: Floats) -> bool:
    """Whether R-hat is surely under 1.03 and the ESS far over 100, at a tenth of their cost.

    It takes the same normal scores, of the draws and of their distances from the median. The
    variance of their batch means bounds that between half chains, and is about batches / ESS.
    """
    n_chains, n_draws, _ = draws.shape
    if n_draws < _BATCHES * LEAST_DRAWS:
        return False
    size, n_batches = n_chains * n_draws, n_chains * _BATCHES
    edges = np.arange(n_batches + 1) * n_draws // _BATCHES
    limit = min(_MOST_BATCH_VARIANCE, n_batches / _AMPLE_ESS)
    scores, placed = ndtri((np.arange(size) + 0.5) / size), np.empty(size)
    for parameter in np.moveaxis(draws, 2, 0):
        values = parameter.ravel()
        order = np.argsort(values)
        if values[order[0]] == values[order[-1]]:
            continue
        for ranked in (order, np.argsort(np.abs(values - values[order[size // 2]]))):
            placed[ranked] = scores
            if np.mean((np.add.reduceat(placed, edges[:-1]) / np.diff(edges)) ** 2) > limit:
                return False
    return True
