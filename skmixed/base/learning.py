"""A learner and a mixed model, fitted in turn."""

from typing import Any, NamedTuple

import numpy as np

from skmixed.base.recast import Fitted, Recast
from skmixed.core.typing import Ints
from skmixed.design.stand_ins import n_constant
from skmixed.methods.learner.fit import cross_fit, mean_prediction, weight_keyword
from skmixed.methods.learner.shifts import Shifts
from skmixed.methods.learner.working import Working, working_response

_MOST_ROUNDS = 3
# Of a step's mean square, on the link scale or in a row's variance if that is less. After a longer
# one the effects and the weights have moved, and the learner gains by another round.
_LONG_STEP = 0.1


class Learned(NamedTuple):
    learners: list[Any]
    fitted: Fitted
    n_rounds: int = 0  # 0 if the learners add nothing, and the model has no term for them
    shifts: Shifts | None = None


def learn(
    recast: Recast,
    guess: Fitted,
    learners: list[Any],
    features: Any,
    folds: Ints,
    n_jobs: int | None,
) -> Learned:
    """Rounds go on while they raise the likelihood, which is that of out-of-fold predictions."""
    best, last, takes_weights = None, guess, weight_keyword(learners[0]) is not None
    for n_rounds in range(1, _MOST_ROUNDS + 1):
        working = _working(last, takes_weights)
        trained, predicted = cross_fit(
            learners, features, working.target, working.sample_weight, folds, n_jobs
        )
        fitted = recast.fit(predicted[:, None], [recast.name])
        gain = _log_likelihood(fitted) - _log_likelihood(last)
        # Out of fold, a learner with nothing to learn errs against y, and gets a negative slope.
        if fitted.coefficients[0] <= 0 or (best and gain <= 0):
            break
        best, last = Learned(trained, fitted, n_rounds), fitted
        if 2 * gain < _LONG_STEP * working.information:
            break
    if best is None:
        return Learned(trained, recast.fit(np.empty((len(folds), 0)), []))
    return best._replace(shifts=_shifts(best, features, folds, n_jobs))


def _working(fitted: Fitted, takes_weights: bool) -> Working:
    model, part = fitted.model._predictive(), fitted.columns @ fitted.coefficients
    return working_response(model, fitted.rows, fitted.y, part, takes_weights)


def _shifts(learned: Learned, features: Any, folds: Ints, n_jobs: int | None) -> Shifts | None:
    """For the outermost term whose groups the folds keep whole."""
    fitted, rows = learned.fitted, learned.fitted.rows
    whole = {
        place: term.n_levels
        for place, term in enumerate(rows.terms)
        if term.n_levels and n_constant(folds[:, None], term.levels)
    }
    if not whole:
        return None
    predictor: Any = fitted.model._predictive(uncertain=False).predictor
    term = min(whole, key=whole.__getitem__)
    gaps = fitted.columns[:, 0] - mean_prediction(learned.learners, features, n_jobs)
    weights = _working(fitted, True).weights
    return Shifts.of(rows, term, predictor.effects[term].population, weights, gaps)


def _log_likelihood(fitted: Fitted) -> float:
    """Free of the units of the coefficients, on which REML's depends."""
    likelihood = fitted.model._fit_.whole().likelihood
    assert likelihood is not None
    n_free, log_volume, log_scale = likelihood.restricted or (0.0, 0.0, 0.0)
    return likelihood.value - log_volume - n_free * log_scale
