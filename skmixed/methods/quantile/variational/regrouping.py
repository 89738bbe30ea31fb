"""Some groups' effects again, from their training rows and further ones, with all else fixed."""

from dataclasses import dataclass

import numpy as np

from skmixed.compiled.linalg import row_products
from skmixed.core.rows import Rows, Term
from skmixed.core.saving import saved_as
from skmixed.core.sites import Sites
from skmixed.core.typing import Flags, Floats
from skmixed.methods.quantile.data import QuantileData
from skmixed.methods.quantile.variational.approximation import Approximation
from skmixed.methods.quantile.variational.effects import move_intercepts, normal_factors
from skmixed.methods.quantile.variational.normal import Normal, NormalSolver
from skmixed.methods.quantile.variational.sites import update_rows
from skmixed.prediction.conditioning.kept import Groups, KeptRows
from skmixed.prediction.conditioning.sites import settle


@saved_as("working_model")
@dataclass(frozen=True)
class WorkingModel:
    """At one quantile, for the standard response."""

    quantile: float
    theta: Floats
    scale: float
    prior: tuple[float, Floats, Floats]  # the intercepts' ridge, and lasso rates with their weights
    slope_precision: Floats  # (q, q) of the slopes' prior, given the intercept

    def solved(self, residuals: Floats, term: Term) -> Normal:
        """By expectation propagation, from the sites of normal errors."""
        solver = NormalSolver(np.zeros((len(residuals), 0)), term, np.zeros((0, 0)), np.zeros(0))
        precision = np.full(len(residuals), (self.quantile * (1 - self.quantile) / self.scale) ** 2)
        sites, scratch = Sites(precision, precision * residuals), np.empty((2, len(residuals)))
        intercepts = Sites(np.ones(term.n_levels), np.zeros(term.n_levels))
        normal = solver.solve(sites, *normal_factors(self.slope_precision, intercepts))

        def step(damping: float) -> tuple[Floats, Floats]:
            nonlocal normal
            moments = normal.fitted, normal.variances
            update_rows(residuals, *moments, self.quantile, self.scale, damping, sites, scratch)
            moments = normal.effects[:, 0], normal.covariances[:, 0, 0]
            move_intercepts(self.prior, intercepts, *moments, damping)
            normal = solver.solve(sites, *normal_factors(self.slope_precision, intercepts))
            return normal.fitted, normal.variances

        settle(step, normal.fitted, normal.variances)
        return normal


@saved_as("regrouping")
@dataclass(frozen=True)
class Regrouping:
    """Curve j has the median's effects, plus shares[j] of the way to those of the model's own
    quantile, whose intercepts are first lowered by `contrast`."""

    models: tuple[WorkingModel, ...]  # the median's, and then the model's own if that differs
    shares: Floats
    contrast: float
    pooled: Floats  # y = x'pooled + unit · the standard response
    unit: float
    residuals: KeptRows  # a column for each model

    @classmethod
    def of(
        cls,
        data: QuantileData,
        fits: dict[float, Approximation],
        shift: Floats,
        shares: Floats,
        contrast: float,
    ) -> "Regrouping":
        """`fits` are by quantile, the median's first. `shift` is added to their θ."""
        models = tuple(
            WorkingModel(
                quantile,
                fit.normal.theta + shift,
                fit.scale,
                fit.prior.net.central_prior(),
                fit.prior.slope_precision(),
            )
            for quantile, fit in fits.items()
        )
        residuals = KeptRows.of(data.rows.term, _residuals(models, data.rows, data.whole))
        return cls(models, shares, contrast, data.response.pooled, data.response.scale, residuals)

    def effects(self, rows: Rows, y: Floats) -> tuple[Flags, Floats, Floats]:
        """For the groups of these rows: whether the rest holds for each, as it does not for a large
        one; the effects of each curve, (G, q, m); and the covariance of the model's own."""
        standard = (y - row_products(rows.X, self.pooled)) / self.unit
        residuals, n_known = _residuals(self.models, rows, standard), len(self.residuals.starts) - 1
        _, whole, term, columns = Groups.of(rows.term, residuals, n_known, self.residuals)
        found = [model.solved(columns[:, j].copy(), term) for j, model in enumerate(self.models)]
        differences = found[-1].effects - found[0].effects
        differences[:, 0] -= self.contrast
        effects = found[0].effects[..., None] + differences[..., None] * self.shares
        return whole, self.unit * effects, self.unit**2 * found[-1].conditional


def _residuals(models: tuple[WorkingModel, ...], rows: Rows, y: Floats) -> Floats:
    return y[:, None] - row_products(rows.X, np.column_stack([model.theta for model in models]))


def refine_laplace(
    quantile: float,
    scale: float,
    y: Floats,
    mean: Floats,
    variance: Floats,
    sites: Sites,
    damping: float,
) -> Sites:
    """New sites for the density exp(−ρ(y − d) / scale), from the moments of d."""
    moved, scratch = Sites(*(part.copy() for part in sites)), np.empty((2, len(y)))
    update_rows(y.copy(), mean.copy(), variance.copy(), quantile, scale, damping, moved, scratch)
    return moved
