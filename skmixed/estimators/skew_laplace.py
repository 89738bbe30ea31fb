"""The random-intercept model with skew-Laplace errors and effects."""

from dataclasses import replace
from functools import partial
from operator import attrgetter

import numpy as np

from skmixed._priors import SkewLaplacePrior
from skmixed.base.linear import LinearSampler, variance_components
from skmixed.base.posterior import (
    Posterior,
    check_convergence,
    make_posterior,
    posterior_attributes,
    posterior_estimates,
)
from skmixed.base.records import Fit, Likelihood, identify_response
from skmixed.base.structure import Structure
from skmixed.compiled.linalg import row_products
from skmixed.core.arguments import check_option
from skmixed.core.saving import public
from skmixed.core.typing import Column, Floats, Seed
from skmixed.design.records import Design
from skmixed.design.response import StandardResponse, standardize_response
from skmixed.likelihood.skew_laplace import Noise, marginal_log_likelihood
from skmixed.mcmc.mixture.block import pool_moments
from skmixed.mcmc.mixture.skew_laplace import Law, Model, SkewLaplaceChain, make_panel
from skmixed.mcmc.runner import run_chains
from skmixed.prediction import linear
from skmixed.prediction.latent import Coefficients, GroupedPredictor, intercept_effects
from skmixed.prediction.linear import LinearPredictive, PosteriorNoise

_SHAPES = ("skew_laplace", "normal")


@public
class SkewLaplaceRI(LinearSampler):
    """Bayesian random-intercept model with skewed, heavy-tailed parts (Mohammadi and Kazemi).

    y = x'β + b + e, where the effect b and the error e are each SL(0, σ², γ) or N(0, σ²).

    Parameters
    ----------
    errors, effects : {"skew_laplace", "normal"}, default="skew_laplace"
        The distribution of each part.
    fit_intercept : bool, default=True
        Whether β has a constant. The paper's has none; the mean still has 2γe + 2γb.
    prior : "auto", "vague" or SkewLaplacePrior, default="auto"
        `"auto"` is weak and scaled to the data; `"vague"` has the paper's fixed numbers.
    n_warmup, thin : int, optional
        By default 500 sweeps are discarded, and then one in 3 is kept.
    group_col, n_draws, n_chains, n_jobs, verbose, random_state
        As in `RandomInterceptSMCMC`.

    Attributes
    ----------
    intercept_ : float
        The constant of the mean, β0 + 2γe + 2γb.
    random_effects_ : DataFrame of shape (n_groups, 1)
        Centred: b − 2γb.
    group_variance_, residual_variance_, icc_ : float
        The true variances (2σ² + 4γ² for a skewed part), and the share that the groups hold.
    error_sigma2_, effect_sigma2_, error_gamma_, effect_gamma_ : float
        σ² and γ of each part. A normal part has γ = 0, which is no row of the summary.
    log_likelihood_, aic_, bic_ : float
        From the exact marginal likelihood at the posterior means.
    coef_, coef_names_, posterior_
        As in `RandomInterceptSMCMC`.
    """

    _prior_type = SkewLaplacePrior
    _structure = Structure()

    def __init__(
        self,
        formula: str | None = None,
        *,
        group_col: Column | None = None,
        errors: str = "skew_laplace",
        effects: str = "skew_laplace",
        fit_intercept: bool = True,
        prior: str | SkewLaplacePrior = "auto",
        n_draws: int = 1000,
        n_warmup: int | None = None,
        n_chains: int = 4,
        thin: int | None = None,
        n_jobs: int | None = None,
        verbose: bool = False,
        random_state: Seed = None,
    ) -> None:
        self.formula = formula
        self.group_col = group_col
        self.errors = errors
        self.effects = effects
        self.fit_intercept = fit_intercept
        self.prior = prior
        self.n_draws = n_draws
        self.n_warmup = n_warmup
        self.n_chains = n_chains
        self.thin = thin
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state

    def _check_arguments(self) -> None:
        super()._check_arguments()
        check_option("errors", self.errors, _SHAPES)
        check_option("effects", self.effects, _SHAPES)

    def _model(self, design: Design, response: StandardResponse) -> Model:
        grouped = design.rows.term.n_levels > 0
        errors = Law(self.errors != "normal")
        effects = Law(grouped and self.effects != "normal")
        prior, unit = self._fixed_prior(), response.scale**2
        if prior is not None:
            gamma = prior.gamma_variance / unit
            residual = float(prior.residual_shape), prior.residual_rate / unit
            errors = Law(errors.skewed, *residual, gamma)
            effects = Law(effects.skewed, float(prior.group_shape), prior.group_rate / unit, gamma)
        intercept = design.schema.fixed.intercept
        return Model(
            errors, effects, grouped, intercept, *self._coefficient_prior(design, response)
        )

    def _fit(self, design: Design) -> Fit:
        rows, k = design.rows, design.rows.X.shape[1]
        response = standardize_response(design)
        scale, model = response.scale, self._model(design, response)
        panel = make_panel(model, rows.X, response.values, rows.term.levels)
        settings = self._chain_settings(n_warmup=500, thin=3)
        draws, sums = run_chains(
            partial(SkewLaplaceChain, model, panel), settings, attrgetter("moments")
        )

        # The skew gives the mean a constant even when X has no column of ones.
        schema, to_mean = design.schema, np.eye(k + 1)[[k, *range(k)]]
        if model.intercept:
            to_mean = np.vstack([to_mean[0] + to_mean[1], to_mean[2:]])
        else:
            fixed = replace(schema.fixed, basis=schema.basis.with_constant())
            schema = replace(schema, fixed=fixed)
        constant = 2 * scale * (draws[..., [k + 1]] + draws[..., [k + 3]])
        theta = np.concatenate([response.coefficients(draws[..., :k]), constant], axis=2)
        theta = theta @ to_mean.T
        others = _name_parameters(model, draws[..., k:] * scale ** np.array([2, 1, 2, 1]))
        posterior = make_posterior(schema, theta, others)
        estimates, coefficients = (
            posterior_estimates(schema, posterior),
            Coefficients.from_draws(theta),
        )
        check_convergence(posterior, estimates.names)
        mean, variance, cross = pool_moments(sums, rows.term.n_levels)
        moments, population = (mean, variance, cross @ to_mean.T), others["group_variance"].mean()
        effects = intercept_effects(moments, scale, coefficients.covariance, float(population))
        noise = PosteriorNoise(_law(others, "error"), _law(others, "effect"))
        return Fit(
            schema,
            LinearPredictive(GroupedPredictor(coefficients, (effects,)), noise),
            estimates,
            _likelihood(design, response, model, draws.mean(axis=(0, 1))),
            {"error_gamma_": 0.0, "effect_gamma_": 0.0} | posterior_attributes(posterior),
        )


def _likelihood(
    design: Design, response: StandardResponse, model: Model, means: Floats
) -> Likelihood:
    n, k = design.rows.X.shape
    errors = Noise(model.errors.skewed, *means[k : k + 2])
    effects = Noise(model.effects.skewed, *means[k + 2 :]) if model.grouped else None
    residuals = response.values - row_products(design.rows.X, means[:k])
    value = marginal_log_likelihood(residuals, design.rows.term.levels, errors, effects)
    value -= n * np.log(response.scale)
    n_parameters = k + 1 + model.errors.skewed + model.grouped + model.effects.skewed
    return Likelihood(value, n_parameters, n, identify_response(design.y, design.rows.term.levels))


def _law(draws: Posterior, part: str) -> linear.Law:
    gamma = draws.get(f"{part}_gamma")
    return linear.Law(draws[f"{part}_sigma2"].flatten(), None if gamma is None else gamma.flatten())


def _name_parameters(model: Model, draws: Floats) -> dict[str, Floats]:
    """From draws of (σe², γe, σb², γb)."""
    sigmas, gammas, variances = {}, {}, {}
    for part, law, column in (("error", model.errors, 0), ("effect", model.effects, 2)):
        sigma2, gamma = draws[..., column], draws[..., column + 1]
        sigmas[f"{part}_sigma2"] = variances[part] = sigma2
        if law.skewed:
            gammas[f"{part}_gamma"], variances[part] = gamma, 2 * sigma2 + 4 * gamma**2
    return variance_components(variances["effect"], variances["error"]) | sigmas | gammas
