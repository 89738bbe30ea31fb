"""The random-intercept model with skew-Laplace errors and effects."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from skmixed._priors import SkewLaplacePrior
from skmixed.base.linear import LinearSampler
from skmixed.checks.chains import check_chains
from skmixed.checks.missed_effect import check_mean
from skmixed.checks.structure import Structure
from skmixed.core.arguments import check_option
from skmixed.core.saving import public
from skmixed.core.typing import Column, Floats, Seed
from skmixed.design.records import Design, Schema
from skmixed.design.response import StandardResponse, standardize_response
from skmixed.latent.mean_fit import MeanFit, fit_mean
from skmixed.methods.skew_laplace.laws import Law, Model
from skmixed.methods.skew_laplace.modes import SkewRun, sample_skew_laplace
from skmixed.prediction import noise
from skmixed.prediction.latent import Coefficients, GroupedPredictor
from skmixed.prediction.linear import LinearPredictive
from skmixed.results.posterior import (
    Posterior,
    covariance_draws,
    make_posterior,
    posterior_attributes,
    posterior_estimates,
)
from skmixed.results.records import Fit, Likelihood, identify_response

_SHAPES = ("skew_laplace", "normal")


@public
class SkewLaplaceRI(LinearSampler):
    """Bayesian random-intercept model with skewed, heavy-tailed parts (Mohammadi and Kazemi).

    y = x'β + b + e, where the effect b and the error e are each SL(0, σ², γ) or N(0, σ²). It
    suits skewed data whose spread is the same at every x; `fit` warns where its coefficients are
    far from those of the mean.

    Parameters
    ----------
    slope_cols : list of labels or positions, optional
        Features whose slopes also vary by group. b is then a group's effect at the mean of these
        features, and its slopes are normal given b.
    errors, effects : {"skew_laplace", "normal"}, default="skew_laplace"
        The distribution of each part.
    fit_intercept : bool, default=True
        Whether β has a constant. The paper's has none; the mean still has 2γe + 2γb.
    missing, handle_unknown
        As in `MixedGLM`.
    prior : "auto", "vague" or SkewLaplacePrior, default="auto"
        `"auto"` is weak and scaled to the data; `"vague"` has the paper's fixed numbers.
    n_warmup, thin : int, optional
        By default 400 sweeps are discarded, and then one in 3 is kept, or one in 6 or 12 by a
        chain that mixes slowly. An `n_warmup` under 100 skips the search for mirror modes.
    group_col, n_draws, n_chains, n_jobs, verbose, random_state
        As in `RandomInterceptSMCMC`.

    Attributes
    ----------
    intercept_ : float
        The constant of the mean, β0 + 2γe + 2γb.
    random_effects_ : DataFrame of shape (n_groups, 1 + n_slopes)
        Centred: without slopes, b − 2γb.
    group_variance_, residual_variance_, icc_ : float
        The true variances (2σ² + 4γ² for a skewed part), and the share that the groups hold. With
        slopes, the first is that of the intercepts and the share is over all training rows.
    group_covariance_ : ndarray of shape (1 + n_slopes, 1 + n_slopes)
        Of a group's intercept and slopes.
    error_sigma2_, effect_sigma2_, error_gamma_, effect_gamma_ : float
        σ² and γ of each part. A normal part has γ = 0, which is no row of the summary.
    log_likelihood_, aic_, bic_ : float
        From the marginal likelihood at the posterior means, which is exact without slopes.
    coef_, coef_names_, posterior_
        As in `RandomInterceptSMCMC`.
    """

    _prior_type = SkewLaplacePrior
    _structure = Structure(slopes=True)

    slope_cols: Sequence[Column] | None = None  # a subclass's own __init__ may not know of it

    def __init__(
        self,
        formula: str | None = None,
        *,
        group_col: Column | None = None,
        slope_cols: Sequence[Column] | None = None,
        errors: str = "skew_laplace",
        effects: str = "skew_laplace",
        fit_intercept: bool = True,
        missing: str = "raise",
        handle_unknown: str = "error",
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
        self.slope_cols = slope_cols
        self.errors = errors
        self.effects = effects
        self.fit_intercept = fit_intercept
        self.missing = missing
        self.handle_unknown = handle_unknown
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
        slope_scale = 1.0 if prior is None else prior.slope_scale / response.scale
        normal = self._coefficient_prior(design, response)
        return Model(errors, effects, grouped, design.schema.fixed.intercept, *normal, slope_scale)

    def _fit(self, design: Design) -> Fit:
        rows, (n, k) = design.rows, design.rows.X.shape
        response = standardize_response(design)
        scale, model = response.scale, self._model(design, response)
        settings = self._chain_settings(n_warmup=400, thin=3, most_thin=12)
        run, log_likelihood = sample_skew_laplace(
            model, rows.X, response.values, rows.term, settings
        )

        # The skew gives the mean a constant even when X has no column of ones.
        schema, to_mean = design.schema, np.eye(k + 1)[[k, *range(k)]]
        if model.intercept:
            to_mean = np.vstack([to_mean[0] + to_mean[1], to_mean[2:]])
        else:
            fixed = replace(schema.fixed, basis=schema.basis.with_constant())
            schema = replace(schema, fixed=fixed)
        constant = 2 * run.laws[..., 1::2].sum(axis=2, keepdims=True)
        standard = np.concatenate([run.draws[..., :k], constant], axis=2) @ to_mean.T
        theta = (origin := to_mean[:, :k] @ response.pooled) + scale * standard
        covariance = scale**2 * run.covariance()
        others = _name_parameters(run, scale, covariance, schema)
        posterior = make_posterior(schema, theta, others)
        estimates = posterior_estimates(schema, posterior)
        coefficients = Coefficients.from_draws(theta)
        if model.errors.skewed or model.effects.skewed:
            gaussian = _gaussian_fit(design, response, run).in_units(origin, scale)
            check_mean(schema, coefficients, gaussian)
        check_chains(schema, posterior)

        moments = run.pooled(rows.term.n_levels).mapped(to_mean)
        effects = moments.given(standard.mean(axis=(0, 1)), scale, covariance.mean(axis=(0, 1)))
        s = rows.term.n_slopes
        term = noise.TermLaw(_law(others, "effect"), np.concatenate(covariance) if s else None)
        predictive = LinearPredictive(
            GroupedPredictor(coefficients, (effects,)),
            noise.PosteriorNoise(_law(others, "error"), (term,)),
        )
        n_parameters = k + 1 + model.errors.skewed + model.grouped + model.effects.skewed
        likelihood = Likelihood(
            log_likelihood - n * np.log(scale),
            n_parameters + s * (s + 3) // 2,
            n,
            identify_response(design.y, rows.term.levels),
        )
        attributes = {"error_gamma_": 0.0, "effect_gamma_": 0.0} | posterior_attributes(posterior)
        return Fit(schema, predictive, estimates, likelihood, attributes, "Gibbs sampler")


def _gaussian_fit(design: Design, response: StandardResponse, run: SkewRun) -> MeanFit:
    """With a constant, as the skewed model's mean has one, and the same prior on the rest."""
    X, prior = design.rows.X, (run.model.precision, run.model.linear)
    if not run.model.intercept:
        X = np.column_stack([np.ones(len(X)), X])
        prior = np.pad(prior[0], (1, 0)), np.pad(prior[1], (1, 0))
    start = run.covariance().mean(axis=(0, 1)), float(run.variances()[..., 0].mean())
    return fit_mean(X, response.values, design.rows.term, start, prior)


def _law(draws: Posterior, part: str) -> noise.Law:
    gamma = draws.get(f"{part}_gamma")
    return noise.Law(draws[f"{part}_sigma2"].flatten(), None if gamma is None else gamma.flatten())


def _name_parameters(run: SkewRun, scale: float, covariance: Floats, schema: Schema) -> Posterior:
    """In the user's units. `covariance` holds draws of that of the effects of Z."""
    # Z is orthonormal, so the trace is the effects' variance over all rows.
    group, residual = np.einsum("...ii", covariance), scale**2 * run.variances()[..., 0]
    named = covariance_draws(schema, [covariance])
    named |= {"residual_variance": residual, "icc": group / (group + residual)}
    parts = (("error", run.model.errors, 0), ("effect", run.model.effects, 2))
    named |= {f"{part}_sigma2": scale**2 * run.laws[..., j] for part, _, j in parts}
    return named | {
        f"{part}_gamma": scale * run.laws[..., j + 1] for part, law, j in parts if law.skewed
    }
