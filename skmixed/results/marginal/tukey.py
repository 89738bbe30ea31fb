"""The studentised range of k normal means, as a bound on the largest |t| among their pairs.

SciPy integrates anew for each value, which takes minutes for the pairs of fifty levels.
"""

from functools import lru_cache

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import logsumexp, ndtr, stdtrit

from skmixed.core.typing import Floats

_WIDEST = 50.0  # a range of normals beyond this has a chance below 1e-270
NORMAL_FREEDOM = 1e9  # Student's t is normal from here on, to nine digits


@lru_cache(maxsize=16)
def _log_range_tail(n_means: float) -> CubicSpline:
    """log P(range > w): that the largest is at z, and not all the others are within w of it."""
    widths, z = np.linspace(0.0, _WIDEST, 501), np.arange(-8.0, _WIDEST / 2 + 8, 0.1)
    below = ndtr(z)
    with np.errstate(divide="ignore"):
        outside = -np.expm1((n_means - 1) * np.log1p(-ndtr(z - widths[:, None]) / below))
    weights = np.exp(-(z**2) / 2) * below ** (n_means - 1)
    return CubicSpline(widths, np.log(outside @ weights / weights.sum()))


def _log_tail(t: Floats, n_means: float, freedom: Floats) -> Floats:
    """The mean of that chance over u, the log of the estimated standard deviation."""
    t, freedom = t[:, None], np.minimum(freedom, NORMAL_FREEDOM)[:, None]
    nodes = np.arange(-30.0, 8.0, 0.125) / np.sqrt(2 * freedom)

    def log_density(u: Floats) -> Floats:
        return freedom * (u - np.expm1(2 * u) / 2)

    u = nodes - np.log1p(t**2 / freedom) / 2  # about the integrand's mode
    tails = _log_range_tail(n_means)(np.minimum(np.sqrt(2) * t * np.exp(u), _WIDEST))
    return logsumexp(log_density(u) + tails, axis=1) - logsumexp(log_density(nodes), axis=1)


def tukey_p(t: Floats, n_means: float, freedom: Floats) -> Floats:
    return np.minimum(np.exp(_log_tail(np.abs(t), n_means, freedom)), 1.0)


def tukey_bound(alpha: float, n_means: float, freedom: Floats) -> Floats:
    """The |t| whose `tukey_p` is alpha. It lies between one pair's and Bonferroni's."""
    freedom, places = np.unique(np.minimum(freedom, NORMAL_FREEDOM), return_inverse=True)
    n_pairs = n_means * (n_means - 1) / 2
    low, high = (np.log(-stdtrit(freedom, alpha / 2 / count)) for count in (1, n_pairs))
    for _ in range(26):
        middle = (low + high) / 2
        beyond = _log_tail(np.exp(middle), n_means, freedom) < np.log(alpha)
        low, high = np.where(beyond, low, middle), np.where(beyond, middle, high)
    return np.exp((low + high) / 2)[places]
