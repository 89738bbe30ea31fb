"""Tolerances that come from Monte Carlo error.

A sound test fails by chance once in 1 / RISK runs. Each function takes the number of
`comparisons` that share that risk, and gives each an equal part of it (Bonferroni).
"""

import numpy as np
from scipy import stats

RISK = 1e-5


def z_bound(comparisons=1, df=np.inf):
    """For the largest of these |z|: 4.4 for one, 5.3 for 100. `df` is of an estimated error."""
    return stats.t.isf(RISK / 2 / comparisons, df)


def assert_within_error(found, expected, error, *, bias=0.0, df=np.inf):
    """Each value is within chance of its expectation, given its standard error.

    `bias` is what an approximation may add to that, in the units of the values.
    """
    excess = np.maximum(np.abs(np.asarray(found, float) - np.asarray(expected, float)) - bias, 0)
    z = excess / np.asarray(error, float)
    bound = z_bound(z.size, df)
    assert np.all(z < bound), f"|z| = {z.max():.2f} at {z.argmax()}, and chance allows {bound:.2f}"


def binomial_band(n, probability, comparisons=1):
    """The least and the greatest share of successes that chance allows in n independent trials."""
    return np.array(stats.binom.interval(1 - RISK / comparisons, n, probability)) / n


def assert_share(share, n, probability):
    """Each share of n independent trials is within chance of its probability."""
    low, high = binomial_band(n, probability, np.size(share))
    assert np.all((low <= share) & (share <= high)), f"{share} is outside {low} to {high}"


def r_hat_bound(ess, n_chains=4, comparisons=1):
    """For chains that have converged, and have this effective size in all.

    The means of the m half chains vary as chi-squared, so R-hat² = 1 + m χ²(m - 1) / (m - 1) / ess.
    At the usual 1.01 that takes an `ess` of 2,100 for one parameter of four chains.
    """
    halves = 2 * n_chains
    chi2 = stats.chi2.isf(RISK / 2 / comparisons, halves - 1)  # R-hat is the larger of two
    return np.sqrt(1 + halves * chi2 / (halves - 1) / ess)
