"""What the quantile models share: a response without gross outliers, and calibrated predictions."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from skmixed.compiled.by_group import add_group_values
from skmixed.compiled.linalg import at_least
from skmixed.core.rows import Rows
from skmixed.core.typing import Floats
from skmixed.design.records import Design
from skmixed.design.response import StandardResponse, standardize_response
from skmixed.likelihood.gaussian import group_sums, within_variance
from skmixed.likelihood.stacks import group_products
from skmixed.mcmc.variational.quantile import Approximation
from skmixed.prediction.calibration.evidence import Frame
from skmixed.prediction.calibration.flattening import WorkingFit
from skmixed.prediction.calibration.groups import (
    calibrate_known_groups,
    new_group_centiles,
)
from skmixed.prediction.calibration.outliers import piled_bounds, tame_outliers
from skmixed.prediction.latent import Coefficients, GroupedPredictor, GroupEffects
from skmixed.prediction.quantile import CentilePredictive

_FARTHEST = 1e4  # spreads beyond the fence, which keeps squares finite


@dataclass(frozen=True)
class QuantileData:
    """The training rows, with y in standard form."""

    rows: Rows
    frame: Frame
    response: StandardResponse  # with gross outliers at a fence, for the fit
    whole: Floats  # with those left out there, for the tails of intervals
    bounds: tuple[float, float]  # in y's units
    room: Floats  # (2, n) y less each bound, in standard form

    def error_variance(self) -> float:
        """A rough one: of least squares with a free intercept and slopes for each group."""
        X, term, y = self.rows.X, self.rows.term, self.response.values
        if not term.n_slopes:
            return within_variance(group_sums(X, y, term.levels, term.n_levels))
        columns, products = np.vstack([X.T, y]).T, group_products(term.Z, term.Z, term.levels)
        inverses = np.linalg.pinv(products, 1e-10, hermitian=True)
        own = inverses @ group_products(term.Z, columns, term.levels)
        add_group_values(columns, term.Z, term.levels, -np.moveaxis(own, 0, 2))
        left = within_variance(group_sums(columns[:, :-1], columns[:, -1], term.levels, 0))
        freedom = len(y) - np.sum(inverses * products)
        return float(left * len(y) / freedom) if freedom > X.shape[1] + 0.5 else 0.5

    def influence(self, scores: Floats, covariance: Floats) -> Floats:
        """Of each group on θ, by the infinitesimal jackknife (Ji, Lee and Rabe-Hesketh).

        That is the posterior covariance of θ with the group's marginal log-likelihood: to first
        order, θ's posterior covariance times the sum of x·score over the group's rows.
        """
        sums = self.frame.group_sums(scores, self.rows.X)
        return np.asarray((sums - sums.mean(axis=0)) @ covariance)


def quantile_data(design: Design, quantile: float) -> QuantileData:
    rows = design.rows
    frame, y = Frame(rows.X, rows.term.levels), design.y - rows.offset
    tamed = tame_outliers(frame, y, quantile)
    response = standardize_response(
        design if tamed is y else replace(design, y=tamed + rows.offset)
    )
    excess = np.clip(y - tamed, -_FARTHEST * response.scale, _FARTHEST * response.scale)
    bounds = piled_bounds(design.y) if rows.term.n_levels else (-np.inf, np.inf)
    return QuantileData(
        rows,
        frame,
        response,
        response.values + excess / response.scale,
        bounds,
        (design.y - np.array(bounds)[:, None]) / response.scale,
    )


class WorkingPosterior(NamedTuple):
    """From the sampler or from the approximation, for the standard response."""

    draws: Floats  # (chain, draw, k + 2) of θ, σ and λ
    covariances: Floats | None  # (chain, draw, q, q) of the effects, if there are slopes
    coefficients: Coefficients
    effects: GroupEffects
    scores: Floats  # (n,) each row's expected score
    lasso_penalties: Floats  # (G,)


def calibrated_predictive(
    data: QuantileData,
    quantile: float,
    posterior: WorkingPosterior,
    own: Approximation,
    median: Approximation,
    unflatten: bool,
) -> CentilePredictive:
    """Draws cannot say what a fit would be without a row, so the approximations do: `own` at
    `quantile`, and `median`. Without `unflatten`, θ stays the posterior's, and its error grows."""
    frame, term, y, working = data.frame, data.rows.term, data.whole, posterior.coefficients
    influence = data.influence(posterior.scores, working.covariance)
    theta, center, doubt, known, effects = (
        working.mean,
        working.mean,
        0 * working.covariance,
        None,
        posterior.effects,
    )
    relative = population = median.population()
    if term.n_levels:
        # The left-out effects go with the approximation's θ. So the posterior's effects are moved
        # to that θ for the calibration, and the result is moved back.
        shift = theta - own.normal.theta
        moved = own.normal.tilt @ shift
        fit = WorkingFit(
            own.normal.theta, effects.mean - moved, effects.tilt, own.left_out, influence
        )
        known, corrected, error_variance = calibrate_known_groups(
            frame, y, term, quantile, fit, _working_fit(median, data), population
        )
        known = replace(
            known,
            coefficients=known.coefficients + shift[:, None],
            effects=known.effects + moved[..., None],
        )
        corrected = corrected._replace(theta=corrected.theta + shift)
        center, relative = corrected.center + shift, population / error_variance
        if unflatten:
            theta, influence, doubt = corrected.theta, corrected.influence, corrected.doubt
        else:
            doubt = np.outer(corrected.theta - theta, corrected.theta - theta)
    new = new_group_centiles(frame, y, term, quantile, center, influence, relative, data.room)

    # With few groups the jackknife leaves some directions unseen: never claim more than θ's
    # posterior does.
    jackknife = influence.T @ influence * len(influence) / max(len(influence) - 1, 1)
    covariance, means = at_least(working.covariance, jackknife) + doubt, effects.mean
    if known is not None:
        # The reported effects give the group's quantile, on average over its training rows.
        curves, _ = known.curves(frame.X, term.Z, frame.groups, covariance)
        means = known.effects[..., known.anchor].copy()
        linear = frame.X @ theta + np.einsum("ij,ij->i", term.Z, means[frame.groups])
        means[:, 0] += np.bincount(frame.groups, curves[:, known.anchor] - linear) / frame.sizes
    if posterior.covariances is not None:
        population = posterior.covariances.mean(axis=(0, 1))

    scale, pooled = data.response.scale, data.response.pooled
    predictor = GroupedPredictor(
        Coefficients(data.response.coefficients(theta), scale**2 * covariance),
        (
            GroupEffects(
                scale * means,
                np.ascontiguousarray(effects.tilt),
                scale**2 * effects.covariance,
                scale**2 * population,
            ),
        ),
    )
    return CentilePredictive(
        predictor,
        quantile,
        None,
        new.in_units(pooled, scale),
        known and known.in_units(pooled, scale),
        data.bounds,
    )


def _working_fit(fit: Approximation, data: QuantileData) -> WorkingFit:
    normal = fit.normal
    influence = data.influence(fit.scores, normal.root @ normal.root.T)
    return WorkingFit(normal.theta, normal.effects, normal.tilt, fit.left_out, influence)
