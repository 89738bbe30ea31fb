"""Each site's data as one Gaussian pseudo-observation of the field, by expectation propagation.

For binary data this predicts clearly better than the Gaussian at the mode.
"""

import numpy as np
from scipy.linalg import cho_factor

from skmixed.compiled.linalg import inverse_from_factor
from skmixed.core.parallel import in_blocks
from skmixed.core.typing import Floats
from skmixed.methods.spatial.covariance import Covariance
from skmixed.methods.spatial.kriging import Field, krige_locally
from skmixed.methods.spatial.moments import LEAST_PRECISION, match_moments
from skmixed.methods.spatial.problem import Problem
from skmixed.methods.spatial.simulation import MOST_EXACT_POINTS
from skmixed.methods.spatial.sites import Frame

_NEIGHBOURS, _BLOCK = 30, 4096
_MOST_SWEEPS, _LOCAL_SWEEPS, _DAMPING = 30, 4, 0.8


def _matched(problem: Problem, eta: Floats, mean: Floats, variance: Floats) -> Floats:
    return match_moments(problem.cells, eta, mean, variance, problem.n_jobs).sites


def _propagate_exactly(
    problem: Problem, eta: Floats, covariance: Covariance, sites: Floats
) -> Floats:
    matrix, mean = covariance.between(problem.points, problem.points), np.zeros(len(problem.points))
    for _ in range(_MOST_SWEEPS):
        noise, values, before = 1 / sites[0], sites[1] / sites[0], mean
        factor, _ = cho_factor(matrix + np.diag(noise), lower=True, check_finite=False)
        inverse = inverse_from_factor(factor)
        own = np.diag(inverse)  # gives each site's prediction from all the others
        mean, variance = values - inverse @ values / own, 1 / own - noise
        sites = sites + _DAMPING * (_matched(problem, eta, mean, variance) - sites)
        if np.abs(mean - before).max() < 0.01:
            break
    return sites


def _propagate_locally(
    problem: Problem, eta: Floats, covariance: Covariance, sites: Floats
) -> Floats:
    points, n, ranks = problem.points, len(problem.points), range(1, _NEIGHBOURS + 1)
    nearest = np.vstack(
        in_blocks(lambda rows: problem.neighbours.of_sites(rows, ranks), n, _BLOCK, problem.n_jobs)
    )

    def from_the_others(rows: slice) -> Floats:
        mean, variance = krige_locally(
            covariance, points, noise, values, points[rows], nearest[rows]
        )
        return np.array([mean[:, 0], variance])

    for _ in range(_LOCAL_SWEEPS):
        noise, values = 1 / sites[0], (sites[1] / sites[0]).reshape(-1, 1)
        mean, variance = np.hstack(in_blocks(from_the_others, n, _BLOCK, problem.n_jobs))
        sites = sites + _DAMPING * (_matched(problem, eta, mean, variance) - sites)
    return sites


def fit_field(problem: Problem, frame: Frame, parameters: Floats, mode: Floats | None) -> Field:
    """Given a `mode`, the pseudo-observations are those of the Gaussian there."""
    cells, covariance, n = problem.cells, problem.covariance(parameters), len(problem.points)
    eta = cells.linear_predictor(parameters[: problem.k])
    _, scores, weights = problem.terms(eta, np.zeros(n) if mode is None else mode)
    if mode is None:
        alone = _matched(problem, eta, np.zeros(n), np.full(n, covariance.total))
        propagate = _propagate_exactly if n <= MOST_EXACT_POINTS else _propagate_locally
        precision, weighted = propagate(problem, eta, covariance, alone)
        values = weighted / precision
    else:
        precision = np.maximum(problem.site_sums(weights), LEAST_PRECISION)
        values = mode + problem.site_sums(scores) / precision
    weights = weights + 1e-300
    features = (problem.site_sums(cells.columns * weights) / problem.site_sums(weights)).T
    with np.errstate(all="ignore"):  # a site without trials has no rate
        exposure = cells.sizes * (1.0 if cells.family.has_trials else np.exp(cells.offset))
        rates = problem.site_sums(cells.y) / problem.site_sums(exposure)
    return Field(frame, covariance, problem.points, values, 1 / precision, features, rates)
