"""Predictions of a GLMM over a spatial field."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from skmixed.compiled.linalg import row_products
from skmixed.core.rows import Rows
from skmixed.core.saving import UNSAVED, saved_as
from skmixed.core.typing import Floats, Ints
from skmixed.methods.spatial.prediction.kriging import Field, Kriging
from skmixed.methods.spatial.simulation import simulate_field
from skmixed.methods.spatial.sites import find_sites
from skmixed.prediction.generalized import GeneralizedPredictive
from skmixed.prediction.latent import Coefficients, Latent

_REPLICATES = 100  # data sets behind a 95% band of residuals
_SITES_IN_GROUP = 4  # neighbours in the sites' order, whose residuals are judged together


@saved_as("field_predictor")
@dataclass(frozen=True)
class FieldPredictor:
    """x'θ plus the field, if the model has one."""

    coefficients: Coefficients
    field: Field | None
    n_jobs: int | None = dataclasses.field(default=None, metadata=UNSAVED)

    def latent(self, rows: Rows, with_variance: bool = True) -> Latent:
        return self._latent_at(rows.X, rows.coords, with_variance)

    def _latent_at(self, X: Floats, coords: Floats, with_variance: bool = True) -> Latent:
        field = self.field
        mean, spread = row_products(X, self.coefficients.mean), np.zeros_like(X, shape=len(X))
        if field is not None:
            kriging = Kriging(field, self.n_jobs)
            carried, spread = kriging.carry(field.targets, kriging.locate(coords))
            mean, X = mean + carried[:, 0], X - carried[:, 1:]
        variance = spread + self.coefficients.variance_of(X) if with_variance else spread
        return Latent(mean, variance, spread)

    def draw(self, rows: Rows, errors: Floats, rng: np.random.Generator) -> Floats:
        latent = rows.X @ (self.coefficients.mean[:, None] + errors)
        if self.field is None:
            return latent
        return latent + Kriging(self.field, self.n_jobs).draw(rows.coords, errors, rng)

    def field_at(self, coords: Floats) -> tuple[float, Floats, Floats]:
        """x'θ at the average features, the field's mean, and their sum's standard deviation."""
        assert self.field is not None
        average = self.field.features.mean(axis=0)
        latent = self._latent_at(np.tile(average, (len(coords), 1)), coords)
        level = float(average @ self.coefficients.mean)
        return level, latent.mean - level, np.sqrt(latent.variance)


@saved_as("spatial_predictive")
@dataclass(frozen=True)
class SpatialPredictive(GeneralizedPredictive):
    predictor: FieldPredictor

    def replicates(self, rows: Rows, y: Floats, rng: np.random.Generator) -> tuple[Floats, Ints]:
        field = self.predictor.field
        if field is None:
            return super().replicates(rows, y, rng)
        frame, points, sites = find_sites(rows.coords, field.frame.metric)
        points = points * frame.unit / field.frame.unit
        drawn = simulate_field(points, field.covariance, _REPLICATES, rng)
        eta = drawn[sites] + (rows.X @ self.predictor.coefficients.mean + rows.offset)[:, None]
        replicates = np.column_stack([y, self.draw_responses(rows, eta, rng)])
        return self.residuals(rows, replicates), sites // _SITES_IN_GROUP
