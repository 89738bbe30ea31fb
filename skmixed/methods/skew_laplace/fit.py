"""The skew-Laplace model's `Fit`, from a run of its sampler."""

from dataclasses import replace

import numpy as np

from skmixed.core.typing import Floats
from skmixed.design.records import Design
from skmixed.design.response import StandardResponse
from skmixed.latent.mean_fit import MeanFit, fit_mean
from skmixed.methods.chains.variances import variance_draws
from skmixed.methods.skew_laplace.distribution import SkewLaw
from skmixed.methods.skew_laplace.laws import Model
from skmixed.methods.skew_laplace.run import SkewRun
from skmixed.prediction.conditioning.kept import KeptRows
from skmixed.prediction.latent import Coefficients, GroupedPredictor
from skmixed.prediction.linear import LinearPredictive
from skmixed.prediction.noise import Law, PosteriorNoise, TermLaw
from skmixed.results.posterior import (
    Posterior,
    make_posterior,
    posterior_attributes,
    posterior_estimates,
)
from skmixed.results.records import Fit, Likelihood, identify_response


def assemble_fit(
    design: Design, response: StandardResponse, run: SkewRun, log_likelihood: float
) -> Fit:
    """The run and the log-likelihood are those of the standardised y."""
    rows, schema, model, scale = design.rows, design.schema, run.model, response.scale
    (n, k), n_slopes, to_mean = rows.X.shape, rows.term.n_slopes, _to_mean(model)
    if not model.intercept:
        schema = replace(schema, fixed=replace(schema.fixed, basis=schema.basis.with_constant()))
    constant = 2 * run.laws[..., 1::2].sum(axis=2, keepdims=True)
    standard = np.concatenate([run.draws[..., :k], constant], axis=2) @ to_mean.T
    theta = to_mean[:, :k] @ response.pooled + scale * standard
    covariance = scale**2 * run.covariance()
    others = variance_draws(schema, [covariance], scale**2 * run.variances()[..., 0])
    posterior = make_posterior(schema, theta, others | _law_draws(run, scale))

    moments = run.pooled(rows.term.n_levels).mapped(to_mean)
    effects = moments.given(standard.mean(axis=(0, 1)), scale, covariance.mean(axis=(0, 1)))
    term = TermLaw(_law(posterior, "effect"), np.concatenate(covariance) if n_slopes else None)
    coefficients = Coefficients.from_draws(theta)
    # Without an intercept, θ begins with the laws' constant, which X lacks.
    level, slopes = np.split(coefficients.mean, [len(coefficients.mean) - k])
    residuals = design.y - rows.offset - level.sum() - rows.X @ slopes
    skewed = model.errors.skewed or model.effects.skewed
    predictive = LinearPredictive(
        GroupedPredictor(coefficients, (effects,)),
        PosteriorNoise(_law(posterior, "error"), (term,)),
        KeptRows.of(rows.term, residuals) if skewed else None,
    )
    n_parameters = k + 1 + model.errors.skewed + model.grouped + model.effects.skewed
    likelihood = Likelihood(
        log_likelihood - n * np.log(scale),
        n_parameters + n_slopes * (n_slopes + 3) // 2,  # κ and Ω
        n,
        identify_response(design.y, rows.term.levels),
    )
    estimates = posterior_estimates(schema, posterior)
    attributes = {"error_gamma_": 0.0, "effect_gamma_": 0.0} | posterior_attributes(posterior)
    return Fit(schema, predictive, estimates, likelihood, attributes, "Gibbs sampler")


def gaussian_fit(design: Design, response: StandardResponse, run: SkewRun) -> MeanFit:
    """With a constant, as the skewed model's mean has one, and the same prior on the rest."""
    X, prior = design.rows.X, (run.model.precision, run.model.linear)
    if not run.model.intercept:
        X = np.column_stack([np.ones(len(X)), X])
        prior = np.pad(prior[0], (1, 0)), np.pad(prior[1], (1, 0))
    start = run.covariance().mean(axis=(0, 1)), float(run.variances()[..., 0].mean())
    origin = _to_mean(run.model)[:, :-1] @ response.pooled
    return fit_mean(X, response.values, design.rows.term, start, prior).in_units(
        origin, response.scale
    )


def _to_mean(model: Model) -> Floats:
    """Maps (θ, 2γe + 2γb) to the coefficients of the mean, which has a constant even if X has no
    column of ones."""
    k = len(model.linear)
    matrix = np.eye(k + 1)[[k, *range(k)]]
    return np.vstack([matrix[0] + matrix[1], matrix[2:]]) if model.intercept else matrix


def _law_draws(run: SkewRun, scale: float) -> Posterior:
    """σ² of each part and γ of each skewed one, in the user's units."""
    parts = (("error", run.model.errors, 0), ("effect", run.model.effects, 2))
    return {f"{part}_sigma2": scale**2 * run.laws[..., j] for part, _, j in parts} | {
        f"{part}_gamma": scale * run.laws[..., j + 1] for part, law, j in parts if law.skewed
    }


def _law(posterior: Posterior, part: str) -> Law:
    sigma2, gamma = posterior[f"{part}_sigma2"].flatten(), posterior.get(f"{part}_gamma")
    return Law(sigma2) if gamma is None else SkewLaw(sigma2, gamma.flatten())
