"""What the quantile models share: a response without gross outliers, and calibrated predictions."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from skmixed.compiled.linalg import at_least
from skmixed.core.rows import Rows
from skmixed.core.typing import Floats
from skmixed.design.records import Design
from skmixed.design.response import StandardResponse, standardize_response
from skmixed.latent.group_sums import group_sums, within_variance
from skmixed.methods.quantile.calibration.evidence import Frame
from skmixed.methods.quantile.calibration.flattening import Corrected, WorkingFit
from skmixed.methods.quantile.calibration.groups import (
    calibrate_known_groups,
    new_group_centiles,
)
from skmixed.methods.quantile.calibration.outliers import piled_bounds, tame_outliers
from skmixed.methods.quantile.centiles import Centiles
from skmixed.methods.quantile.predictive import CentilePredictive
from skmixed.methods.quantile.variational.approximation import Approximation
from skmixed.methods.rough_variance import fixed_effects_variance
from skmixed.prediction.latent import Coefficients, GroupedPredictor, GroupEffects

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
        if term.n_slopes:
            return fixed_effects_variance(X, y, [term])
        return within_variance(group_sums(X, y, term.levels, term.n_levels))

    def influence(self, scores: Floats, covariance: Floats) -> Floats:
        """Of each group on θ, by the infinitesimal jackknife (Ji, Lee and Rabe-Hesketh).

        That is the posterior covariance of θ with the group's marginal log-likelihood: to first
        order, θ's posterior covariance times the sum of x·score over the group's rows.
        """
        sums = self.frame.group_sums(scores, self.rows.X)
        return np.asarray((sums - sums.mean(axis=0)) @ covariance)


def quantile_data(design: Design, quantile: float) -> QuantileData:
    rows = design.rows
    rotation = design.schema.basis.rotation
    frame = Frame(rows.X, rows.term.levels, np.linalg.inv(rotation[rotation.any(axis=1)]))
    y = design.y - rows.offset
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


class _Calibrated(NamedTuple):
    """For the standard response."""

    coefficients: Corrected
    known: Centiles | None = None
    error_variance: float = 1.0


def _calibrate(
    data: QuantileData,
    quantile: float,
    posterior: WorkingPosterior,
    own: Approximation,
    median: Approximation,
    unflatten: bool,
) -> _Calibrated:
    working, effects, term = posterior.coefficients, posterior.effects, data.rows.term
    theta, influence = working.mean, data.influence(posterior.scores, working.covariance)
    if not term.n_levels:
        return _Calibrated(Corrected(theta, influence, np.zeros_like(working.covariance), theta))
    # The left-out effects go with the approximation's θ. So the posterior's effects are moved to
    # that θ for the calibration, and the result is moved back.
    shift = theta - own.normal.theta
    moved = own.normal.tilt @ shift
    fit = WorkingFit(own.normal.theta, effects.mean - moved, effects.tilt, own.left_out, influence)
    known, found, error_variance = calibrate_known_groups(
        data.frame, data.whole, term, quantile, fit, _working_fit(median, data), median.population()
    )
    known = replace(
        known,
        coefficients=known.coefficients + shift[:, None],
        effects=known.effects + moved[..., None],
    )
    found = found._replace(theta=found.theta + shift, center=found.center + shift)
    if not unflatten:
        bias = found.theta - theta
        found = Corrected(theta, influence, np.outer(bias, bias), found.center)
    return _Calibrated(found, known, error_variance)


def _reported_effects(data: QuantileData, known: Centiles, coefficients: Coefficients) -> Floats:
    """Those that give each group's quantile, on average over its training rows."""
    frame, Z = data.frame, data.rows.term.Z
    curves, _ = known.curves(frame.X, Z, frame.groups, coefficients.covariance)
    means = known.effects[..., known.anchor].copy()
    linear = frame.X @ coefficients.mean + np.einsum("ij,ij->i", Z, means[frame.groups])
    means[:, 0] += np.bincount(frame.groups, curves[:, known.anchor] - linear) / frame.sizes
    return means


def calibrated_predictive(
    data: QuantileData,
    quantile: float,
    posterior: WorkingPosterior,
    own: Approximation,
    median: Approximation,
    unflatten: bool,
) -> CentilePredictive:
    """Calibration needs each row's fit without that row, which draws cannot give. It comes from
    the variational fits: `own` at `quantile`, and `median`.

    Without `unflatten`, θ stays the posterior's, and its estimated bias is added to its error.
    """
    corrected, known, error_variance = _calibrate(data, quantile, posterior, own, median, unflatten)
    theta, influence, bias_covariance, center = corrected
    effects, population = posterior.effects, median.population()
    relative, term = population / error_variance, data.rows.term
    new = new_group_centiles(
        data.frame, data.whole, term, quantile, center, influence, relative, data.room
    )
    # With few groups the jackknife leaves some directions unseen: never claim more than θ's
    # posterior does.
    jackknife = influence.T @ influence * len(influence) / max(len(influence) - 1, 1)
    covariance = at_least(posterior.coefficients.covariance, jackknife) + bias_covariance
    means = effects.mean
    if known is not None:
        means = _reported_effects(data, known, Coefficients(theta, covariance))
    if posterior.covariances is not None:
        population = posterior.covariances.mean(axis=(0, 1))
    scale, pooled = data.response.scale, data.response.pooled
    coefficients = Coefficients(data.response.coefficients(theta), scale**2 * covariance)
    tilt = np.ascontiguousarray(effects.tilt)
    fitted = GroupEffects(scale * means, tilt, scale**2 * effects.covariance, scale**2 * population)
    return CentilePredictive(
        GroupedPredictor(coefficients, (fitted,)),
        quantile,
        new.in_units(pooled, scale),
        known and known.in_units(pooled, scale),
        data.bounds,
    )


def _working_fit(fit: Approximation, data: QuantileData) -> WorkingFit:
    normal = fit.normal
    influence = data.influence(fit.scores, normal.root @ normal.root.T)
    return WorkingFit(normal.theta, normal.effects, normal.tilt, fit.left_out, influence)
