"""Each site's data as one Gaussian pseudo-observation of the field, by expectation propagation.

For binary data this predicts clearly better than the Gaussian at the mode.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array

from skmixed.core.parallel import in_blocks
from skmixed.core.typing import Floats
from skmixed.families.observation import ObservationModel
from skmixed.methods.spatial.covariance import Covariance
from skmixed.methods.spatial.full.gaussian import inverse_root, leave_one_out
from skmixed.methods.spatial.full.moments import LEAST_PRECISION, match_sites
from skmixed.methods.spatial.prediction.kriging import Field, krige_locally
from skmixed.methods.spatial.problem import Problem, Solution, site_features
from skmixed.methods.spatial.simulation import MOST_EXACT_POINTS
from skmixed.methods.spatial.sites import Frame

_DAMPING = 0.8  # the share of each update that is taken, as parallel updates overshoot
# Sweeps stop when no cavity's mean moves by this, on the link scale.
_TOLERANCE, _MOST_SWEEPS = 0.01, 30
# On a large map, a cavity comes from this many neighbours, in a fixed number of sweeps. A
# pseudo-observation depends only weakly on its cavity, so a rough one will do.
_NEIGHBOURS, _LOCAL_SWEEPS = 30, 4
_BLOCK = 4096
_LARGEST_LOG = 300.0  # of a count


def _cavities(problem: Problem, covariance: Covariance) -> Callable[[Floats, Floats], Floats]:
    """From the sites' values and noise to the field's mean and variance at each, given the rest."""
    points, n, ranks = problem.points, len(problem.points), range(1, _NEIGHBOURS + 1)
    if n <= MOST_EXACT_POINTS:
        matrix = covariance.between(points, points)
        return lambda values, noise: leave_one_out(inverse_root(matrix, noise), values, noise)[2:]
    nearest = np.vstack(
        in_blocks(lambda rows: problem.neighbours.of_sites(rows, ranks), n, _BLOCK, problem.n_jobs)
    )

    def locally(values: Floats, noise: Floats) -> Floats:
        def of_block(rows: slice) -> Floats:
            mean, variance = krige_locally(
                covariance, points, noise, values.reshape(-1, 1), points[rows], nearest[rows]
            )
            return np.array([mean[:, 0], variance])

        return np.hstack(in_blocks(of_block, n, _BLOCK, problem.n_jobs))

    return locally


def _propagate(
    problem: Problem, model: ObservationModel, eta: Floats, covariance: Covariance
) -> Floats:
    """Each site's precision, and that times its value."""

    def matched(mean: Floats, variance: Floats) -> Floats:
        how = problem.at_modes, problem.n_jobs
        return match_sites(problem.cells, model, eta, mean, variance, *how).sites

    n, cavities = len(problem.points), _cavities(problem, covariance)
    sites, before = matched(np.zeros(n), np.full(n, covariance.total)), np.zeros(n)
    for _ in range(_MOST_SWEEPS if n <= MOST_EXACT_POINTS else _LOCAL_SWEEPS):
        mean, variance = cavities(sites[1] / sites[0], 1 / sites[0])
        sites = sites + _DAMPING * (matched(mean, variance) - sites)
        if np.abs(mean - before).max() < _TOLERANCE:
            break
        before = mean
    return sites


def left_out_ratio(problem: Problem, solution: Solution, field: Field) -> float:
    """Under the log link: the total of each site's prediction from the others, over that of y."""
    cells, eta = problem.cells, problem.cells.linear_predictor(solution.parameters[: problem.k])
    if problem.effects is not None and solution.effects is not None:
        eta = eta + problem.effects.columns @ solution.effects.posterior.mean
    mean, variance = _cavities(problem, field.covariance)(field.values, field.noise)
    logs = np.minimum(eta + (mean + variance / 2)[cells.groups], _LARGEST_LOG)
    return float(cells.sizes @ np.exp(logs) / cells.y.sum())


def fit_field(problem: Problem, frame: Frame, solution: Solution) -> Field:
    """Given a mode, the pseudo-observations are those of the Gaussian there."""
    cells, n, parameters = problem.cells, len(problem.points), solution.parameters
    covariance, model = problem.covariance(parameters), problem.observed(parameters).model
    if problem.effects is not None and (effects := solution.effects) is not None:
        (weights, weighted), columns = effects.cells, problem.effects.columns
        precision = problem.site_sums(weights)
        values = problem.site_sums(weighted - weights * (columns @ effects.posterior.mean))
        shares = weights / precision[cells.groups], np.arange(len(weights)), cells.starts
        loadings = (csr_array(shares) @ columns).toarray()
        features = np.hstack([site_features(cells, weights).T, loadings])
        return Field(frame, covariance, problem.points, values / precision, 1 / precision, features)

    eta = cells.linear_predictor(parameters[: problem.k])
    mode = np.zeros(n) if solution.mode is None else solution.mode
    _, scores, weights = problem.terms(eta, mode, model)
    if solution.mode is None and not model.linear:
        precision, weighted = _propagate(problem, model, eta, covariance)
        values = weighted / precision
    else:
        precision = np.maximum(problem.site_sums(weights), LEAST_PRECISION)
        values = mode + problem.site_sums(scores) / precision
    features = site_features(cells, weights).T
    return Field(frame, covariance, problem.points, values, 1 / precision, features)
