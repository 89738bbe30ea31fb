"""From averaged rows to estimates, on the scale of the link or of the rate.

A rate is a function of η and of any further arguments: the logit of an extra zero, or an ordinal
model's thresholds. Each argument is linear in parameters of its own, which follow θ in turn.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
from scipy.special import expit, logit

from skmixed.core.typing import Flags, Floats, Ints
from skmixed.design.predictors import Predictors
from skmixed.families.ordinal import ExpectedClass
from skmixed.prediction.generalized import GeneralizedPredictive
from skmixed.results.marginal.axes import Grid
from skmixed.results.marginal.grid import averaged_rows
from skmixed.results.records import Fit

Function = Callable[[Floats], Floats]
_STEP = 1e-4  # of central differences in a linear predictor; two in turn leave seven digits
_OF_RATIOS = ("log", "logit")  # the links under which a difference is the log of a ratio


class Estimands(NamedTuple):
    """Estimates on the scale where they are nearest to normal, with their gradients."""

    values: Floats
    gradients: Floats
    estimable: Flags
    back: Function | None = None  # to the scale that is shown; it rises

    def shown(self, values: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return values if self.back is None else self.back(values)

    def shown_errors(self, errors: Floats) -> Floats:
        """By the delta method."""
        return errors if self.back is None else errors * _slope(self.back, self.values[None])[0]

    def less(self, first: Ints, second: Ints) -> "Estimands":
        values, gradients, estimable, _ = self
        return Estimands(
            values[first] - values[second],
            gradients[first] - gradients[second],
            estimable[first] & estimable[second],
        )


def predictors_of(fit: Fit, kind: str) -> list[Predictors]:
    """Those that the estimates depend on."""
    zeros = [side.predictors for side in fit.schema.sides if side.name == "zero"]
    return [fit.schema.fixed, *(zeros if kind == "rate" else ())]


def covariance_of(fit: Fit) -> Floats:
    """Of θ and the parameters of the further arguments."""
    if fit.estimates.with_thresholds is not None:
        return fit.estimates.with_thresholds
    of_theta = fit.predictive.predictor.coefficients.covariance
    if (zeros := getattr(fit.predictive, "zeros", None)) is None:
        return of_theta
    between = zeros.tilt @ of_theta
    return np.block([[of_theta, between.T], [between, zeros.covariance + between @ zeros.tilt.T]])


def means(fit: Fit, grid: Grid, kind: str) -> Estimands:
    if (model := _curved(fit, kind)) is None:
        return _of_eta(fit, averaged_rows(fit.schema.fixed, grid, grid.slope is not None))
    if grid.slope is not None or model.classes:
        return _rates(fit, model, grid)
    if model.zeros is not None:
        return _on_own_link(model, _rates(fit, model, grid))
    found = _of_eta(fit, averaged_rows(fit.schema.fixed, grid))
    return found._replace(back=model.observation.link.inverse)


def differences(fit: Fit, grid: Grid, kind: str, first: Ints, second: Ints) -> Estimands:
    """They are shown as ratios if `back` is set. One may be estimable where its means are not."""
    if (model := _curved(fit, kind)) is not None:
        if grid.slope is not None or model.observation.link.name not in _OF_RATIOS:
            return _rates(fit, model, grid).less(first, second)
        if model.zeros is not None:
            return means(fit, grid, kind).less(first, second)._replace(back=np.exp)
    rows = averaged_rows(fit.schema.fixed, grid, grid.slope is not None)
    return _of_eta(fit, rows[first] - rows[second])._replace(back=None if model is None else np.exp)


def _curved(fit: Fit, kind: str) -> GeneralizedPredictive | None:
    """The model, unless the estimates are linear in its coefficients."""
    model = fit.predictive
    if kind == "link" or not isinstance(model, GeneralizedPredictive):
        return None
    return None if model.observation.in_units and model.zeros is None else model


def _linear(predictors: Predictors, coefficients: Floats, rows: Floats) -> Estimands:
    basis, known = predictors.basis, ~np.isnan(rows.sum(axis=1))
    rows = np.where(known[:, None], rows, 0.0)
    gradients = (rows - rows[:, :1] * basis.center) @ basis.rotation
    return Estimands(gradients @ coefficients, gradients, known & basis.estimable(rows))


def _of_eta(fit: Fit, rows: Floats) -> Estimands:
    return _linear(fit.schema.fixed, fit.predictive.predictor.coefficients.mean, rows)


def _arguments(fit: Fit, model: GeneralizedPredictive, grid: Grid, slopes: bool) -> list[Estimands]:
    """Of the rate; or their slopes."""
    found = [eta := _of_eta(fit, averaged_rows(fit.schema.fixed, grid, slopes))]
    if model.zeros is not None:
        own = predictors_of(fit, "rate")[1]
        found.append(_linear(own, model.zeros.mean, averaged_rows(own, grid, slopes)))
    ones = np.full(len(eta.values), 0.0 if slopes else 1.0)
    thresholds = model.extras if model.classes else ()
    return found + [Estimands(own * ones, ones[:, None], eta.estimable) for own in thresholds]


def _rate_function(model: GeneralizedPredictive) -> Function:
    """Of an array with a row for each argument."""
    link = model.observation.link
    if model.classes:
        classes = cast(ExpectedClass, link)
        return lambda at: replace(classes, thresholds=tuple(at[1:])).inverse(at[0])
    if model.zeros is not None:
        return lambda at: link.inverse(at[0]) * expit(-at[1])
    return lambda at: link.inverse(at[0])


def _slope(function: Function, at: Floats, row: int = 0) -> Floats:
    """Its derivative in one row of `at`. The step grows where η has the large units of a y."""
    step = np.zeros_like(at)
    step[row] = _STEP * np.maximum(np.abs(at[row]) / 100, 1.0)
    return (function(at + step) - function(at - step)) / (2 * step[row])


def _rates(fit: Fit, model: GeneralizedPredictive, grid: Grid) -> Estimands:
    """The rates themselves, or their slopes."""
    rate, arguments = _rate_function(model), _arguments(fit, model, grid, slopes=False)
    at = np.array([own.values for own in arguments])

    def chained(function: Function, inner: list[Estimands]) -> Floats:
        parts = (_slope(function, at, j)[:, None] * own.gradients for j, own in enumerate(inner))
        return np.hstack(list(parts))

    estimable = np.all([own.estimable for own in arguments], axis=0)
    if grid.slope is None:
        return Estimands(rate(at), chained(rate, arguments), estimable)
    slopes = _arguments(fit, model, grid, slopes=True)
    moving = [0] if model.zeros is None else [0, 1]

    def rise(at: Floats) -> Floats:
        return np.sum([slopes[j].values * _slope(rate, at, j) for j in moving], axis=0)

    estimable &= np.all([own.estimable for own in slopes], axis=0)
    return Estimands(rise(at), chained(rate, slopes) + chained(rise, arguments), estimable)


def _on_own_link(model: GeneralizedPredictive, rates: Estimands) -> Estimands:
    """As logs or logits, so that their intervals keep to the range of a rate."""
    values, gradients, estimable, _ = rates
    if model.observation.in_units:
        return rates
    values = np.maximum(values, np.finfo(float).tiny)
    if model.family.link.name == "log":
        return Estimands(np.log(values), gradients / values[:, None], estimable, np.exp)
    return Estimands(logit(values), gradients / (values * (1 - values))[:, None], estimable, expit)
