"""The steps from a working posterior to calibrated coefficients and centiles."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skmixed.compiled.linalg import at_least
from skmixed.core.typing import Floats
from skmixed.methods.quantile.calibration.flattening import Corrected, WorkingFit
from skmixed.methods.quantile.calibration.groups import calibrate_known_groups, new_group_centiles
from skmixed.methods.quantile.centiles import Centiles
from skmixed.methods.quantile.data import QuantileData
from skmixed.methods.quantile.predictive import CentilePredictive
from skmixed.methods.quantile.variational.approximation import Approximation
from skmixed.methods.quantile.variational.regrouping import Regrouping
from skmixed.methods.quantile.working import WorkingPosterior
from skmixed.prediction.latent import Coefficients, GroupedPredictor, GroupEffects


class _Calibrated(NamedTuple):
    """For the standard response."""

    coefficients: Corrected
    known: Centiles | None = None
    error_variance: float = 1.0
    regrouping: Regrouping | None = None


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
    known, found, error_variance, shares, contrast = calibrate_known_groups(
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
    regrouping = Regrouping.of(data, {0.5: median, quantile: own}, shift, shares, contrast)
    return _Calibrated(found, known, error_variance, regrouping)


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
    corrected, known, error_variance, regrouping = _calibrate(
        data, quantile, posterior, own, median, unflatten
    )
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
        regrouping,
    )


def _working_fit(fit: Approximation, data: QuantileData) -> WorkingFit:
    normal = fit.normal
    influence = data.influence(fit.scores, normal.root @ normal.root.T)
    return WorkingFit(normal.theta, normal.effects, normal.tilt, fit.left_out, influence)
