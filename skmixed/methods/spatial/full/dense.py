"""The Gaussian at the mode of the whole field, on which the full-likelihood algorithms build.

With covariance K and site weights W, everything goes through B = I + √W K √W, so that K is never
inverted and sites may be as close as they like (Rasmussen and Williams, chapters 3 and 5).
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial.distance import cdist

from skmixed.compiled.linalg import inverse_from_factor
from skmixed.core.typing import Floats
from skmixed.latent.secants import Point
from skmixed.methods.ascent import ascend
from skmixed.methods.spatial.full.moments import LEAST_PRECISION
from skmixed.methods.spatial.problem import Problem, Solution, Uncertainty, slope_of_score

MOST_SITES = 3000  # each of about ten working matrices then takes 72 MB
TOLERANCE = 1e-6  # of the log-likelihood
# Newton's search for the mode takes one more step once the field moves by less than this.
_MODE_TOLERANCE, _MOST_STEPS, _MOST_HALVINGS = 1e-5, 100, 40


class Approximation(NamedTuple):
    value: float  # the Laplace approximation of the log-likelihood
    mode: Floats
    eta: Floats  # each cell's x'θ + offset
    cell_scores: Floats
    cell_weights: Floats
    scores: Floats  # by site; they equal K⁻¹·mode
    weights: Floats
    covariance: Floats  # K
    derivatives: list[Floats]  # of K, in each of its parameters
    precision: Floats  # A = (K + W⁻¹)⁻¹

    def posterior_times(self, vectors: Floats) -> Floats:
        """vectors @ (K⁻¹ + W)⁻¹, as K A W⁻¹, in which nothing cancels."""
        return vectors @ self.covariance @ self.precision / self.weights


class DenseModel:
    """Remembers the last mode, from which the next search starts."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.distances = problem, cdist(problem.points, problem.points)
        self._dual = np.zeros(len(problem.points))  # K⁻¹·mode

    def _find_mode(self, eta: Floats, K: Floats) -> tuple[float, Floats, Floats, Floats]:
        """The log joint density there, the mode, the sites' weights and B's factor."""
        problem = self.problem

        def joint(dual: Floats) -> float:
            field = K @ dual
            return float(problem.terms(eta, field)[0].sum() - dual @ field / 2)

        dual, settled = max(self._dual, 0 * self._dual, key=joint), False
        for _ in range(_MOST_STEPS):
            field, value = K @ dual, joint(dual)
            _, scores, weights = problem.site_sums(problem.terms(eta, field))
            root = np.sqrt(np.maximum(weights, LEAST_PRECISION))
            B = K * np.outer(root, root)
            B[np.diag_indices_from(B)] += 1
            factor = cho_factor(B, lower=True, overwrite_a=True, check_finite=False)
            if settled:
                break
            gradient = scores - dual
            step = root * cho_solve(factor, gradient / root, check_finite=False)
            settled = np.abs(K @ step).max() < _MODE_TOLERANCE
            for _ in range(0 if settled else _MOST_HALVINGS):
                if joint(dual + step) >= value - 1e-13 * abs(value):
                    break
                step /= 2
            dual = dual + step
        self._dual = dual
        return value, field, root**2, factor[0]

    def approximate(self, parameters: Floats) -> Approximation:
        problem, covariance = self.problem, self.problem.covariance(parameters)
        eta = problem.cells.linear_predictor(parameters[: problem.k])
        shape, identity = covariance.correlation(self.distances), np.eye(len(self.distances))
        K = covariance.variance * shape + covariance.nugget * identity
        slope = covariance.variance * covariance.correlation(self.distances, slope=True)
        value, mode, weights, factor = self._find_mode(eta, K)
        value += problem.cells.constant - np.log(np.diag(factor)).sum()
        precision = inverse_from_factor(factor) * np.sqrt(np.outer(weights, weights))
        _, cell_scores, cell_weights = problem.terms(eta, mode)
        derivatives = [shape, slope, identity][: 2 + problem.has_nugget]
        at_mode = (mode, eta, cell_scores, cell_weights, self._dual, weights)
        return Approximation(value, *at_mode, K, derivatives, precision)

    def expected_score(self, at: Approximation, cell_scores: Floats, products: Floats) -> Floats:
        """E[∂ log f(x, y)], given the cells' expected scores and E[K⁻¹x x'K⁻¹] − K⁻¹."""
        for_covariance = [np.vdot(products, derivative) / 2 for derivative in at.derivatives]
        return np.r_[self.problem.cells.columns @ cell_scores, for_covariance]

    def gaussian_score(self, at: Approximation) -> Floats:
        """That expectation under the Gaussian at the mode."""
        products = np.outer(at.scores, at.scores) - at.precision
        return self.expected_score(at, at.cell_scores, products)

    def information(self, at: Approximation) -> Floats:
        """Fisher's, for the Gaussian model that matches this one at the mode."""
        problem, k, columns = self.problem, self.problem.k, self.problem.cells.columns
        means = problem.site_sums(columns * at.cell_weights) / at.weights
        within = (columns - means[:, problem.cells.groups]) * np.sqrt(at.cell_weights)
        products = [at.precision @ derivative for derivative in at.derivatives]
        information = np.zeros((k + len(products),) * 2)
        information[:k, :k] = within @ within.T + means @ at.precision @ means.T
        information[k:, k:] = [[np.sum(a * b.T) / 2 for a in products] for b in products]
        return information


Evaluation = Callable[[DenseModel, Floats], Point]


def solve(
    evaluate: Evaluation,
    uncertainty: Callable[[Floats, Problem], Uncertainty],
    problem: Problem,
    start: Floats,
) -> Solution:
    """Where the score of `evaluate` vanishes, with Laplace's log-likelihood there."""
    model = DenseModel(problem)
    found = ascend(partial(evaluate, model), start, problem.box(), TOLERANCE, problem.on_iteration)
    at, errors = model.approximate(found.parameters), partial(uncertainty, found.parameters)
    return Solution(found.parameters, at.value, found.n_iter, found.converged, errors, at.mode)


def slope_at(evaluate: Evaluation, problem: Problem, parameters: Floats) -> tuple[Floats, Point]:
    """Minus the Jacobian of its score, and its value at the parameters."""
    objective = partial(evaluate, DenseModel(problem))
    objective(parameters)  # the differences need a mode that a second search has polished
    return slope_of_score(objective, parameters)
