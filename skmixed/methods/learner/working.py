"""What a learner is trained on: the step from a fit to a better fixed part."""

from typing import NamedTuple

import numpy as np

from skmixed.core.rows import Rows
from skmixed.core.typing import Floats
from skmixed.prediction.generalized import GeneralizedPredictive

# On a log or logit scale. Newton's step for a rare event is 1/p, far past where it holds.
_LONGEST_STEP = 4.0
# Of 1 − leverage. Unless the model is linear the leverage is approximate, and may pass 1.
_LEAST_SHARE, _LEAST_EXACT_SHARE = 0.05, 1e-12
# Weights that vary less than this share add little, and can double the time that trees take.
_EVEN_WEIGHTS = 0.25
# Of the mean weight. Without weights, a row that says little must not take a long step.
_LEAST_WEIGHT = 0.5


class Working(NamedTuple):
    target: Floats
    sample_weight: Floats | None  # for the learner
    weights: Floats  # each row's information on its fixed part
    information: float  # their total, counting no more than 1 a row


def working_response(
    model: GeneralizedPredictive, rows: Rows, y: Floats, part: Floats, takes_weights: bool
) -> Working:
    """The learner's `part` of η, plus Newton's step in the likelihood with the effects integrated.

    Its weights are w(1 − h), where h is a row's leverage on its own effects. For a Gaussian y a
    step is then the residual from the effects as the other rows show them. The plain residual
    would hide the share h of what is left to learn, which in small groups, or beside a process or
    a field, is most of it.
    """
    eta, std = model.link(rows, random_effects=True, with_std=True)
    assert std is not None
    variance = np.nan_to_num(std**2)  # a fit without information has no errors
    observation = model.observation_at(rows)
    least_share = _LEAST_EXACT_SHARE if observation.linear else _LEAST_SHARE

    def less_leverage(weights: Floats) -> Floats:
        return weights * np.maximum(1 - weights * variance, least_share)

    _, scores, observed = observation.terms(y, rows.trials, eta)
    weights = less_leverage(np.maximum(observed, 0.0))
    # A larger weight shortens a step but keeps their product, the score, and so the point to
    # which the rounds lead. That is how a weight that is tiny, or negative, is mended.
    longest = (np.ptp(y - rows.offset) or 1.0) if observation.in_units else _LONGEST_STEP
    floor = np.maximum(np.abs(scores) / longest, np.finfo(float).tiny)
    weights = np.maximum(weights, floor) if observation.linear else weights + floor
    divisors, given = weights, rows.weights
    if weights.std() <= _EVEN_WEIGHTS * weights.mean():
        divisors = np.full(len(y), weights.mean())
    elif takes_weights:
        given = given * weights / weights.mean()
    else:  # a divisor that follows y would bias a plain mean of the steps
        expected = less_leverage(observation.information(rows.trials, eta))
        divisors = np.maximum(expected, _LEAST_WEIGHT * (expected.mean() or weights.mean()))
    target, weights = part - part.mean() + scores / divisors, rows.weights * weights
    information = min(rows.weights.sum(), np.inf if observation.in_units else weights.sum())
    return Working(target, None if (given == 1).all() else given, weights, float(information))
