"""How much of the loss of the best constant a model removes, by the loss that suits it."""

import numpy as np
from scipy.special import expit
from sklearn.metrics import d2_pinball_score, r2_score

from skmixed.core.rows import Rows
from skmixed.core.typing import Floats
from skmixed.likelihood.families import BINOMIAL, GAUSSIAN, deviances, terms
from skmixed.likelihood.pooled import null_link
from skmixed.prediction.generalized import GeneralizedPredictive
from skmixed.prediction.predictive import Predictive
from skmixed.prediction.quantile import QuantilePredictive


def score_of(model: Predictive, rows: Rows, y: Floats, weights: Floats | None) -> float:
    predicted, _ = model.predict(rows)
    if isinstance(model, QuantilePredictive):
        return float(d2_pinball_score(y, predicted, sample_weight=weights, alpha=model.quantile))
    if not isinstance(model, GeneralizedPredictive):
        return float(r2_score(y, predicted, sample_weight=weights))
    weights = np.ones(len(y)) if weights is None else weights
    null = _constant_rate_mean(model.family, rows, y, weights)
    lost, whole = (weights @ deviances(model.family, y, rows.trials, m) for m in (predicted, null))
    return float(1 - lost / whole if whole > 0 else lost == 0)


def _constant_rate_mean(family: int, rows: Rows, y: Floats, weights: Floats) -> Floats:
    """The best model with no feature. It keeps the offset and the trials, which earn no credit."""
    if family == GAUSSIAN:
        return rows.offset + np.average(y - rows.offset, weights=weights)
    y, trials = weights * y, weights * rows.trials
    if not y.any() or (family == BINOMIAL and (y == trials).all()):
        return rows.trials * y.any()
    eta = rows.offset + null_link(family, y, trials, rows.offset)
    for _ in range(100):
        _, score, information = terms(family, y, np.array(trials), eta).sum(axis=1)
        if abs(score) <= 1e-10 * information:
            break
        eta += np.clip(score / information, -1, 1)
    return rows.trials * (expit(eta) if family == BINOMIAL else np.exp(eta))
