"""Random samples with nothing remarkable about them, whatever the seed.

Thousands of tests share a few tables and expect no warning. Were those tables independent draws,
the suite would fail whenever one of them was a false alarm, or had an estimate far from the truth.
"""

import numpy as np
from scipy import stats
from scipy.special import expit, gammainc, ndtr, ndtri

SHAPE = 8  # of the negative binomial and the gamma, and the beta's precision
THRESHOLDS = np.linspace(-3.7, 4.3, 9)


class _Tweedie:
    """With a power of 1.5 and a dispersion of 1/4: a Poisson number of exponential variables."""

    def __init__(self, mean):
        self.mean = np.asarray(mean)

    def var(self):
        return self.mean**1.5 / 4

    def ppf(self, chances):
        """By bisection. Given their number N, the sum is a gamma variable of shape N."""
        rate, counts = 8 * np.sqrt(self.mean), np.arange(1, 200)[:, None]
        weights, low = stats.poisson.pmf(counts, rate), np.zeros(len(rate))
        for step in 2.0 ** np.arange(8, -30, -1):
            below = np.exp(-rate) + np.sum(weights * gammainc(counts, low + step), axis=0)
            low += step * (below < chances)
        return low * self.mean / rate


def uniforms(n, rng):
    """One value from the middle half of each of n equal parts of (0, 1), in random order."""
    return (rng.permutation(n) + rng.uniform(0.25, 0.75, n)) / n


def normals(n, rng, *unrelated):
    """Normal scores with a mean of 0, a variance of 1, and no correlation with these columns."""
    values, columns = ndtri(uniforms(n, rng)), np.column_stack([np.ones(n), *unrelated])
    values -= columns @ np.linalg.lstsq(columns, values)[0]
    return values / values.std()


def levels(values, n, rng):
    """Each value equally often, in random order."""
    return rng.permutation(np.resize(values, n))


def sites(columns, rows, rng):
    """One point in each cell of a grid over the unit square. Any run of them is as dense as all."""
    cells = np.indices((columns, rows)).reshape(2, -1).T
    return (cells + rng.uniform(0.1, 0.9, cells.shape)) / [columns, rows]


def response(family, eta, trials, features, groups, rng):
    """Its errors are unrelated to the features, within groups or overall, and to `eta`."""
    mean = np.exp(eta)
    law = {
        "gaussian": lambda: stats.norm(eta, 0.5),
        "poisson": lambda: stats.poisson(mean),
        "binomial": lambda: stats.binom(trials, expit(eta)),
        "negative_binomial": lambda: stats.nbinom(SHAPE, SHAPE / (SHAPE + mean)),
        "gamma": lambda: stats.gamma(SHAPE, scale=mean / SHAPE),
        "beta": lambda: stats.beta(SHAPE * expit(eta), SHAPE * expit(-eta)),
        "tweedie": lambda: _Tweedie(mean),
        "ordinal": lambda: stats.logistic(eta),
    }[family]()
    # The likelihood weighs a row by its information about eta.
    slopes = {"gaussian": 1.0, "ordinal": 1.0, "binomial": law.var(), "beta": law.var()}
    slope = slopes.get(family, mean)
    weights = slope**2 / law.var()
    within = [
        x - (np.bincount(groups, weights * x) / np.bincount(groups, weights))[groups]
        for x in features
    ]
    errors = normals(len(eta), rng, *(np.sqrt(weights) * x for x in (*features, *within, eta)))
    values = law.ppf(ndtr(errors))
    if family == "ordinal":
        return 1 + np.searchsorted(THRESHOLDS, values)
    return values.astype(int) if family in ("poisson", "binomial", "negative_binomial") else values
