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


class Slopes(NamedTuple):
    """Of the log-likelihood, with the effects integrated out, in each row's fixed part."""

    scores: Floats
    weights: Floats  # minus the second derivatives, made positive

    def steps(self, weighted: bool) -> Floats:
        """Newton's; or for a learner that takes no weights, the gradient's, on the same scale."""
        return self.scores / (self.weights if weighted else self.weights.mean())


def slopes_at(model: GeneralizedPredictive, rows: Rows, y: Floats) -> Slopes:
    """The weights are w(1 − h), where h is a row's leverage on its own effects.

    For a Gaussian y a step is then the residual from the effects as the other rows show them. The
    plain residual would hide the share h of what is left to learn, which in small groups, or
    beside a process or a field, is most of it.

    A larger weight shortens a row's step but keeps their product, the score, and so the point to
    which the rounds lead. That is how a weight that is tiny, or negative, is mended.
    """
    eta, std = model.link(rows, random_effects=True, with_std=True)
    assert std is not None
    observation = model.observation_at(rows)
    _, scores, weights = observation.terms(y, rows.trials, eta)
    weights = np.maximum(weights, 0.0)
    least = _LEAST_EXACT_SHARE if observation.linear else _LEAST_SHARE
    weights *= np.maximum(1 - weights * std**2, least)
    longest = (np.ptp(y - rows.offset) or 1.0) if observation.in_units else _LONGEST_STEP
    floor = np.abs(scores) / longest
    weights = np.maximum(weights, floor) if observation.linear else weights + floor
    return Slopes(scores, np.maximum(weights, np.finfo(float).tiny))
