"""A learner and a mixed model, fitted in turn."""

from typing import Any, NamedTuple

import numpy as np

from skmixed.base.recast import Fitted, Recast
from skmixed.core.typing import Floats, Ints
from skmixed.methods.learner.fit import cross_fit, weight_keyword
from skmixed.methods.learner.working import slopes_at

_MOST_ROUNDS = 3
# Of a step's mean square, on the link scale or in a row's variance if less. After a longer one the
# effects and the weights have moved, and the learner gains by another round.
_LONG_STEP = 0.1
# Weights that vary less than this share change nothing but the time that a learner takes.
_EVEN_WEIGHTS = 0.1


class Learned(NamedTuple):
    learners: list[Any]  # none if they add nothing
    fitted: Fitted
    n_rounds: int


def learn(
    recast: Recast,
    guess: Fitted,
    learners: list[Any],
    features: Any,
    folds: Ints,
    n_jobs: int | None,
) -> Learned:
    """Rounds go on while they raise the likelihood, which is that of out-of-fold predictions."""
    best, last = None, guess
    for n_rounds in range(1, _MOST_ROUNDS + 1):
        target, weights, information = _target(last, weight_keyword(learners[0]) is not None)
        trained, predicted = cross_fit(learners, features, target, weights, folds, n_jobs)
        fitted = recast.fit(predicted[:, None], [recast.name])
        gain = _log_likelihood(fitted) - _log_likelihood(last)
        # Out of fold, a learner with nothing to learn errs against y, and gets a negative slope.
        if fitted.coefficients[0] <= 0 or (best and gain <= 0):
            break
        best, last = Learned(trained, fitted, n_rounds), fitted
        if 2 * gain < _LONG_STEP * information:
            break
    return best or Learned([], recast.fit(np.empty((len(folds), 0)), []), 0)


def _target(fitted: Fitted, weighted: bool) -> tuple[Floats, Floats | None, float]:
    """What the learner is trained on, with its weights; and the rows' information on their η."""
    model, rows = fitted.model._predictive(uncertain=False), fitted.rows
    slopes, part = slopes_at(model, rows, fitted.y), fitted.columns @ fitted.coefficients
    weighted &= slopes.weights.std() > _EVEN_WEIGHTS * slopes.weights.mean()
    weights = rows.weights * (slopes.weights / slopes.weights.mean() if weighted else 1.0)
    information = rows.weights.sum()
    if not model.observation.in_units:
        information = min(information, rows.weights @ slopes.weights)
    target = part - part.mean() + slopes.steps(weighted)
    return target, None if (weights == 1).all() else weights, float(information)


def _log_likelihood(fitted: Fitted) -> float:
    """Free of the units of the coefficients, on which REML's depends."""
    likelihood = fitted.model._fit_.whole().likelihood
    assert likelihood is not None
    n_free, log_volume, log_scale = likelihood.restricted or (0.0, 0.0, 0.0)
    return likelihood.value - log_volume - n_free * log_scale
