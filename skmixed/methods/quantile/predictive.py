"""Predictions of a model of one quantile, whose distribution comes from its residuals."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from skmixed.core.rows import Rows
from skmixed.core.saving import saved_as
from skmixed.core.typing import Flags, Floats, Ints
from skmixed.methods.quantile.centiles import Centiles
from skmixed.prediction.linear import LinearPredictive, QuantilePredictive
from skmixed.prediction.predictive import Draws

_SCORES = np.linspace(-4.0, 4.0, 161)  # of format 1's tables


@saved_as("centile_predictive")
@dataclass(frozen=True)
class CentilePredictive(QuantilePredictive):
    """Predictions, intervals and draws all come from one set of centile curves."""

    new: Centiles
    known: Centiles | None = None  # without them, a known group's quantile is the linear predictor
    bounds: tuple[float, float] = (-np.inf, np.inf)  # a floor or ceiling of y

    def _curves(self, rows: Rows) -> Iterator[tuple[Flags, Centiles, Floats, Floats]]:
        """For the rows of known groups, and of new ones: which they are, and their curves."""
        term, covariance = rows.term, self.predictor.coefficients.covariance
        is_known = term.levels < term.n_levels
        for chosen, centiles in ((is_known, self.known), (~is_known, self.new)):
            if centiles is not None and chosen.any():
                groups = np.where(is_known, term.levels, 0)[chosen]
                found = centiles.curves(rows.X[chosen], term.Z[chosen], groups, covariance)
                yield chosen, centiles, *found

    def predict(
        self, rows: Rows, random_effects: bool = True, with_std: bool = False
    ) -> tuple[Floats, Floats | None]:
        values, std = super().predict(rows, random_effects, with_std)
        if random_effects:
            for chosen, centiles, curves, _ in self._curves(rows):
                own = curves[:, centiles.anchor] + rows.offset[chosen]
                values[chosen] = np.clip(own, *self.bounds)
        return values, std

    def _at_scores(self, rows: Rows, scores: Floats) -> Floats:
        values = np.empty(scores.shape)
        for chosen, centiles, curves, spreads in self._curves(rows):
            values[chosen] = centiles.at_scores(curves, spreads, scores[chosen])
        return np.asarray(np.clip(values + rows.offset[:, None], *self.bounds))

    def quantiles(self, rows: Rows, levels: Floats) -> Floats:
        return self._at_scores(rows, np.tile(ndtri(levels), (len(rows), 1)))

    def draw_parameters(self, n_samples: int, rng: np.random.Generator) -> Draws:
        errors = self.predictor.coefficients.draw_errors(n_samples, rng)
        return Draws(errors, np.zeros(n_samples, dtype=np.intp))

    def sample(self, rows: Rows, parameters: Draws, rng: np.random.Generator) -> Floats:
        """A normal copula: rows depend on one another as they would in a normal mixed model."""
        latent, noise = self.predictor.latent(rows), (self.known or self.new).spread.at(rows.X)
        scores = self.predictor.draw(rows, parameters.errors, rng) - latent.mean[:, None]
        scores += noise[:, None] * rng.standard_normal(scores.shape)
        scores /= np.sqrt(latent.variance + noise**2)[:, None]
        return self._at_scores(rows, scores)


@saved_as("residual_model")
@dataclass(frozen=True)
class ResidualModel:
    """Of format 1: y − x'β as an effect plus an error, by quantiles at fixed normal scores."""

    error_table: Floats
    effect_table: Floats
    total_table: Floats  # effect plus error, for a row of a new group
    n_draws: int = 1  # the tables are the same under every posterior draw

    def errors(self, scores: Floats, draws: Ints) -> Floats:
        return np.interp(scores, _SCORES, self.error_table)

    def new_effects(self, scores: Floats, draws: Ints) -> Floats:
        return np.interp(scores, _SCORES, self.effect_table)

    def new_rows(self, error_scores: Floats, effect_scores: Floats, draws: Ints) -> Floats:
        return np.interp(error_scores, _SCORES, self.total_table)


@saved_as("parallel_quantile_predictive")
@dataclass(frozen=True)
class ParallelQuantilePredictive(QuantilePredictive):
    """Of format 1: the quantile is the linear predictor, and the distribution of y about it is the
    same at every x."""

    distribution: LinearPredictive | None  # a point estimate has none

    def quantiles(self, rows: Rows, levels: Floats) -> Floats:
        assert self.distribution is not None
        return self.distribution.quantiles(rows, levels)

    def draw_parameters(self, n_samples: int, rng: np.random.Generator) -> Draws:
        assert self.distribution is not None
        return self.distribution.draw_parameters(n_samples, rng)

    def sample(self, rows: Rows, parameters: Draws, rng: np.random.Generator) -> Floats:
        assert self.distribution is not None
        return self.distribution.sample(rows, parameters, rng)
