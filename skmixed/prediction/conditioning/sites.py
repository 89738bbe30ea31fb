"""Sites for rows that are not normal: by Newton's method, or by expectation propagation."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from skmixed.core.messages import warn
from skmixed.core.rows import Rows
from skmixed.core.sites import Sites
from skmixed.core.typing import Floats
from skmixed.families.observation import ObservationModel
from skmixed.prediction.conditioning.update import Update
from skmixed.prediction.latent import GroupedPredictor

# New sites, from the mean and variance of each row's d, the present sites, and a damping.
Refine = Callable[[Floats, Floats, Sites, float], Sites]

_MOST_STEPS = 200
_LONGEST_STEP = 1.0  # under a family's own link, within which a weight changes at most e-fold
_NEWTON_TOLERANCE = 1e-7  # the error is then of the order of its square
# Of an undamped step, in standard deviations: the aim, and what is worth a warning.
_TOLERANCE, _UNSETTLED = 1e-5, 0.05
_DAMPING, _LEAST_DAMPING, _SHRINK = 0.7, 0.1, 0.7  # it shrinks whenever the changes grow
_NODES, _NODE_WEIGHTS = hermegauss(15)


def given_family(
    predictor: GroupedPredictor, rows: Rows, y: Floats, observation: ObservationModel
) -> GroupedPredictor:
    """Laplace's approximation at the mode. A predictor that has means beside its modes gets those
    at which the expected score is zero, as at fit."""
    update = Update(predictor, rows)

    def terms(eta: Floats) -> Floats:
        _, scores, weights = observation.terms(y, rows.trials, eta)
        return np.array([scores, np.maximum(weights, 0.0)])  # a site cannot be convex

    start = observation.empirical_link(y, rows.trials)
    origins = [center + rows.offset for center in update.centers]
    eta, (scores, weights) = _newton(update, observation, terms, origins[0], start)
    linears = [scores + weights * (eta - origins[0])]
    if len(origins) > 1:
        at_modes = update.predictor(weights, *linears)
        certain = replace(at_modes.coefficients, covariance=0 * at_modes.coefficients.covariance)
        std = np.sqrt(replace(at_modes, coefficients=certain).latent(rows).variance)

        def averaged(eta: Floats) -> Floats:
            each = (w * terms(eta + x * std) for x, w in zip(_NODES, _NODE_WEIGHTS, strict=True))
            return np.asarray(sum(each) / _NODE_WEIGHTS.sum())

        eta, (scores, _) = _newton(update, observation, averaged, origins[1], eta)
        linears.append(scores + weights * (eta - origins[1]))
    return update.predictor(weights, *linears)


def _newton(
    update: Update,
    observation: ObservationModel,
    terms: Callable[[Floats], Floats],
    origin: Floats,
    eta: Floats,
) -> tuple[Floats, Floats]:
    """The rows' η at the mode, with their scores and weights there. Each row's point of expansion
    moves a limited way, so that no group waits for another's line search."""
    if observation.family.linear:  # whose own scale has the units of y
        observation = replace(observation, other_link=None)
    for _ in range(_MOST_STEPS):
        scores, weights = found = terms(eta)
        aim = origin + update.means(Sites(weights, scores + weights * (eta - origin)))
        step = observation.to_own(aim) - (own := observation.to_own(eta))
        if np.abs(step).max() < _NEWTON_TOLERANCE:
            return eta, found
        limited = observation.from_own(own + np.clip(step, -_LONGEST_STEP, _LONGEST_STEP))
        eta = np.where(np.abs(step) > _LONGEST_STEP, limited, aim)
    _warn_unsettled()
    return eta, terms(eta)


def propagated(update: Update, sites: Sites, refine: Refine) -> GroupedPredictor:
    """Expectation propagation (Minka), for a density with a kink, where a mode says little."""
    moments = update.moments(sites)

    def step(damping: float) -> tuple[Floats, Floats]:
        nonlocal sites, moments
        moments = update.moments(sites := refine(*moments, sites, damping))
        return moments

    settle(step, *moments)
    return update.predictor(*sites)


def settle(step: Callable[[float], tuple[Floats, Floats]], mean: Floats, variance: Floats) -> None:
    """Take damped steps, until the means and variances that they return stop moving."""
    damping, change = _DAMPING, np.inf
    for _ in range(_MOST_STEPS):
        before, last = (mean, variance), change
        mean, variance = step(damping)
        std = np.sqrt(variance)
        moves = np.abs(mean - before[0]) + np.abs(std - np.sqrt(before[1]))
        change = float(np.max(moves / np.maximum(std, 1e-150))) / damping
        if change < _TOLERANCE:
            return
        if change > last:
            damping = max(_SHRINK * damping, _LEAST_DAMPING)
    if not change < _UNSETTLED:
        _warn_unsettled()


def _warn_unsettled() -> None:
    warn(
        "The effects of the groups in these rows have not settled, so their predictions may be "
        "off. Look for a gross error in y, or add the rows to the training data and fit again."
    )
