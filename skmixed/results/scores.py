"""How much of the loss of the best constant a model removes, by the loss that suits it."""

from dataclasses import replace

import numpy as np
from scipy.special import xlogy
from sklearn.metrics import d2_pinball_score, r2_score

from skmixed.core.rows import Rows
from skmixed.core.typing import Floats
from skmixed.families.observation import ObservationModel
from skmixed.prediction.generalized import GeneralizedPredictive
from skmixed.prediction.linear import QuantilePredictive
from skmixed.prediction.predictive import Predictive

_MOST_NEWTON_STEPS = 100
_LEAST_CHANCE = np.finfo(float).eps  # as in scikit-learn, for a class that training did not see


def score_of(model: Predictive, rows: Rows, y: Floats, weights: Floats | None) -> float:
    """R² is scikit-learn's, against the mean of y. Only a deviance's baseline has the offset."""
    predicted, _ = model.predict(rows)
    if isinstance(model, QuantilePredictive):
        return float(d2_pinball_score(y, predicted, sample_weight=weights, alpha=model.quantile))
    if not isinstance(model, GeneralizedPredictive) or model.family.linear:
        return float(r2_score(y, predicted, sample_weight=weights))
    weights = np.ones(len(y)) if weights is None else weights
    if model.classes:
        return _score_of_classes(model, rows, y, weights)
    judge = _judge(model.observation_at(rows))
    family, precision = judge.family, judge.precision
    if model.observation.in_units:  # the offset is then no part of the link that judges
        rows = replace(rows, offset=np.zeros(len(y)))
    null = _constant_rate_mean(judge, rows, y, weights)
    lost, whole = (
        weights @ family.deviances(y, rows.trials, m, precision) for m in (predicted, null)
    )
    return float(1 - lost / whole if whole > 0 else lost == 0)


def _judge(model: ObservationModel) -> ObservationModel:
    """One whose deviance the true mean minimises, and is finite at any extra zero."""
    if not model.family.additive:
        return ObservationModel.named("binomial", model.link_name)
    if model.is_hurdle:
        return ObservationModel.named("tweedie")
    return (
        ObservationModel(model.family, precision=model.precision)
        if model.in_units
        else replace(model, zero=None)
    )


def _score_of_classes(
    model: GeneralizedPredictive, rows: Rows, y: Floats, weights: Floats
) -> float:
    """By the log loss, against the classes' own shares."""
    seen = y[:, None] == np.array(model.classes)
    lost = -weights @ np.log(np.maximum(np.sum(model.chances(rows) * seen, axis=1), _LEAST_CHANCE))
    totals = np.bincount(np.unique(y, return_inverse=True)[1], weights)
    whole = -np.sum(xlogy(totals, totals / totals.sum()))
    return float(1 - lost / whole if whole > 0 else lost == 0)


def _constant_rate_mean(
    observation: ObservationModel, rows: Rows, y: Floats, weights: Floats
) -> Floats:
    """The best model with no feature. It keeps the offset and the trials, which earn no credit."""
    y, sizes = weights * y, weights * rows.trials
    if observation.family.at_limit(y, sizes):
        return rows.trials * y.any()
    eta = rows.offset + observation.link.constant(y, sizes, rows.offset)
    for _ in range(_MOST_NEWTON_STEPS):
        _, score, information = observation.terms(y, sizes, eta).sum(axis=1)
        if abs(score) <= 1e-10 * information:
            break
        eta += np.clip(score / information, -1, 1)
    return rows.trials * observation.link.inverse(eta)
