"""Signs, in its training rows, that a GLMM does not suit them."""

from typing import cast

import numpy as np
from scipy.special import expit

from skmixed.compiled.linalg import quadratic_forms
from skmixed.core.messages import warn
from skmixed.core.rows import Rows
from skmixed.core.typing import Floats
from skmixed.design.records import Design
from skmixed.families.observation import ObservationModel
from skmixed.prediction.generalized import GeneralizedPredictive
from skmixed.prediction.latent import GroupedPredictor
from skmixed.results.records import Fit

# At this ratio, standard errors are a fifth too small, and 90% intervals cover 82%.
_LARGEST_RATIO = 1.5
_LEAST_SCORE = 4.0  # in standard errors under the model
_LEAST_ZEROS = 0.03  # of the rows: fewer excess zeros are not the likely cause of a misfit
# Of the predicted total to the observed one. Where the mean fixes the variance, the likelihood
# equations make them equal. With a shape, they only agree on average.
_LARGEST_TOTAL, _LARGEST_TOTAL_WITH_SHAPE = 1.25, 3.0


def check_counts(design: Design, fit: Fit, remedy: str = "") -> None:
    """`remedy` is for overdispersion, where the family's own does not apply."""
    model = cast(GeneralizedPredictive, fit.predictive)
    if (ratio := overdispersion(model, design.rows, design.y)) is not None:
        zeros = zero_remedy(model, design.rows, design.y)
        warn(
            f"Overdispersion: y varies {ratio:.1f} times as much about the fit as "
            f"family={model.family_name!r} allows, so standard errors and intervals are too "
            "narrow, and criteria favour too many features. "
            f"{remedy or zeros + model.family.overdispersion_remedy}",
            of_criteria=True,
        )
    if (ratio := missed_total(model, design.rows, design.y)) is not None:
        warn(
            f"The model misses the mean: it predicts {ratio:.2g} times the total of y on its "
            "own training rows. Very large effects do this, as when most groups have no event. "
            "Model whether y is above zero, with family='binomial' and one grouping factor, "
            "and the positive values apart; or set zero_formula in MixedGLM.",
            of_criteria=True,
        )


def overdispersion(model: GeneralizedPredictive, rows: Rows, y: Floats) -> float | None:
    """The training rows' squared residuals over their expectation, if that is clearly too high.

    It is Pearson's ratio with 1/(V + 1) in place of 1/V, so that a few events where next to none
    were expected do not decide it. A single binomial trial says nothing of its variance.
    """
    family = model.family
    counts = rows.weights * (rows.trials > family.has_trials)
    if not family.overdispersion_remedy or not counts.any():
        return None
    observation = model.observation_at(rows)
    eta = observation.to_own(model.link(rows, True, False)[0])
    values, residuals, variances = ObservationModel(family).terms(y, rows.trials, eta)
    if observation.zero is not None:  # a zero counts by its chance of being the family's own
        counts = counts * np.where(y == 0, expit(values - observation.zero), 1.0)
    shares = counts / (variances + 1)
    expected = shares @ (variances * (1 - _leverages(model, rows, variances)))
    excess = shares @ residuals**2 - expected
    error = np.sqrt(shares @ ((2 * variances**2 + variances) / (variances + 1)))
    clear = expected > 0 and excess > max((_LARGEST_RATIO - 1) * expected, _LEAST_SCORE * error)
    return float(1 + excess / expected) if clear else None


def zero_remedy(model: GeneralizedPredictive, rows: Rows, y: Floats) -> str:
    """A sentence, if y has clearly more zeros than the fit expects; otherwise nothing."""
    observation, family = model.observation_at(rows), model.family
    if model.zeros or family.linear or family.ordered or family.positive or y.all():
        return ""
    chances = np.exp(observation.terms(0 * y, rows.trials, model.link(rows, True, False)[0])[0])
    seen, expected = rows.weights @ (y == 0), rows.weights @ chances
    error = np.sqrt(rows.weights @ (chances * (1 - chances)))
    if seen - expected < max(_LEAST_SCORE * error, _LEAST_ZEROS * rows.weights.sum()):
        return ""
    return (
        f"{seen / rows.weights.sum():.0%} of y is zero, where the fit expects "
        f"{expected / rows.weights.sum():.0%}: for excess zeros, set zero_formula='1' in MixedGLM. "
    )


def missed_total(model: GeneralizedPredictive, rows: Rows, y: Floats) -> float | None:
    """The training rows' predicted total over their observed one, if that is far from 1."""
    has_shape = bool(model.family.precision_name or model.zeros)
    if model.family.linear or model.family.ordered or (model.nodes is not None and not has_shape):
        return None
    if not isinstance(model.predictor, GroupedPredictor) or not rows.term.n_levels:
        return None
    with np.errstate(over="ignore", invalid="ignore"):
        total = rows.weights @ model.predict(rows)[0]
        ratio = float(total / (rows.weights @ y))
    if not np.isfinite(total):
        raise FloatingPointError  # `fit` refuses such a model
    largest = _LARGEST_TOTAL_WITH_SHAPE if has_shape else _LARGEST_TOTAL
    return None if 1 / largest < ratio < largest else ratio


def _leverages(model: GeneralizedPredictive, rows: Rows, variances: Floats) -> Floats:
    """How far each row pulls its own effects: exact for one intercept, and otherwise too low."""
    leverages = np.zeros(len(rows))
    if isinstance(model.predictor, GroupedPredictor):
        for term, effects in zip(rows.terms, model.predictor.effects, strict=True):
            own = variances * quadratic_forms(term.Z, effects.population)
            totals = np.bincount(term.levels, rows.weights * own)
            leverages = np.maximum(leverages, own / (1 + totals[term.levels]))
    return leverages
