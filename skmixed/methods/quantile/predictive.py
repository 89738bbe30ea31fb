"""Predictions of a model of one quantile, whose distribution comes from its residuals."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import ndtr, ndtri

from skmixed.core.rows import Rows
from skmixed.core.saving import saved_as
from skmixed.core.typing import Flags, Floats
from skmixed.methods.quantile.centiles import Centiles
from skmixed.methods.quantile.known_groups import updated_centiles
from skmixed.methods.quantile.variational.regrouping import Regrouping
from skmixed.prediction.linear import QuantilePredictive
from skmixed.prediction.predictive import Draws


@saved_as("centile_predictive")
@dataclass(frozen=True)
class CentilePredictive(QuantilePredictive):
    """Predictions, intervals and draws all come from one set of centile curves."""

    new: Centiles
    known: Centiles | None = None  # without them, a known group's quantile is the linear predictor
    bounds: tuple[float, float] = (-np.inf, np.inf)  # a floor or ceiling of y
    regrouping: Regrouping | None = None  # for `condition`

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

    def cdf(self, rows: Rows, y: Floats) -> Floats:
        scores, values = np.empty(len(rows)), y - rows.offset
        for chosen, centiles, curves, spreads in self._curves(rows):
            scores[chosen] = centiles.scores_of(curves, spreads, values[chosen])
        return np.select([y < self.bounds[0], y >= self.bounds[1]], [0.0, 1.0], ndtr(scores))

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

    def conditioned(self, rows: Rows, y: Floats) -> Self:
        if self.known is None:
            raise NotImplementedError("A lasso's effects need the groups' residuals.")
        predictor, known = updated_centiles(
            self.predictor, self.new, self.known, self.regrouping, rows, y - rows.offset
        )
        return replace(self, predictor=predictor, known=known)
