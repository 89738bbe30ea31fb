"""Bayesian quantile regression with an adaptive elastic net on the effects."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.stats import norm
from sklearn.exceptions import ConvergenceWarning

from skmixed._priors import QuantilePrior
from skmixed.base.linear import LinearSampler
from skmixed.checks.chains import check_chains
from skmixed.checks.structure import Structure
from skmixed.core.arguments import check_fraction, check_option, generator
from skmixed.core.messages import warn
from skmixed.core.parallel import progress_bar
from skmixed.core.saving import public
from skmixed.core.typing import Column, Seed
from skmixed.design.labels import sort_order
from skmixed.design.records import Design, Schema
from skmixed.methods.quantile.calibration.spread import robust_spread
from skmixed.methods.quantile.elastic_net import Penalty
from skmixed.methods.quantile.fit import (
    QuantileData,
    WorkingPosterior,
    calibrated_predictive,
    quantile_data,
)
from skmixed.methods.quantile.gibbs import Model, sample_quantile
from skmixed.methods.quantile.variational.approximation import Approximation, approximate_quantile
from skmixed.prediction.latent import Coefficients, GroupEffects
from skmixed.results.posterior import (
    covariance_draws,
    make_posterior,
    posterior_attributes,
    posterior_estimates,
)
from skmixed.results.records import LINEAR, VARIATIONAL, Estimates, Fit


@public
class BayesENQuantile(LinearSampler):
    """Quantile regression with penalised group effects (Aghamohammadi and Mohammadi).

    The τ-quantile of y in group i is x'β + αi + z'ui, under an asymmetric Laplace working
    likelihood. The intercepts have the prior exp(−νi|αi|/σ − λαi²), and the data choose the
    penalties. Slopes ui, if any, are normal given the intercept.

    `predict` gives the τ-quantile of a new observation: in its group if that is known, and across
    groups if it is new. It, `predict_interval` and `sample_y` describe one distribution, which is
    calibrated at each x on residuals that leave their own row out.

    Parameters
    ----------
    quantile : float, default=0.5
        τ, strictly between 0 and 1.
    penalty : {"elastic_net", "lasso", "ridge"}, default="elastic_net"
        On the groups' intercepts; the coefficients are not penalised.
    sampler : {"gibbs", "variational"}, default="gibbs"
        `"variational"` approximates the posterior by a normal, many times faster. Its draws are
        independent, so `n_warmup`, `thin` and `n_jobs` do not apply to it.
    prior : "auto", "vague" or QuantilePrior, default="auto"
        `"auto"` is weak and scaled to the data, and corrects the coefficients for the flattening
        that small groups cause. `"vague"` has the paper's fixed numbers, and its coefficients.
    n_warmup, thin : int, optional
        By default 200 sweeps are discarded at the median, and more toward the tails, where the
        chains move more slowly. Each chain then thins as far as its mixing needs.
    missing, handle_unknown
        As in `MixedGLM`.
    formula, group_col, slope_cols, fit_intercept, n_draws, n_chains, n_jobs, verbose, random_state
        As in `RandomInterceptSMCMC`, for one grouping factor.

    Attributes
    ----------
    scale_ : float
        σ of the working likelihood.
    ridge_penalty_ : float
        λ; 0 for the lasso.
    lasso_penalties_ : ndarray of shape (n_groups,)
        νi, in the order of `random_effects_`; zeros for the ridge.
    group_covariance_ : ndarray of shape (n_effects, n_effects)
        Of the groups' intercepts and slopes. With slopes it has draws and rows in the summary,
        where its first entry is `group_variance_`.
    posterior_ : dict of ndarray of shape (n_chains, n_draws, ...)
        The working posterior, centred on the corrected coefficients. It is too narrow: `summary`
        takes the coefficients' errors and intervals from a jackknife over groups.
    intercept_, coef_, coef_names_, random_effects_
        As in `RandomInterceptSMCMC`.
    """

    _prior_type = QuantilePrior
    _structure = Structure(slopes=True)

    # For a subclass whose __init__ does not know of them.
    slope_cols: Sequence[Column] | None = None
    sampler: str = "gibbs"

    def __init__(
        self,
        formula: str | None = None,
        *,
        group_col: Column | None = None,
        slope_cols: Sequence[Column] | None = None,
        quantile: float = 0.5,
        penalty: str = "elastic_net",
        sampler: str = "gibbs",
        fit_intercept: bool = True,
        missing: str = "raise",
        handle_unknown: str = "error",
        prior: str | QuantilePrior = "auto",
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
        self.quantile = quantile
        self.penalty = penalty
        self.sampler = sampler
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
        check_fraction("quantile", self.quantile)
        check_option("penalty", self.penalty, ("elastic_net", "lasso", "ridge"))
        check_option("sampler", self.sampler, ("gibbs", "variational"))

    def _models(self, design: Design, data: QuantileData) -> dict[float, Model]:
        """At `quantile`, and with groups also at the median, which the calibration needs."""
        response, prior, scale = data.response, self._fixed_prior(), data.response.scale
        grouped = design.rows.term.n_levels > 0
        lasso, ridge = grouped and self.penalty != "ridge", grouped and self.penalty != "lasso"
        levels = [float(self.quantile), 0.5][: 1 + grouped]
        if prior is None:
            values = response.values
            slope_scale = unit = max(robust_spread(values), 1e-4) if values.std() > 0.01 else 1.0
            penalty = Penalty(lasso, ridge, True, 0.0, 1 / unit, 1.0, 0.5 / unit**2)
            # σ's prior counts as three rows. Its mean is the pinball loss of normal errors.
            shape, rates = 3.0, 2 * np.sqrt(data.error_variance()) * norm.pdf(norm.ppf(levels))
        else:
            # A ridge alone needs its normalising constant, or it would not shrink at all.
            lasso_prior = float(prior.lasso_shape), float(prior.lasso_rate)
            ridge_prior = float(prior.ridge_shape), prior.ridge_rate * scale**2
            penalty = Penalty(lasso, ridge, not lasso, *lasso_prior, *ridge_prior)
            shape, rates = float(prior.scale_shape), [prior.scale_rate / scale] * len(levels)
            slope_scale = prior.slope_scale / scale
        coefficient_prior = self._coefficient_prior(design, response)
        return {
            level: Model(level, penalty, shape, float(rate), *coefficient_prior, slope_scale)
            for level, rate in zip(levels, rates, strict=True)
        }

    def _approximate(self, models: dict[float, Model], data: QuantileData) -> list[Approximation]:
        X, y, term = data.rows.X, data.response.values, data.rows.term
        with progress_bar(self.verbose and self.sampler == "variational", "Approximating") as bar:
            fits = [approximate_quantile(m, X, y, term, bar.update) for m in models.values()]
        if self.sampler == "variational" and not all(fit.converged for fit in fits):
            warn(
                "The variational fit has not converged, as can happen when y has many ties or "
                "few rows lie beyond the quantile. Use sampler='gibbs'.",
                ConvergenceWarning,
            )
        return fits

    def _sample(self, model: Model, data: QuantileData) -> WorkingPosterior:
        # A sweep's steps shrink in proportion to τ(1 − τ).
        slowness = min(0.25 / (model.quantile * (1 - model.quantile)), 20.0)
        rows, q = data.rows, data.rows.term.Z.shape[1]
        most_thin = round((8 if q == 1 else 16) * slowness)
        settings = self._chain_settings(round(200 * slowness), thin=1, most_thin=most_thin)
        run = sample_quantile(model, rows.X, data.response.values, rows.term, settings)
        theta, effects = Coefficients.from_draws(run.draws[..., :-2]), run.effects()
        return WorkingPosterior(
            run.draws, run.covariance, theta, effects, run.signs, run.lasso_penalties
        )

    def _draw(self, fit: Approximation) -> WorkingPosterior:
        normal, shape = fit.normal, (self.n_chains, self.n_draws)
        return WorkingPosterior(
            *fit.draw(shape, generator(self.random_state)),
            Coefficients(normal.theta, normal.root @ normal.root.T),
            GroupEffects(normal.effects, normal.tilt, normal.conditional, fit.population()),
            fit.scores,
            fit.scale * fit.prior.net.mean_rates,
        )

    def _fit(self, design: Design) -> Fit:
        schema, term, quantile = design.schema, design.rows.term, float(self.quantile)
        data = quantile_data(design, quantile)
        models, scale = self._models(design, data), data.response.scale
        fits, sampled = self._approximate(models, data), self.sampler == "gibbs"
        working = self._sample(models[quantile], data) if sampled else self._draw(fits[0])
        unflatten = self._fixed_prior() is None
        predictive = calibrated_predictive(data, quantile, working, fits[0], fits[-1], unflatten)

        coefficients, draws = predictive.predictor.coefficients, working.draws
        theta = coefficients.mean + scale * (draws[..., :-2] - working.coefficients.mean)
        others = {"scale": scale * draws[..., -2]}
        if models[quantile].penalty.ridge:
            others["ridge_penalty"] = draws[..., -1] / scale**2
        if working.covariances is not None:
            others |= covariance_draws(schema, [scale**2 * working.covariances])
        posterior = make_posterior(schema, theta, others)
        estimates = posterior_estimates(schema, posterior)
        if sampled:
            check_chains(schema, posterior)
        attributes = {
            "ridge_penalty_": 0.0,
            "lasso_penalties_": working.lasso_penalties[sort_order(schema.factors[0].labels)],
            **posterior_attributes(posterior),
        }
        freedom = _degrees_of_freedom(term.n_levels or len(design.y), len(design.y), quantile)
        estimates = _with_errors(estimates, schema, coefficients, freedom)
        method = "Gibbs sampler" if sampled else VARIATIONAL
        return Fit(schema, predictive, estimates, None, attributes, method)


def _degrees_of_freedom(n_clusters: int, n_rows: int, quantile: float) -> float:
    """Of a standard error. Its noise is that of a sum over the clusters, plus that of a density at
    the quantile, which in simulation is worth about two fifths of the rows beyond it."""
    beyond = max(n_rows * min(quantile, 1 - quantile), 10.0)
    return max(1 / (1 / max(n_clusters - 1, 1) + 2.5 / beyond), 1.0)


def _with_errors(
    working: Estimates, schema: Schema, coefficients: Coefficients, freedom: float
) -> Estimates:
    """The coefficients' rows take Wald intervals from the corrected covariance."""
    to_user = schema.basis.to_user
    std_errors, powers = working.std_errors.copy(), working.powers.copy()
    std_errors[: len(to_user)] = np.sqrt(coefficients.variance_of(to_user))
    powers[: len(to_user)] = LINEAR
    return replace(working, std_errors=std_errors, powers=powers, degrees_of_freedom=freedom)
