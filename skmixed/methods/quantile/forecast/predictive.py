"""Predictions of a quantile model in which a known group's rows follow one another in time."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtr

from skmixed.compiled.linalg import symmetric_root
from skmixed.core.rows import Rows
from skmixed.core.saving import saved_as
from skmixed.core.typing import Floats
from skmixed.methods.quantile.centiles import Centiles
from skmixed.methods.quantile.forecast.power import BoxCox
from skmixed.methods.quantile.predictive import CentilePredictive
from skmixed.prediction.conditioning.update import given_normal
from skmixed.prediction.latent import GroupedPredictor, Latent
from skmixed.prediction.predictive import Draws


def circumstances(times: Floats, means: Floats, stds: Floats) -> list[Floats]:
    """What a normal forecast's error may depend on. `stds` stand for how far it reaches."""
    return [times, means, np.log(stds)]


def broken_lines(variables: list[Floats], knots: tuple[Floats, ...]) -> Floats:
    """A column for each interval between knots, which rises from 0 to 1 over it."""
    ramps = [
        np.clip((values - own[:-1, None]) / np.diff(own)[:, None], 0.0, 1.0)
        for values, own in zip(variables, knots, strict=True)
    ]
    return np.vstack(ramps).T


class _Placed(NamedTuple):
    """Some rows' normal forecasts, and the centile curves of their standardised errors."""

    latent: Latent
    stds: Floats
    curves: Floats
    spreads: Floats


@saved_as("forecast")
@dataclass(frozen=True)
class Forecast:
    """transform(y) is the predictor's mean, plus its standard deviation times an error."""

    transform: BoxCox
    predictor: GroupedPredictor
    error_variance: float
    knots: tuple[Floats, ...]  # of each of the `circumstances`
    errors: Centiles  # along their `broken_lines`
    bounds: tuple[float, float]
    least_positive: float  # where y has zeros, any forecast below this is one; otherwise 0

    def at_scores(self, rows: Rows, scores: Floats) -> Floats:
        placed = self._place(rows)
        return self._y(placed, self.errors.at_scores(placed.curves, placed.spreads, scores))

    def estimates(self, rows: Rows) -> Floats:
        """The model's own quantile and its standard deviation, shaped (n, 2)."""
        placed = self._place(rows)
        own = placed.curves[:, self.errors.anchor, None]
        reach = np.sqrt(placed.latent.variance) / placed.stds * placed.spreads
        lower, middle, upper = self._y(placed, own + np.outer(reach, [-1, 0, 1])).T
        return np.column_stack([middle, (upper - lower) / 2])

    def cdf(self, rows: Rows, y: Floats) -> Floats:
        latent, stds, curves, spreads = self._place(rows)
        values = self.transform(np.maximum(y, self.least_positive) if self.least_positive else y)
        scores = self.errors.scores_of(curves, spreads, (values - latent.mean) / stds)
        return np.select([y < self.bounds[0], y >= self.bounds[1]], [0.0, 1.0], ndtr(scores))

    def sample(self, rows: Rows, normals: Floats, rng: np.random.Generator) -> Floats:
        """With the normal model's copula. `normals`, (k, S), give the errors of its θ."""
        placed, predictor = self._place(rows), self.predictor
        root = symmetric_root(predictor.coefficients.covariance)
        drawn = predictor.draw(rows, root @ normals, rng)
        drawn += np.sqrt(self.error_variance) * rng.standard_normal(drawn.shape)
        scores = (drawn - placed.latent.mean[:, None]) / placed.stds[:, None]
        return self._y(placed, self.errors.at_scores(placed.curves, placed.spreads, scores))

    def conditioned(self, rows: Rows, y: Floats) -> Self:
        predictor = given_normal(self.predictor, rows, self.transform(y), self.error_variance)
        return replace(self, predictor=predictor)

    def _place(self, rows: Rows) -> _Placed:
        assert rows.series is not None
        latent, n = self.predictor.latent(rows), len(rows)
        stds = np.sqrt(latent.variance + self.error_variance)
        X = broken_lines(circumstances(rows.series.times, latent.mean, stds), self.knots)
        certain = np.zeros((X.shape[1], X.shape[1]))
        found = self.errors.curves(X, np.empty((n, 0)), np.zeros(n, dtype=np.intp), certain)
        return _Placed(latent, stds, *found)

    def _y(self, placed: _Placed, errors: Floats) -> Floats:
        values = placed.latent.mean[:, None] + placed.stds[:, None] * errors
        y = np.clip(self.transform.inverse(values), *self.bounds)
        return np.where(np.abs(y) < self.least_positive, 0.0, y)


@saved_as("forecast_predictive")
@dataclass(frozen=True, kw_only=True)
class ForecastPredictive(CentilePredictive):
    """New groups, the coefficients and the reported effects are those of the model without time."""

    forecast: Forecast

    def predict(
        self, rows: Rows, random_effects: bool = True, with_std: bool = False
    ) -> tuple[Floats, Floats | None]:
        values, std = super().predict(rows, random_effects, with_std)
        if random_effects and len(known := np.flatnonzero(rows.term.levels < rows.term.n_levels)):
            values[known], own = self.forecast.estimates(rows.take(known)).T
            if std is not None:
                std[known] = own
        return values, std

    def _at_scores(self, rows: Rows, scores: Floats) -> Floats:
        return _by_kind(rows, super()._at_scores, self.forecast.at_scores, scores)

    def cdf(self, rows: Rows, y: Floats) -> Floats:
        return _by_kind(rows, super().cdf, self.forecast.cdf, y)

    def sample(self, rows: Rows, parameters: Draws, rng: np.random.Generator) -> Floats:
        """Both models' coefficients err by the same normal scores."""
        root = symmetric_root(self.predictor.coefficients.covariance)
        normals = np.linalg.pinv(root, hermitian=True) @ parameters.errors
        of_new = partial(super().sample, parameters=parameters, rng=rng)
        return _by_kind(rows, of_new, partial(self.forecast.sample, normals=normals, rng=rng))

    def conditioned(self, rows: Rows, y: Floats) -> Self:
        return replace(super().conditioned(rows, y), forecast=self.forecast.conditioned(rows, y))


def _by_kind(
    rows: Rows, of_new: Callable[..., Floats], of_known: Callable[..., Floats], *by_row: Floats
) -> Floats:
    """Each function gets its own rows, and their entries in `by_row`."""
    is_known = rows.term.levels < rows.term.n_levels
    new, known = np.flatnonzero(~is_known), np.flatnonzero(is_known)
    if not len(known):
        return of_new(rows, *by_row)
    found = of_known(rows.take(known), *(array[known] for array in by_row))
    values = np.empty((len(rows), *found.shape[1:]))
    values[known] = found
    if len(new):
        values[new] = of_new(rows.take(new), *(array[new] for array in by_row))
    return values
