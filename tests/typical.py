"""Random samples with nothing remarkable about them, whatever the seed.

Thousands of tests share a few tables and expect no warning. Were those tables independent draws,
the suite would fail whenever one of them was a false alarm, or had an estimate far from the truth.
"""

import numpy as np
from scipy import stats
from scipy.special import expit, ndtr, ndtri

SHAPE = 8  # of the negative binomial and the gamma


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
    }[family]()
    # The likelihood weighs a row by its information about eta.
    slope = {"gaussian": 1.0, "binomial": law.var()}.get(family, mean)
    weights = slope**2 / law.var()
    within = [
        x - (np.bincount(groups, weights * x) / np.bincount(groups, weights))[groups]
        for x in features
    ]
    errors = normals(len(eta), rng, *(np.sqrt(weights) * x for x in (*features, *within, eta)))
    values = law.ppf(ndtr(errors))
    return values if family in ("gaussian", "gamma") else values.astype(int)
