"""The Gaussian at the mode of the whole field, on which the full-likelihood algorithms build.

With covariance K and site weights W, everything goes through B = I + √W K √W, so that K is never
inverted and sites may be as close as they like (Rasmussen and Williams, chapters 3 and 5).
Effects b beside the field share its mode, and enter each Newton step by their Schur complement.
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
from skmixed.methods.spatial.dispersion import Observed
from skmixed.methods.spatial.effects import Posterior, Prior
from skmixed.methods.spatial.full.moments import LEAST_PRECISION
from skmixed.methods.spatial.problem import (
    FittedEffects,
    Problem,
    Solution,
    Uncertainty,
    site_features,
    slope_of_score,
)

MOST_SITES = 3000  # each of about ten working matrices then takes 72 MB
_TOLERANCE = 1e-6  # of the log-likelihood
# Newton's search for the mode takes one more step once the field moves by less than this.
_MODE_TOLERANCE, _MOST_STEPS, _MOST_HALVINGS = 1e-5, 100, 40


class Approximation(NamedTuple):
    value: float  # the Laplace approximation of the log-likelihood
    mode: Floats
    eta: Floats  # each cell's x'θ + offset + z'b
    cell_scores: Floats
    cell_weights: Floats
    scores: Floats  # by site; they equal K⁻¹·mode
    weights: Floats
    covariance: Floats  # K
    derivatives: list[Floats]  # of K, in each of its parameters
    precision: Floats  # A = (K + W⁻¹)⁻¹
    observed: Observed
    effects: Posterior | None

    def posterior_times(self, vectors: Floats) -> Floats:
        """vectors @ (K⁻¹ + W)⁻¹, as K A W⁻¹, in which nothing cancels."""
        return vectors @ self.covariance @ self.precision / self.weights


class DenseModel:
    """Remembers the last mode, from which the next search starts."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.distances = problem, cdist(problem.points, problem.points)
        self._dual = np.zeros(len(problem.points))  # K⁻¹·mode
        self.columns = np.empty((0, len(problem.cells.y)))  # Z'
        if problem.effects is not None:
            self.columns = problem.effects.columns.T.toarray()
        self._of_effects = np.zeros(len(self.columns))  # Σ⁻¹b

    def _find_mode(
        self, eta: Floats, K: Floats, observed: Observed, prior: Prior | None
    ) -> tuple[float, Floats, Floats, Floats, Floats, Posterior | None]:
        """The log joint density there, η with the effects, the field's mode, the sites' weights,
        B's factor and the effects' posterior. A `dual` is K⁻¹·field, and then Σ⁻¹b."""
        problem, model, n, effects = self.problem, observed.model, len(K), None

        def placed(dual: Floats) -> tuple[Floats, Floats, Floats]:
            if prior is None:
                return eta, K @ dual, dual[n:]
            b = prior.root @ (prior.root.T @ dual[n:])
            return eta + b @ self.columns, K @ dual[:n], b

        def joint(dual: Floats) -> float:
            own, field, b = placed(dual)
            return float(problem.terms(own, field, model)[0].sum() - dual @ np.r_[field, b] / 2)

        last = np.r_[self._dual, self._of_effects]
        dual, settled = max(last, 0 * last, key=joint), False
        for _ in range(_MOST_STEPS):
            (own, field, b), value = placed(dual), joint(dual)
            terms = problem.terms(own, field, model)
            _, scores, weights = problem.site_sums(terms)
            root = np.sqrt(np.maximum(weights, LEAST_PRECISION))
            B = K * np.outer(root, root)
            B[np.diag_indices_from(B)] += 1
            factor = cho_factor(B, lower=True, overwrite_a=True, check_finite=False)
            gradient = scores - dual[:n]
            step = root * cho_solve(factor, gradient / root, check_finite=False)
            if prior is not None:
                means, within = self.split(self.columns, terms[2])
                carried = root * cho_solve(factor, (means * root).T, check_finite=False).T
                information = (within * terms[2]) @ within.T + carried @ means.T
                pull = within @ terms[1] + means @ (dual[:n] + step) - dual[n:]
                effects = prior.posterior(information, pull)
                step = np.r_[step - effects.mean @ carried, effects.dual]
                effects = effects._replace(mean=b, dual=dual[n:])
            if settled:
                break
            settled = np.abs(np.concatenate(placed(step)[1:])).max() < _MODE_TOLERANCE
            for _ in range(0 if settled else _MOST_HALVINGS):
                if joint(dual + step) >= value - 1e-13 * abs(value):
                    break
                step /= 2
            dual = dual + step
        self._dual, self._of_effects = dual[:n], dual[n:]
        return value, own, field, root**2, factor[0], effects

    def split(self, columns: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """Columns by cell, as their weighted means at the sites, and what is left within those."""
        means = site_features(self.problem.cells._replace(columns=columns), weights)
        return means, columns - means[:, self.problem.cells.groups]

    def unexplained(self, at: Approximation, columns: Floats) -> Floats:
        """Columns by cell, less what the field takes up of them."""
        means, within = self.split(columns, at.cell_weights)
        return within + (means @ at.precision / at.weights)[:, self.problem.cells.groups]

    def approximate(self, parameters: Floats) -> Approximation:
        problem, covariance = self.problem, self.problem.covariance(parameters)
        eta = problem.cells.linear_predictor(parameters[: problem.k])
        shape, identity = covariance.correlation(self.distances), np.eye(len(self.distances))
        K = covariance.variance * shape + covariance.nugget * identity
        slope = covariance.variance * covariance.correlation(self.distances, slope=True)
        observed, prior = problem.observed(parameters), problem.prior(parameters)
        value, eta, mode, weights, factor, effects = self._find_mode(eta, K, observed, prior)
        value += problem.cells.constant - np.log(np.diag(factor)).sum()
        value += observed.normalizers[0].sum() - (0.0 if effects is None else effects.log_volume)
        precision = inverse_from_factor(factor) * np.sqrt(np.outer(weights, weights))
        _, cell_scores, cell_weights = problem.terms(eta, mode, observed.model)
        derivatives = [shape, slope, identity][: 2 + problem.has_nugget]
        at_mode = (mode, eta, cell_scores, cell_weights, self._dual, weights)
        return Approximation(value, *at_mode, K, derivatives, precision, observed, effects)

    def fitted_effects(self, at: Approximation) -> FittedEffects | None:
        if at.effects is None:
            return None
        cells, weights = self.problem.cells, np.maximum(at.cell_weights, LEAST_PRECISION)
        across = (self.unexplained(at, self.columns) * at.cell_weights) @ cells.columns.T
        latent = at.effects.mean @ self.columns + at.mode[cells.groups]
        pseudo = np.array([weights, weights * latent + at.cell_scores])
        return FittedEffects(at.effects, -at.effects.covariance @ across, pseudo)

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
    found = ascend(partial(evaluate, model), start, problem.box(), _TOLERANCE, problem.on_iteration)
    at, errors = model.approximate(found.parameters), partial(uncertainty, found.parameters)
    rest = errors, at.mode, model.fitted_effects(at)
    return Solution(found.parameters, at.value, found.n_iter, found.converged, *rest)


def slope_at(evaluate: Evaluation, problem: Problem, parameters: Floats) -> tuple[Floats, Point]:
    """Minus the Jacobian of its score, and its value at the parameters."""
    objective = partial(evaluate, DenseModel(problem))
    objective(parameters)  # the differences need a mode that a second search has polished
    return slope_of_score(objective, parameters)
