"""Each site's data as one Gaussian pseudo-observation of the field, by expectation propagation.

For binary data this predicts clearly better than the Gaussian at the mode.
"""

import numpy as np

from skmixed.core.parallel import in_blocks
from skmixed.core.typing import Floats
from skmixed.methods.spatial.covariance import Covariance
from skmixed.methods.spatial.full.gaussian import inverse_root, leave_one_out
from skmixed.methods.spatial.full.moments import LEAST_PRECISION, match_moments
from skmixed.methods.spatial.prediction.kriging import Field, krige_locally
from skmixed.methods.spatial.problem import Problem, site_features
from skmixed.methods.spatial.simulation import MOST_EXACT_POINTS
from skmixed.methods.spatial.sites import Frame

_DAMPING = 0.8  # the share of each update that is taken, as parallel updates overshoot
# Sweeps stop when no cavity's mean moves by this, on the link scale.
_TOLERANCE, _MOST_SWEEPS = 0.01, 30
# On a large map, a cavity comes from this many neighbours, in a fixed number of sweeps. A
# pseudo-observation depends only weakly on its cavity, so a rough one will do.
_NEIGHBOURS, _LOCAL_SWEEPS = 30, 4
_BLOCK = 4096


def _matched(problem: Problem, eta: Floats, mean: Floats, variance: Floats) -> Floats:
    return match_moments(problem.cells, eta, mean, variance, problem.n_jobs).sites


def _propagate_exactly(
    problem: Problem, eta: Floats, covariance: Covariance, sites: Floats
) -> Floats:
    matrix, mean = covariance.between(problem.points, problem.points), np.zeros(len(problem.points))
    for _ in range(_MOST_SWEEPS):
        noise, values, before = 1 / sites[0], sites[1] / sites[0], mean
        _, _, mean, variance = leave_one_out(inverse_root(matrix, noise), values, noise)
        sites = sites + _DAMPING * (_matched(problem, eta, mean, variance) - sites)
        if np.abs(mean - before).max() < _TOLERANCE:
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
    features = site_features(cells, weights).T
    with np.errstate(all="ignore"):  # a site without trials has no rate
        exposure = cells.sizes * (1.0 if cells.family.has_trials else np.exp(cells.offset))
        rates = problem.site_sums(cells.y) / problem.site_sums(exposure)
    return Field(frame, covariance, problem.points, values, 1 / precision, features, rates)
