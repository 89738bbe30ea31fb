"""How much of the loss of the best constant a model removes, by the loss that suits it."""

import numpy as np
from sklearn.metrics import d2_pinball_score, r2_score

from skmixed.core.rows import Rows
from skmixed.core.typing import Floats
from skmixed.families.observation import ObservationModel
from skmixed.prediction.generalized import GeneralizedPredictive
from skmixed.prediction.linear import QuantilePredictive
from skmixed.prediction.predictive import Predictive

_MOST_NEWTON_STEPS = 100


def score_of(model: Predictive, rows: Rows, y: Floats, weights: Floats | None) -> float:
    """R² is scikit-learn's, against the mean of y. Only a deviance's baseline has the offset."""
    predicted, _ = model.predict(rows)
    if isinstance(model, QuantilePredictive):
        return float(d2_pinball_score(y, predicted, sample_weight=weights, alpha=model.quantile))
    if not isinstance(model, GeneralizedPredictive) or model.family.linear:
        return float(r2_score(y, predicted, sample_weight=weights))
    weights = np.ones(len(y)) if weights is None else weights
    family, precision = model.family, model.precision
    null = _constant_rate_mean(model.observation, precision, rows, y, weights)
    lost, whole = (
        weights @ family.deviances(y, rows.trials, m, precision) for m in (predicted, null)
    )
    return float(1 - lost / whole if whole > 0 else lost == 0)


def _constant_rate_mean(
    observation: ObservationModel, precision: float, rows: Rows, y: Floats, weights: Floats
) -> Floats:
    """The best model with no feature. It keeps the offset and the trials, which earn no credit."""
    y, sizes = weights * y, weights * rows.trials
    if observation.family.at_limit(y, sizes):
        return rows.trials * y.any()
    eta = rows.offset + observation.link.constant(y, sizes, rows.offset)
    for _ in range(_MOST_NEWTON_STEPS):
        _, score, information = observation.terms(y, sizes, eta, precision).sum(axis=1)
        if abs(score) <= 1e-10 * information:
            break
        eta += np.clip(score / information, -1, 1)
    return rows.trials * observation.link.inverse(eta)
