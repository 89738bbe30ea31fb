"""Tiny spatial problems, and their likelihoods by brute force."""

import numpy as np
from scipy import stats
from scipy.special import expit, logsumexp

from skmixed.families import FAMILIES
from skmixed.families.observation import ObservationModel
from skmixed.latent.cells import make_cells
from skmixed.latent.observations import Observations
from skmixed.methods.spatial.pairwise.pairs import choose_pairs
from skmixed.methods.spatial.problem import Problem
from skmixed.methods.spatial.sites import Neighbours

BINOMIAL, POISSON = FAMILIES["binomial"], FAMILIES["poisson"]


def make_problem(family, y, trials=1, sites=None, points=None, nu=1.5, nugget=True):
    """No chance enters it, as the tolerances of its tests are the errors of approximations."""
    y = np.array(y, dtype=float)
    sites = np.arange(len(y)) if sites is None else np.array(sites)
    if points is None:
        points = stats.qmc.Halton(2, scramble=False).random(sites.max() + 1) / 2
    X = np.column_stack([np.ones(len(y)), 1.4 * np.cos(1 + 2.4 * np.arange(len(y)))])
    given = Observations(ObservationModel(family), y, np.full(len(y), float(trials)), X[:, 0])
    cells = make_cells(given, X, X[:, :1], np.zeros(len(y)), sites)
    neighbours = Neighbours(points, 1e-9)
    pairs = choose_pairs(points, neighbours, None, None, None)
    return Problem(
        cells, points, neighbours, pairs, nu, nugget, np.random.SeedSequence(0), None, lambda: None
    )


def site_log_likelihood(problem, theta, site, field):
    cells = problem.cells
    rows = cells.groups == site
    eta, y = (theta @ cells.columns)[rows, None] + field, cells.y[rows, None]
    if cells.family == POISSON:
        return stats.poisson.logpmf(y, np.exp(eta)).sum(axis=0)
    return stats.binom.logpmf(y, cells.sizes[rows, None], expit(eta)).sum(axis=0)


def pair_by_brute_force(problem, parameters, first, second):
    """The log-likelihood of two sites, and the weights on a grid that follows their data."""
    covariance, grids, values = problem.covariance(parameters), [], []
    for site in (first, second):
        wide = np.linspace(-16, 16, 40_001)
        profile = site_log_likelihood(problem, parameters[:2], site, wide)
        grids.append(np.linspace(*wide[profile > profile.max() - 60][[0, -1]], 500))
        values.append(site_log_likelihood(problem, parameters[:2], site, grids[-1]))
    matrix = covariance.between(*[problem.points[[first, second]]] * 2)
    field = np.stack(np.meshgrid(*grids, indexing="ij"), axis=-1)
    joint = stats.multivariate_normal(cov=matrix).logpdf(field) + np.add.outer(*values)
    total = logsumexp(joint)
    return (
        total + np.log(np.prod([grid[1] - grid[0] for grid in grids])),
        field,
        np.exp(joint - total),
    )


DATA = {
    "binary": (BINOMIAL, [0, 1, 1, 0], 1),
    "five trials": (BINOMIAL, [0, 5, 2, 3], 5),
    "many trials": (BINOMIAL, [3, 480, 200, 90], 500),
    "small counts": (POISSON, [0, 1, 4, 2], 1),
    "large counts": (POISSON, [20_000, 150, 3, 900], 1),
    "repeated sites": (POISSON, [0, 1, 4, 2, 7, 3], 1, [0, 0, 1, 2, 2, 2]),
}
