"""Rank-normalised R-hat and effective sample sizes, from arviz-stats."""

from collections.abc import Sequence

import numpy as np

from skmixed._typing import Floats

LEAST_DRAWS = 8
DIAGNOSTICS = ("ess_bulk", "ess_tail", "r_hat")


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
