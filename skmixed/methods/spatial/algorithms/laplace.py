"""Direct maximisation of the Laplace approximation to the full likelihood."""

from functools import partial

import numpy as np

from skmixed.core.typing import Floats
from skmixed.latent.secants import Point, positive_definite
from skmixed.methods.spatial.algorithms import auto
from skmixed.methods.spatial.full.blocks import make_blocks
from skmixed.methods.spatial.full.dense import DenseModel, slope_at, solve
from skmixed.methods.spatial.full.propagation import FullLikelihood
from skmixed.methods.spatial.problem import Problem, Solution, Uncertainty, sandwich


def evaluate(model: DenseModel, parameters: Floats, information: Floats | None = None) -> Point:
    """The Gaussian score, plus the change of −log|B|/2 as the weights W move.

    That is −Var(η)·∂W/2 for each cell, directly in θ and the family's parameters, and through the
    mode in all (Rasmussen and Williams, section 5.5.1). Only a plain model has its own information.
    """
    problem, cells, at = model.problem, model.problem.cells, model.approximate(parameters)
    eta, family, effects = at.eta + at.mode[cells.groups], at.observed.model, at.effects
    variances = (np.sum(at.covariance * at.precision, axis=1) / at.weights)[cells.groups]
    if effects is not None:
        rest = model.unexplained(at, model.columns)
        variances = variances + np.sum(rest * (spread := effects.covariance @ rest), axis=0)
    by_cell = -variances * family.weight_slopes(cells.y, cells.sizes, eta, at.cell_weights) / 2
    through_mode = at.posterior_times(problem.site_sums(by_cell))[cells.groups]
    if effects is not None:
        through_mode = through_mode + (spread @ by_cell) @ rest
    pulls = by_cell - at.cell_weights * through_mode
    pull = problem.site_sums(pulls)
    for_field = [pull @ (derivative @ at.scores) for derivative in at.derivatives]
    score = model.gaussian_score(at) + np.r_[cells.columns @ pulls, for_field]
    if problem.dispersion is not None:
        values, scores, weights = family.slopes(cells.y, cells.sizes, eta, family.table(cells.y))
        slopes = values + through_mode * scores - variances * weights / 2
        score = np.r_[score, at.observed.scores(slopes).sum(axis=1)]
    if effects is not None and (prior := problem.prior(parameters)) is not None:
        carried = problem.site_sums(rest * at.cell_weights)  # Z'A
        lost = carried.T @ effects.covariance @ carried  # of A, as b is integrated out
        score[problem.parts.field] += [np.vdot(lost, one) / 2 for one in at.derivatives]
        direct = effects.score(prior.derivatives, effects.kept() @ effects.information)
        moved = [model.columns @ pulls @ (one @ effects.dual) for one in prior.derivatives]
        score = np.r_[score, direct + moved]
    return Point(at.value, score, model.information(at) if problem.plain else information)


def uncertainty(parameters: Floats, problem: Problem) -> Uncertainty:
    curvature, stuck = slope_at(evaluate, problem, parameters)[0], problem.stuck(parameters)
    free = np.ix_(~stuck, ~stuck)
    curvature[free] = positive_definite(curvature[free])
    return Uncertainty(sandwich(curvature, curvature, stuck), len(parameters))


def fit(problem: Problem, start: Floats) -> Solution:
    if problem.plain:
        return solve(evaluate, uncertainty, problem, start)
    # Propagation's peak is near, and its information serves for the few steps that remain.
    blocks = make_blocks(problem.points, problem.neighbours.tolerance)
    near = auto.fit(problem, start).parameters
    objective = partial(evaluate, information=FullLikelihood(problem, blocks)(near).information)
    return solve(objective, uncertainty, problem, near)
