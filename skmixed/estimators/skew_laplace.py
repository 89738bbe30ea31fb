"""The random-intercept model with skew-Laplace errors and effects."""

from dataclasses import replace
from functools import partial
from operator import attrgetter

import numpy as np
from scipy.special import log_ndtr

from skmixed._arguments import check_option
from skmixed._linalg import row_products
from skmixed._priors import SkewLaplacePrior
from skmixed._saving import public
from skmixed._typing import Column, Floats, Ints, Seed
from skmixed.design.records import Design
from skmixed.design.response import StandardResponse, standardize_response
from skmixed.estimators.linear import LinearSampler, variance_components
from skmixed.estimators.records import Likelihood, identify_response
from skmixed.likelihood.skew_laplace import Noise, marginal_log_likelihood, quantile
from skmixed.mcmc.mixture.block import pool_moments
from skmixed.mcmc.mixture.skew_laplace import Law, Model, SkewLaplaceChain, make_panel
from skmixed.mcmc.runner import run_chains
from skmixed.prediction.latent import intercept_effects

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

    def __init__(
        self,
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

    def _model(self, response: StandardResponse, grouped: bool) -> Model:
        errors = Law(self.errors != "normal")
        effects = Law(grouped and self.effects != "normal")
        prior, unit = self._fixed_prior(), response.scale**2
        if prior is not None:
            gamma = prior.gamma_variance / unit
            residual = float(prior.residual_shape), prior.residual_rate / unit
            errors = Law(errors.skewed, *residual, gamma)
            effects = Law(effects.skewed, float(prior.group_shape), prior.group_rate / unit, gamma)
        intercept = bool(self.fit_intercept)
        return Model(errors, effects, grouped, intercept, *self._coefficient_prior(response))

    def _fit(self, design: Design, seed: np.random.SeedSequence) -> None:
        rows, k = design.rows, design.rows.X.shape[1]
        response = standardize_response(design, self.fit_intercept)
        scale, model = response.scale, self._model(response, rows.n_groups > 0)
        panel = make_panel(model, rows.X, response.values, rows.groups)
        settings = self._chain_settings(seed, n_warmup=500, thin=3)
        draws, sums = run_chains(
            partial(SkewLaplaceChain, model, panel), settings, attrgetter("moments")
        )

        # The skew gives the mean a constant even when X has no column of ones.
        to_mean = np.eye(k + 1)[[k, *range(k)]]
        if self.fit_intercept:
            to_mean = np.vstack([to_mean[0] + to_mean[1], to_mean[2:]])
        else:
            self._schema_ = replace(design.schema, basis=design.schema.basis.with_constant())
        constant = 2 * scale * (draws[..., [k + 1]] + draws[..., [k + 3]])
        theta = np.concatenate([response.coefficients(draws[..., :k]), constant], axis=2)
        self.error_gamma_ = self.effect_gamma_ = 0.0
        others = _name_parameters(model, draws[..., k:] * scale ** np.array([2, 1, 2, 1]))
        self._summarize(theta @ to_mean.T, others)
        mean, variance, cross = pool_moments(sums, rows.n_groups)
        moments, covariance = (mean, variance, cross @ to_mean.T), self._coefficients_.covariance
        population = float(others["group_variance"].mean())
        self._set_effects(intercept_effects(moments, scale, covariance, population))
        self._measure_likelihood(design, response, model, draws.mean(axis=(0, 1)))
        self._check_convergence()

    def _measure_likelihood(
        self, design: Design, response: StandardResponse, model: Model, means: Floats
    ) -> None:
        n, k = design.rows.X.shape
        errors = Noise(model.errors.skewed, *means[k : k + 2])
        effects = Noise(model.effects.skewed, *means[k + 2 :]) if model.grouped else None
        residuals = response.values - row_products(design.rows.X, means[:k])
        value = marginal_log_likelihood(residuals, design.rows.groups, errors, effects)
        value -= n * np.log(response.scale)
        n_parameters = k + 1 + model.errors.skewed + model.grouped + model.effects.skewed
        self._set_likelihood(
            Likelihood(value, n_parameters, n, identify_response(design.y, design.rows.groups))
        )

    def _noise(self, part: str, scores: Floats, draws: Ints) -> Floats:
        sigma2 = self._drawn(f"{part}_sigma2", draws)
        if f"{part}_gamma" not in self.posterior_:
            return scores * np.sqrt(sigma2)
        gamma = self._drawn(f"{part}_gamma", draws)
        return quantile(log_ndtr(scores), log_ndtr(-scores), sigma2, gamma) - 2 * gamma

    def _errors(self, scores: Floats, draws: Ints) -> Floats:
        return self._noise("error", scores, draws)

    def _new_effects(self, scores: Floats, draws: Ints) -> Floats:
        return self._noise("effect", scores, draws)


def _name_parameters(model: Model, draws: Floats) -> dict[str, Floats]:
    """From draws of (σe², γe, σb², γb)."""
    sigmas, gammas, variances = {}, {}, {}
    for part, law, column in (("error", model.errors, 0), ("effect", model.effects, 2)):
        sigma2, gamma = draws[..., column], draws[..., column + 1]
        sigmas[f"{part}_sigma2"] = variances[part] = sigma2
        if law.skewed:
            gammas[f"{part}_gamma"], variances[part] = gamma, 2 * sigma2 + 4 * gamma**2
    return variance_components(variances["effect"], variances["error"]) | sigmas | gammas
