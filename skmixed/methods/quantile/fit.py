"""The `Fit` of each quantile model."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skmixed.core.messages import warn
from skmixed.core.parallel import progress_bar
from skmixed.core.typing import Floats
from skmixed.design.labels import sort_order
from skmixed.design.records import Design, Schema
from skmixed.methods.quantile import format_1  # noqa: F401 (registers its saved records)
from skmixed.methods.quantile.calibration.groups import new_group_centiles
from skmixed.methods.quantile.calibration.outliers import (
    between_variance,
)
from skmixed.methods.quantile.data import QuantileData
from skmixed.methods.quantile.model import Model
from skmixed.methods.quantile.predictive import CentilePredictive
from skmixed.methods.quantile.smoothness import effective_freedom
from skmixed.methods.quantile.variational.approximation import Approximation, approximate_quantile
from skmixed.methods.quantile.working import WorkingPosterior
from skmixed.prediction.latent import Coefficients, GroupedPredictor, GroupEffects
from skmixed.results.attributes import importances
from skmixed.results.posterior import (
    covariance_draws,
    make_posterior,
    posterior_attributes,
    posterior_estimates,
)
from skmixed.results.records import LINEAR, VARIATIONAL, Estimates, Fit

# In simulation, so many rows beyond the quantile give its density one degree of freedom. Fewer than
# the second number count as that many, or intervals at extreme quantiles would have no bound.
_ROWS_PER_FREEDOM, _LEAST_BEYOND = 2.5, 10.0


def approximate(
    models: Sequence[Model], data: QuantileData, alone: bool, verbose: bool
) -> list[Approximation]:
    """Only `alone`, with no sampler to follow, do they show progress or warn."""
    X, y, term = data.rows.X, data.response.values, data.rows.term
    with progress_bar(verbose and alone, "Approximating") as bar:
        fits = [approximate_quantile(model, X, y, term, bar.update) for model in models]
    if alone and not all(fit.converged for fit in fits):
        warn(
            "The variational fit has not converged, as can happen when y has many ties or "
            "few rows lie beyond the quantile. Use sampler='gibbs'.",
            ConvergenceWarning,
        )
    return fits


def bayesian_fit(
    design: Design,
    data: QuantileData,
    model: Model,
    working: WorkingPosterior,
    predictive: CentilePredictive,
    sampled: bool,
) -> Fit:
    """The draws are moved to the predictive's coefficients, and the summary takes its errors."""
    schema, scale, n = design.schema, data.response.scale, len(design.y)
    coefficients, draws = predictive.predictor.coefficients, working.draws
    theta = coefficients.mean + scale * (draws[..., :-2] - working.coefficients.mean)
    others = {"scale": scale * draws[..., -2]}
    if model.penalty.ridge:
        others["ridge_penalty"] = draws[..., -1] / scale**2
    if working.covariances is not None:
        others |= covariance_draws(schema, [scale**2 * working.covariances])
    posterior = make_posterior(schema, theta, others)
    attributes = {
        "ridge_penalty_": 0.0,
        "lasso_penalties_": working.lasso_penalties[sort_order(schema.factors[0].labels)],
        **posterior_attributes(posterior),
    }
    freedom = _degrees_of_freedom(design.rows.term.n_levels or n, n, model.quantile)
    estimates = _with_errors(posterior_estimates(schema, posterior), schema, coefficients, freedom)
    if schema.basis.penalties:
        smooths = effective_freedom(design, data.precisions, working.coefficients.covariance)
        estimates = replace(estimates, penalized=smooths)
        values = schema.basis.to_user @ coefficients.mean
        attributes["feature_importances_"] = importances(schema, values, design.rows.X)
    method = "Gibbs sampler" if sampled else VARIATIONAL
    return Fit(schema, predictive, estimates, None, attributes, method)


def _degrees_of_freedom(n_clusters: int, n_rows: int, quantile: float) -> float:
    """Of a standard error. Its noise is that of a sum over the clusters, plus that of a density at
    the quantile, which rests on the rows beyond it."""
    beyond = max(n_rows * min(quantile, 1 - quantile), _LEAST_BEYOND)
    return max(1 / (1 / max(n_clusters - 1, 1) + _ROWS_PER_FREEDOM / beyond), 1.0)


def _with_errors(
    working: Estimates, schema: Schema, coefficients: Coefficients, freedom: float
) -> Estimates:
    """The coefficients' rows take Wald intervals from the corrected covariance."""
    to_user = schema.basis.to_user
    std_errors, powers = working.std_errors.copy(), working.powers.copy()
    std_errors[: len(to_user)] = np.sqrt(coefficients.variance_of(to_user))
    powers[: len(to_user)] = LINEAR
    return replace(working, std_errors=std_errors, powers=powers, degrees_of_freedom=freedom)


def lasso_fit(
    design: Design, data: QuantileData, quantile: float, theta: Floats, effects: Floats
) -> Fit:
    """From the optimum for the standardised y. It is a point estimate, so its errors are zero."""
    rows, schema, response, frame = design.rows, design.schema, data.response, data.frame
    term, scale, k = rows.term, response.scale, len(theta)
    residuals = response.values - rows.X @ theta
    between = between_variance(residuals, frame.groups, frame.sizes)
    coefficients = Coefficients(response.coefficients(theta), np.zeros((k, k)))
    fitted = GroupEffects(
        scale * effects[:, None],
        np.zeros((len(effects), 1, k)),
        np.zeros((len(effects), 1, 1)),
        np.array([[scale**2 * between]]),
    )
    no_influence = np.zeros((len(frame.sizes), k))
    new = new_group_centiles(
        frame, data.whole, term, quantile, theta, no_influence, np.zeros((1, 1)), data.room
    ).in_units(response.pooled, scale)
    predictive = CentilePredictive(
        GroupedPredictor(coefficients, (fitted,)), quantile, new, None, data.bounds
    )
    values = schema.basis.to_user @ coefficients.mean
    unknown, powers = np.full(len(values), np.nan), np.full(len(values), LINEAR)
    estimates = Estimates(["intercept", *schema.coef_names], values, unknown, powers)
    return Fit(schema, predictive, estimates, method="lasso on the effects")
