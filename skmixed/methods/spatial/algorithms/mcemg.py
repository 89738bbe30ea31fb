"""Monte Carlo EM gradient: Metropolis-Hastings draws of the field, then one Newton step."""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise

import numpy as np
from scipy.special import logsumexp

from skmixed.compiled.linalg import covariance_root
from skmixed.core.typing import Floats
from skmixed.latent.secants import positive_definite
from skmixed.methods.ascent import newton_step
from skmixed.methods.spatial.algorithms import laplace
from skmixed.methods.spatial.full.dense import Approximation, DenseModel
from skmixed.methods.spatial.problem import Problem, Solution

MOST_SITES = 1000  # each iteration takes an eigendecomposition of that size

# An E step averages walkers × sweeps draws, after so many moves of annealing and again of warm-up.
_WALKERS, _SWEEPS, _WARMUP = 64, 20, 10
_TEMPERATURES = 100  # of the annealing that gives the log-likelihood
# A move's angle adapts to the acceptance rate that is best for Hamiltonian moves. It stays under
# π/2, at which a proposal is already independent of the state.
_FIRST_ANGLE, _LARGEST_ANGLE, _ACCEPTANCE = 0.8, 1.5, 0.65
_STEP_SHARE = 0.7  # of the Newton step, as the information can understate the curvature
# The estimate is the mean of so many iterations. It has converged when it is within `_DRIFT`
# standard errors of the mean of as many before them.
_AVERAGED, _DRIFT, _MOST_ITERATIONS = 6, 0.15, 60


class _Walkers:
    """Many chains at once, each a field mode + R z, where z ~ N(0, I) is the Gaussian at the mode.

    A move is one step of split Hamiltonian Monte Carlo: a rotation of (z, momentum), which is exact
    for that Gaussian, between two half kicks by the gradient of log(posterior / Gaussian).
    """

    def __init__(self, problem: Problem, at: Approximation, rng: np.random.Generator) -> None:
        self.problem, self.at, self.rng, self.angle = problem, at, rng, _FIRST_ANGLE
        posterior = at.posterior_times(np.eye(len(at.mode)))
        self.root = covariance_root((posterior + posterior.T) / 2)
        self.peak = problem.terms(at.eta, at.mode)[0].sum()
        self.state = self._at(rng.standard_normal((_WALKERS, len(at.mode))))

    def _at(self, z: Floats) -> tuple[Floats, ...]:
        """z; log(posterior / Gaussian), and its gradients in z and in the field; the cells' scores
        and weights; and the field less its mode."""
        at, shift = self.at, z @ self.root.T
        values, scores, weights = self.problem.terms(at.eta, at.mode + shift)
        rest = values.sum(axis=1) - self.peak - shift @ at.scores + shift**2 @ at.weights / 2
        pull = self.problem.site_sums(scores) - at.scores + at.weights * shift
        return z, rest[:, None], pull @ self.root, pull, scores, weights, shift

    def move(self, heat: float = 1.0, adapt: bool = True) -> None:
        (z, rest, gradient, *_), angle = self.state, self.angle
        momentum = self.rng.standard_normal(z.shape)
        energy = np.sum(z**2 + momentum**2, axis=1) / 2 - heat * rest[:, 0]
        momentum = momentum + heat * angle / 2 * gradient
        new = self._at(np.cos(angle) * z + np.sin(angle) * momentum)
        momentum = np.cos(angle) * momentum - np.sin(angle) * z + heat * angle / 2 * new[2]
        with np.errstate(over="ignore", invalid="ignore"):  # a wild move is simply rejected
            change = np.sum(new[0] ** 2 + momentum**2, axis=1) / 2 - heat * new[1][:, 0] - energy
        accepted = (change < self.rng.standard_exponential(len(z)))[:, None]
        self.state = tuple(np.where(accepted, *pair) for pair in zip(new, self.state, strict=True))
        if adapt:
            self.angle = min(angle * np.exp(accepted.mean() - _ACCEPTANCE), _LARGEST_ANGLE)

    def anneal(self, n_steps: int) -> float:
        """Go from the Gaussian to the posterior; return the log ratio of their masses (Neal)."""
        heats, log_weights = np.linspace(0, 1, n_steps + 1) ** 2, np.zeros(_WALKERS)
        for before, heat in pairwise(heats):
            log_weights += (heat - before) * self.state[1][:, 0]
            self.move(heat)
        return float(logsumexp(log_weights) - np.log(_WALKERS))

    def draws(self) -> Iterator[tuple[Floats, ...]]:
        self.anneal(_WARMUP)
        for _ in range(_WARMUP):
            self.move()
        for _ in range(_SWEEPS):
            self.move(adapt=False)
            yield self.state[3:]


def monte_carlo_score(model: DenseModel, at: Approximation, rng: np.random.Generator) -> Floats:
    """The E step, with control variates that leave no noise if the posterior is Gaussian.

    With M = A W⁻¹ and `pull` the score's departure from linearity, a = K⁻¹mode + M·pull. Stein's
    identity gives E[K⁻¹x x'K⁻¹] − K⁻¹ = E[a a'] − A − M·(E[weights] − W)·M'.
    """
    problem = model.problem
    parts = zip(*_Walkers(problem, at, rng).draws(), strict=True)
    pulls, scores, weights, shifts = (np.concatenate(part) for part in parts)
    M = at.precision / at.weights
    a = at.scores + pulls @ M.T
    excess = problem.site_sums(weights.mean(axis=0)) - at.weights
    products = a.T @ a / len(a) - at.precision - (M * excess) @ M.T
    # A control variate: the gradient of the log posterior, whose mean is zero, times (K⁻¹ + W)⁻¹.
    zero = at.posterior_times(pulls.mean(axis=0)) - shifts.mean(axis=0)
    cell_scores = scores.mean(axis=0) - at.cell_weights * zero[problem.cells.groups]
    return model.expected_score(at, cell_scores, products)


def fit(problem: Problem, start: Floats) -> Solution:
    model, box, rng = DenseModel(problem), problem.box(), np.random.default_rng(problem.seed)
    parameters, path, converged = laplace.fit(problem, start).parameters, list[Floats](), False
    while len(path) < _MOST_ITERATIONS and not converged:
        problem.on_iteration()
        at = model.approximate(parameters)
        information = model.information(at)
        target = newton_step(parameters, monte_carlo_score(model, at, rng), information, box)
        parameters = parameters + _STEP_SHARE * (target - parameters)
        path.append(target)
        if len(path) >= 2 * _AVERAGED:
            earlier, later = np.mean(np.split(np.array(path[-2 * _AVERAGED :]), 2), axis=1)
            drift = (later - earlier) @ positive_definite(information) @ (later - earlier)
            converged = bool(drift < _DRIFT**2)
    parameters = np.clip(np.mean(path[-_AVERAGED:], axis=0), box.lower, box.upper)
    at = model.approximate(parameters)
    value = at.value + _Walkers(problem, at, rng).anneal(_TEMPERATURES)
    uncertainty = partial(laplace.uncertainty, parameters)
    return Solution(parameters, value, len(path), converged, uncertainty)
