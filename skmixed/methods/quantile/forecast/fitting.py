"""From the training rows to a `Forecast`."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skmixed.core.messages import warn
from skmixed.core.typing import Floats, Ints
from skmixed.design.records import Design
from skmixed.families.observation import ObservationModel
from skmixed.methods.maximum_likelihood.solving import latent_model
from skmixed.methods.quantile.calibration.curves import Curves
from skmixed.methods.quantile.calibration.evidence import Frame
from skmixed.methods.quantile.centiles import Centiles
from skmixed.methods.quantile.data import QuantileData
from skmixed.methods.quantile.forecast.backtest import Backtest, Variances
from skmixed.methods.quantile.forecast.choice import choose_model
from skmixed.methods.quantile.forecast.power import least_positive
from skmixed.methods.quantile.forecast.predictive import (
    Forecast,
    ForecastPredictive,
    broken_lines,
    circumstances,
)
from skmixed.methods.quantile.predictive import CentilePredictive
from skmixed.prediction.solved import solved_predictor

# How many times ahead each row is forecast. With one step alone, a process that is too smooth or
# too rough for the data would leave the bands of later ones uncorrected.
_STEPS = (1, 2, 4, 8)
# Forecasts that overlap err alike. So the tests for a trend are clustered by group, and in a long
# series by stretches of this many times.
_STRETCH = 4 * max(_STEPS)
_N_KNOTS = (5, 4, 3)  # for the time, the level and the reach
_LEAST_FOLLOW_UPS = 20  # with fewer rows after a first, the first rows' errors count too
_CLOSEST_KNOTS = 1e-10  # of their size: nearer ones differ by rounding


class _Errors(NamedTuple):
    rows: Ints  # that were forecast
    means: Floats
    stds: Floats


def with_forecast(own: CentilePredictive, design: Design, data: QuantileData) -> ForecastPredictive:
    """A y that stops at zero does so in new groups too."""
    if design.y.min() == 0:
        own = replace(own, bounds=(0.0, own.bounds[1]))
    return ForecastPredictive(**vars(own), forecast=_fit_forecast(design, data, own.quantile))


def _fit_forecast(design: Design, data: QuantileData, quantile: float) -> Forecast:
    """Gross outliers stay at their fence, but for the tails of the errors."""
    rows, model = design.rows, latent_model(design, ObservationModel.named("gaussian"))
    transform, path, maximum = choose_model(model, data)
    assert rows.series is not None
    values = transform(data.tamed)
    residuals = (values - rows.X @ maximum.theta)[None]
    backtest = Backtest(path, rows.term.Z, Variances.at(maximum), residuals)
    _check_follow_ups(design, backtest.n_earlier)
    chosen, means, stds = _forecasts(backtest, values)
    variables = circumstances(rows.series.times[chosen], means, stds)
    knots = tuple(map(_knots, variables, _N_KNOTS))
    # The coefficients were fitted to these rows, which leaves their errors too small.
    n_fitted = maximum.penalized.freedom.sum() or len(maximum.theta)
    widening = np.sqrt(len(rows) / max(len(rows) - n_fitted, 1))
    errors = widening * (transform(design.y)[chosen] - means) / stds
    clusters = rows.term.levels + rows.term.n_levels * (backtest.n_earlier // _STRETCH)
    centiles = _centiles(broken_lines(variables, knots), clusters[chosen], errors, quantile)
    floor, ceiling = data.bounds
    bounds = (max(floor, 0.0) if design.y.min() >= 0 else floor), ceiling
    least = least_positive(design.y) if design.y.min() == 0 else 0.0
    predictor = solved_predictor(maximum, rows, path)
    return Forecast(transform, predictor, maximum.dispersion, knots, centiles, bounds, least)


def _check_follow_ups(design: Design, n_earlier: Ints) -> None:
    """A group's first times place its effects. Only later ones show how it strays from them."""
    n_effects = design.rows.term.Z.shape[1]
    if (count := np.count_nonzero(n_earlier >= n_effects)) < _LEAST_FOLLOW_UPS:
        remedy = "Drop the random slopes, or add" if n_effects > 1 else "Add"
        warn(
            f"Only {count} row(s) come after {n_effects} earlier time(s) of their group, too few "
            "to learn how forecasts err. The intervals of known groups may be far too narrow. "
            f"{remedy} visits, or leave time_col unset."
        )


def _forecasts(backtest: Backtest, values: Floats) -> _Errors:
    n_earlier, parts = backtest.n_earlier, []
    scarce = np.count_nonzero(n_earlier) < _LEAST_FOLLOW_UPS
    for steps in _STEPS:
        rows = np.flatnonzero((n_earlier >= steps) | (scarce and steps == 1))
        (errors,), variances = backtest.errors(steps)
        parts.append((rows, (values - errors)[rows], np.sqrt(variances[rows])))
    return _Errors(*map(np.concatenate, zip(*parts, strict=True)))


def _knots(values: Floats, count: int) -> Floats:
    knots = np.quantile(values, np.linspace(0, 1, count), method="nearest")
    return np.asarray(knots[np.diff(knots, prepend=-np.inf) > _CLOSEST_KNOTS * np.abs(knots).max()])


def _centiles(X: Floats, clusters: Ints, errors: Floats, quantile: float) -> Centiles:
    k, n = X.shape[1], len(X)
    frame = Frame(X, np.unique(clusters, return_inverse=True)[1], np.eye(k), 0)
    frame.long_tailed = None  # a broken line is level beyond its knots
    curves = Curves(frame, errors, np.ones(n), quantile, np.zeros(n))
    return curves.record(np.zeros(k), np.empty((1, 0, len(curves.levels))), np.empty((1, 0, 0)))
