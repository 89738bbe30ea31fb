"""Bayesian quantile regression with an adaptive elastic net on the effects."""

from dataclasses import replace
from functools import partial
from operator import attrgetter

import numpy as np
from scipy.stats import norm

from skmixed._arguments import check_option
from skmixed._priors import QuantilePrior
from skmixed._saving import public
from skmixed._typing import Column, Floats, Ints, Seed
from skmixed.design.labels import sort_order
from skmixed.design.records import Design, Rows
from skmixed.design.response import StandardResponse, standardize_response
from skmixed.estimators.linear import LinearSampler
from skmixed.estimators.quantile_base import QuantileModel
from skmixed.likelihood.gaussian import group_sums, within_variance
from skmixed.mcmc.mixture.block import make_panel, pool_moments
from skmixed.mcmc.mixture.elastic_net import Penalty
from skmixed.mcmc.mixture.quantile import Model, QuantileChain, pool_totals
from skmixed.mcmc.mixture.quantile_errors import absorption_bias, jackknife_covariance
from skmixed.mcmc.runner import run_chains
from skmixed.prediction.latent import GroupEffects, intercept_effects
from skmixed.prediction.residuals import fit_residual_model, look_up, robust_spread


@public
class BayesENQuantile(QuantileModel, LinearSampler):
    """Quantile regression with penalised group effects (Aghamohammadi and Mohammadi).

    The τ-quantile of y in group i is x'β + αi, under an asymmetric Laplace working likelihood.
    The effects have the prior exp(−νi|αi|/σ − λαi²), and the data choose the penalties. For a
    new group, `predict` gives the τ-quantile across groups.

    Parameters
    ----------
    quantile : float, default=0.5
        τ, strictly between 0 and 1.
    penalty : {"elastic_net", "lasso", "ridge"}, default="elastic_net"
        On the effects; the coefficients are not penalised.
    prior : "auto", "vague" or QuantilePrior, default="auto"
        `"auto"` is weak and scaled to the data; `"vague"` has the paper's fixed numbers.
    n_warmup, thin : int, optional
        At the median, by default, 200 sweeps are discarded and then one in 3 is kept. Both
        numbers grow toward the tails, where the chains move more slowly.
    group_col, fit_intercept, n_draws, n_chains, n_jobs, verbose, random_state
        As in `RandomInterceptSMCMC`.

    Attributes
    ----------
    scale_ : float
        σ of the working likelihood.
    ridge_penalty_ : float
        λ; 0 for the lasso.
    lasso_penalties_ : ndarray of shape (n_groups,)
        νi, in the order of `random_effects_`; zeros for the ridge.
    posterior_ : dict of ndarray of shape (n_chains, n_draws, ...)
        The working posterior, which is too narrow. `summary` corrects the coefficients' errors
        and intervals by a jackknife over groups.
    intercept_, coef_, coef_names_, random_effects_
        As in `RandomInterceptSMCMC`.
    """

    _prior_type = QuantilePrior

    def __init__(
        self,
        *,
        group_col: Column | None = None,
        quantile: float = 0.5,
        penalty: str = "elastic_net",
        fit_intercept: bool = True,
        prior: str | QuantilePrior = "auto",
        n_draws: int = 1000,
        n_warmup: int | None = None,
        n_chains: int = 4,
        thin: int | None = None,
        n_jobs: int | None = None,
        verbose: bool = False,
        random_state: Seed = None,
    ) -> None:
        self.group_col = group_col
        self.quantile = quantile
        self.penalty = penalty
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
        check_option("penalty", self.penalty, ("elastic_net", "lasso", "ridge"))

    def _model(self, response: StandardResponse, rows: Rows) -> Model:
        grouped = rows.n_groups > 0
        lasso, ridge = grouped and self.penalty != "ridge", grouped and self.penalty != "lasso"
        prior, scale, tau = self._fixed_prior(), response.scale, float(self.quantile)
        if prior is None:
            # Worth three rows, at the σ that normal errors of the data's own variance would have.
            variance = within_variance(
                group_sums(rows.X, response.values, rows.groups, rows.n_groups)
            )
            scale_prior = 3.0, 2 * float(np.sqrt(variance) * norm.pdf(norm.ppf(tau)))
            unit = (
                max(robust_spread(response.values), 1e-4) if response.values.std() > 0.01 else 1.0
            )
            penalty = Penalty(lasso, ridge, True, 0.0, 1 / unit, 1.0, 0.5 / unit**2)
        else:
            # A ridge alone needs its normalising constant, or it would not shrink at all.
            lasso_prior = float(prior.lasso_shape), float(prior.lasso_rate)
            ridge_prior = float(prior.ridge_shape), prior.ridge_rate * scale**2
            penalty = Penalty(lasso, ridge, not lasso, *lasso_prior, *ridge_prior)
            scale_prior = float(prior.scale_shape), prior.scale_rate / scale
        return Model(tau, penalty, *scale_prior, *self._coefficient_prior(response))

    def _fit(self, design: Design, seed: np.random.SeedSequence) -> None:
        rows, k = design.rows, design.rows.X.shape[1]
        response = standardize_response(design, self.fit_intercept)
        scale, model = response.scale, self._model(response, rows)
        panel = make_panel([*rows.X.T, response.values], rows.groups)
        # A sweep's steps shrink in proportion to τ(1 − τ).
        slowness = min(0.25 / (model.quantile * (1 - model.quantile)), 20.0)
        settings = self._chain_settings(seed, round(200 * slowness), round(3 * slowness))
        start = partial(QuantileChain, model, panel)
        draws, kept = run_chains(start, settings, attrgetter("moments", "totals"))
        sums, totals = zip(*kept, strict=True)

        others = {"scale": scale * draws[..., k]}
        self.ridge_penalty_ = 0.0
        if model.penalty.ridge:
            others["ridge_penalty"] = draws[..., k + 1] / scale**2
        self._summarize(response.coefficients(draws[..., :k]), others)
        means = pool_totals(totals, settings.n_chains * settings.n_draws * settings.thin)
        posterior = self._coefficients_.covariance
        self.lasso_penalties_ = means.lasso_penalties[sort_order(design.schema.labels)]
        residuals, shift = self._calibrate(design)
        self._residuals_ = fit_residual_model(rows.X, residuals, rows.groups, rows.n_groups)
        moments = pool_moments(sums, rows.n_groups)
        population = self._residuals_.effects.population.item()
        self._set_effects(intercept_effects(moments, scale, posterior, population, shift))
        bias = absorption_bias(panel, means, draws[..., :k].mean(axis=(0, 1)), model.quantile)
        corrected = jackknife_covariance(panel, means, posterior / scale**2) + np.outer(bias, bias)
        self._correct_errors(scale**2 * corrected, rows.n_groups or len(rows))
        self._check_convergence()

    def _correct_errors(self, covariance: Floats, n_clusters: int) -> None:
        self._set_coefficients(replace(self._coefficients_, covariance=covariance))
        std_errors, to_user = self._estimates_.std_errors.copy(), self._schema_.basis.to_user
        std_errors[: len(to_user)] = np.sqrt(self._coefficients_.variance_of(to_user))
        freedom = max(n_clusters - 1, 1)
        self._set_estimates(
            replace(self._estimates_, std_errors=std_errors, degrees_of_freedom=freedom)
        )

    def _bounds(self, coverage: float) -> tuple[Floats, Floats]:
        bounds = np.array(super()._bounds(coverage))
        coefficients = slice(1 + len(self.coef_))
        bounds[:, coefficients] = np.array(self._estimates_.wald_bounds(coverage))[:, coefficients]
        return bounds[0], bounds[1]

    def _mean_effects(self) -> GroupEffects:
        return self._residuals_.effects

    def _errors(self, scores: Floats, draws: Ints) -> Floats:
        return look_up(self._residuals_.error_table, scores)

    def _new_effects(self, scores: Floats, draws: Ints) -> Floats:
        return look_up(self._residuals_.effect_table, scores)

    def _new_group_noise(self, error_scores: Floats, effect_scores: Floats, draws: Ints) -> Floats:
        return look_up(self._residuals_.total_table, error_scores)
