"""Maximum likelihood for a GLMM with one grouping factor, by adaptive quadrature.

The optimiser moves the entries of L freely, as the score in Σ has no digits where Σ is singular.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import block_diag

from skmixed.compiled.linalg import covariance_root
from skmixed.core.typing import Floats
from skmixed.latent.cells import Cells
from skmixed.latent.covariances import Covariances
from skmixed.latent.integrators.quadrature import grouped
from skmixed.latent.integrators.quadrature.grouped import Model
from skmixed.latent.maximum import Alpha, IntegratedEffects, Maximum
from skmixed.latent.model import LatentModel
from skmixed.latent.optimizer import State, maximize
from skmixed.latent.restarts import Evidence, highest_peak
from skmixed.latent.secants import bfgs_corrected, positive_definite, score_slope

# A rule is fine enough if the next moves the log-likelihood by less than this for each 500 groups,
# and the peak by less than this many standard errors.
_RULE_CHANGE, _RULE_GROUPS, _RULE_SHIFT = 0.01, 500, 0.01
_LONGEST_POLISH = 0.3  # a longer Newton step is not near the peak, and is not taken
_CONVERGED = 1e-3  # the squared distance from the peak, in standard errors
_NEAR_BOUNDARY = 0.05  # entries of L below this are tried at zero
_DIFFERENCE = 1e-4  # the step for the observed information
# Past this many effects in a group, a product rule is either coarse or slow.
MOST_EFFECTS = 3
_TOLERANCE = 1e-8  # of the gain that a Newton step still promises
_VALUE_TOLERANCE = 5e-3  # of the log-likelihood, between two rules
_MOST_ROUNDS = 20
_NEWTON_REACH = 1e-3  # a smaller move of the peak is left to the final Newton steps
_BOUNDARY_LOSS = 1e-6  # what setting a parameter to zero may cost
_SLACK = 1e-2  # near the peak, the value's own error can outweigh a gain of this size
# Of a group's score. Differences over 1e-4 turn this into a hundredth of a unit of information.
_LARGEST_NOISE = 1e-6
_NO_COVARIANCES = Covariances(())


class Integral(State):
    """The likelihood at ψ. Quadrature has no cheap information, so a search takes differences of
    the score where it begins, and each point corrects those by the step that led to it."""

    rounding = 0.0
    memory, shortening = 0, (1 / 3, 1 / 3)

    def __init__(self, model: Model, parameters: Floats, last: "Integral | None" = None) -> None:
        self.model, self.parameters = model, parameters
        self.value, self._score, _ = grouped.evaluate(model, parameters)
        if not np.isfinite(self.score).all():
            raise np.linalg.LinAlgError("The likelihood overflowed.")
        self.slack = _SLACK + 1e-6 * abs(self.value)
        self.curvature: Floats
        if last is None:
            objective, steps = partial(grouped.evaluate, model), np.full(len(parameters), 1e-6)
            self.curvature = positive_definite(
                score_slope(objective, parameters, steps, self.score)
            )
        else:
            secant = parameters - last.parameters, last.score - self.score
            self.curvature = bfgs_corrected(last.curvature, [secant])

    def moved(self, parameters: Floats) -> Self:
        return type(self)(self.model, parameters, self)

    @property
    def score(self) -> Floats:
        return self._score

    @cached_property
    def information(self) -> Floats:
        """Damped, so that no parameter moves by more than 1 and half its size."""
        damping = np.abs(self.score) / (1 + np.abs(self.parameters) / 2)
        return positive_definite(self.curvature + np.diag(damping + 1e-9))


class _Peak(NamedTuple):
    model: Model  # with a rule that is fine enough there
    psi: Floats
    value: float
    n_iter: int
    unsettled: float


def _climb(model: Model, psi: Floats, on_iteration: Callable[[], object]) -> _Peak:
    n_iter, error, most = 0, 0.0, len(psi) + 8
    # With many groups an error in the log-likelihood adds up long before it moves the peak.
    tolerance = _RULE_CHANGE * max(1.0, model.modes.shape[1] / _RULE_GROUPS)
    # On too coarse a rule the search wanders, so the rule is checked after every few steps.
    for _ in range(_MOST_ROUNDS):
        peak = maximize(Integral(model, psi), _NO_COVARIANCES, _TOLERANCE, on_iteration, most)
        psi, value, n_iter = peak.state.parameters, peak.state.value, n_iter + peak.n_iter
        if finer := grouped.finer_rule(model, psi, tolerance, _RULE_SHIFT):
            model, error = finer
            value, score, _ = grouped.evaluate(model, psi)
            # Each group holds about one unit of information, so this is about the peak's move.
            if peak.converged and np.linalg.norm(score) / model.modes.shape[1] < _NEWTON_REACH:
                break
        elif peak.converged or peak.n_iter < most:
            break
    return _Peak(model, psi, value, n_iter, error)


def _at_modes(model: Model, psi: Floats) -> tuple[Floats, Floats]:
    """What the effects add to each cell's η, and the cells' terms there."""
    cells, effects = model.cells, grouped.effect_factor(model, psi) @ model.modes
    own = np.einsum("ai,ai->i", cells.loadings, effects.take(cells.groups, axis=1))
    eta = cells.linear_predictor(psi[: len(cells.columns)]) + own
    return own, cells.terms(eta, grouped.densities_at(model, psi).model)


def _describe(peak: _Peak) -> tuple[float, Floats, list[Evidence]]:
    model, cells, factor = peak.model, peak.model.cells, grouped.effect_factor(peak.model, peak.psi)
    own, (_, scores, weights) = _at_modes(model, peak.psi)
    evidence = Evidence.of(cells.groups, cells.loadings[0], own, scores, weights)
    return peak.value, (factor @ factor.T)[*model.entries], [evidence]


def loses_digits(effects: IntegratedEffects) -> bool:
    """Whether rounding has spoilt the score, as it does for counts in the millions.

    The nodes' weights are off by ε times a group's log-likelihood, and the scores that they average
    spread by the root of its information.
    """
    cells = effects.model.cells
    if not effects.model.q or np.add.reduceat(cells.y + cells.sizes, cells.starts[:-1]).max() < 1e5:
        return False
    values, _, weights = np.add.reduceat(
        _at_modes(effects.model, effects.psi)[1], cells.starts[:-1], axis=1
    )
    noise = np.finfo(float).eps * np.abs(values) * np.sqrt(np.abs(weights))
    return bool(noise.max() > _LARGEST_NOISE)


def _highest_peak(
    latent: LatentModel, cells: Cells, theta: Floats, on_iteration: Callable[[], object]
) -> _Peak:
    model = (
        grouped.term_model(cells, latent.terms[0]) if latent.terms else grouped.make_model(cells, 0)
    )
    start = grouped.starting_point(model, theta)
    peak = _climb(model, start, on_iteration)

    def climb(variances: Floats) -> _Peak:
        """Other starts are diagonal."""
        psi = start.copy()
        psi[len(theta) : len(theta) + len(variances)] = np.sqrt(variances)
        return _climb(model._replace(modes=np.zeros_like(model.modes)), psi, on_iteration)

    return highest_peak(peak, latent.covariances(), climb, _describe) if latent.terms else peak


def fit_quadrature(
    latent: LatentModel,
    cells: Cells,
    theta: Floats,
    on_iteration: Callable[[], object] = lambda: None,
) -> Maximum:
    """From the pooled fit's coefficients. `cells` are the rows, grouped by the one term."""
    model, psi, _, n_iter, error = _highest_peak(latent, cells, theta, on_iteration)
    psi, k = _onto_boundary(model, psi), len(theta)
    value, score, _ = grouped.evaluate(model, psi)
    covariance = _inverse_information(model, psi, score)
    for _ in range(3):  # full Newton steps, so that the result does not depend on the path
        step = covariance @ score * (psi != 0)
        if not 1e-9 < np.abs(step).max(initial=0) < _LONGEST_POLISH:
            break
        moved = grouped.evaluate(model, psi + step)
        if not moved.score @ covariance @ moved.score < score @ covariance @ score:
            break
        psi, (value, score, _) = psi + step, moved
    value, error = _settled_value(model, psi, value, error)
    factor, densities = grouped.effect_factor(model, psi), grouped.densities_at(model, psi)
    log_dispersion, by_alpha = densities.log_dispersion()
    slopes, own = (
        block_diag(_variance_slopes(model, psi), by_alpha),
        slice(len(psi) - len(densities.alpha), None),
    )
    return Maximum(
        integrator="quadrature" if model.q else "exact",
        log_likelihood=float(value),
        theta=psi[:k],
        theta_covariance=covariance[:k, :k],
        populations=[factor @ factor.T] if model.q else [],
        log_dispersion=log_dispersion,
        variance_errors=slopes @ covariance_root(covariance[k:, k:]),
        effects=IntegratedEffects(model, psi),
        singular=bool(model.q and not np.diag(factor).all()),
        converged=bool(score @ covariance @ score < _CONVERGED),
        n_iter=n_iter,
        alpha=Alpha(densities.alpha, covariance[own, own], covariance[:k, own]),
        n_nodes=grouped.n_nodes(model),
        unsettled=error,
        laplace_gap=float(value) - grouped.laplace_value(model, psi),
    )


def _settled_value(model: Model, psi: Floats, value: float, error: float) -> tuple[float, float]:
    """The log-likelihood by finer rules, and its last change if that is not negligible."""
    for rung in grouped.node_ladder(model):
        if rung > grouped.n_nodes(model):
            finer = grouped.log_likelihoods(grouped.with_nodes(model, rung), psi[None], 1e-4)[0]
            value, error = finer, abs(finer - value)
            if error < _VALUE_TOLERANCE:
                return value, 0.0
    return value, error


def _onto_boundary(model: Model, psi: Floats) -> Floats:
    """Set to zero each row of L, diagonal entry and signed scale that the search left near it."""
    k, (rows, columns) = len(model.cells.columns), model.entries
    candidates = [k + np.flatnonzero(rows == a) for a in range(model.q)]
    candidates += list(k + np.flatnonzero(rows == columns)[1:, None])
    candidates += [np.array([len(psi) - 1])] * model.cells.observations.has_signed_scale
    if not (
        near := [places for places in candidates if np.abs(psi[places]).max() < _NEAR_BOUNDARY]
    ):
        return psi
    best = grouped.evaluate(model, psi).value
    for places in near:
        moved = psi.copy()
        moved[places] = 0.0
        if grouped.evaluate(model, moved).value > best - _BOUNDARY_LOSS:
            psi = moved
    return psi


def _inverse_information(model: Model, psi: Floats, score: Floats) -> Floats:
    k = len(model.cells.columns)
    steps = _DIFFERENCE * np.r_[np.ones(k), np.clip(np.abs(psi[k:]), 0.01, 1.0)]
    slope = score_slope(partial(grouped.evaluate, model), psi, steps, score)
    # Below a zero on L's diagonal, a rotation changes nothing. The ridge pins it.
    ridge = np.diag(np.r_[np.zeros(k), np.full(len(psi) - k, 1e-4)])
    return np.linalg.inv(positive_definite(slope + ridge))


def _variance_slopes(model: Model, psi: Floats) -> Floats:
    """Of the entries of L L', in those of L."""
    (rows, columns), factor = model.entries, grouped.effect_factor(model, psi)
    # ∂(L L')[i, j] / ∂L[a, b] = [i = a] L[j, b] + [j = a] L[i, b]
    slopes = (rows[:, None] == rows) * factor[np.ix_(columns, columns)]
    return slopes + (columns[:, None] == rows) * factor[np.ix_(rows, columns)]
