"""Whether a chain's draws are too correlated to stand without more thinning."""

import numpy as np
from scipy import fft

from skmixed.core.typing import Floats

# Over all chains. An R-hat under 1.01 needs about 400 (Vehtari and others 2021).
_WANTED_ESS = 570
# In draws. The upper limit lets more draws give more precision, and the lower one fewer save time.
_TIME_LIMITS = (2.5, 7.0)
_LEAST_DRAWS = 40  # to estimate an autocorrelation time from


def autocorrelation_times(draws: Floats) -> Floats:
    """Draws per effective draw of each column's ranks, by Geyer's initial monotone sequence."""
    n = len(draws)
    ranks = np.argsort(np.argsort(draws.T, axis=1), axis=1) - (n - 1) / 2
    size = fft.next_fast_len(2 * n, real=True)
    products = fft.irfft(np.abs(fft.rfft(ranks, size)) ** 2, size)[:, : n - n % 2]
    pairs = (products[:, ::2] + products[:, 1::2]) / products[:, :1]
    return 2 * np.minimum.accumulate(np.maximum(pairs, 0.0), axis=1).sum(axis=1) - 1


def too_correlated(draws: Floats, n_chains: int) -> bool:
    """For one chain's draws, shaped (draw, parameter). Too few to judge count as correlated."""
    if len(draws) < _LEAST_DRAWS:
        return True
    limit = np.clip(n_chains * len(draws) / _WANTED_ESS, *_TIME_LIMITS)
    moving = np.ptp(draws, axis=0) > 0
    return bool((autocorrelation_times(draws[:, moving]) > limit).any())
