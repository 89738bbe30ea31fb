"""Bayesian quantile regression with an adaptive elastic net on the effects."""

from dataclasses import replace
from functools import partial
from operator import attrgetter

import numpy as np
from scipy.stats import norm

from skmixed._priors import QuantilePrior
from skmixed.base.linear import LinearSampler
from skmixed.base.posterior import (
    check_convergence,
    make_posterior,
    posterior_attributes,
    posterior_estimates,
)
from skmixed.base.records import LINEAR, Estimates, Fit
from skmixed.base.structure import Structure
from skmixed.core.arguments import check_fraction, check_option
from skmixed.core.saving import public
from skmixed.core.typing import Column, Seed
from skmixed.design.labels import sort_order
from skmixed.design.records import Design, Schema
from skmixed.design.response import StandardResponse, standardize_response
from skmixed.likelihood.gaussian import group_sums, within_variance
from skmixed.mcmc.mixture.block import make_panel, pool_moments
from skmixed.mcmc.mixture.elastic_net import Penalty
from skmixed.mcmc.mixture.quantile import Model, QuantileChain, pool_totals
from skmixed.mcmc.mixture.quantile_errors import absorption_bias, jackknife_covariance
from skmixed.mcmc.runner import run_chains
from skmixed.prediction.latent import Coefficients, GroupedPredictor, intercept_effects
from skmixed.prediction.linear import LinearPredictive
from skmixed.prediction.quantile import QuantilePredictive, new_group_shift
from skmixed.prediction.residuals import fit_residual_model, robust_spread


@public
class BayesENQuantile(LinearSampler):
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
    _structure = Structure()

    def __init__(
        self,
        formula: str | None = None,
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
        self.formula = formula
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
        check_fraction("quantile", self.quantile)
        check_option("penalty", self.penalty, ("elastic_net", "lasso", "ridge"))

    def _model(self, design: Design, response: StandardResponse) -> Model:
        rows = design.rows
        grouped = rows.term.n_levels > 0
        lasso, ridge = grouped and self.penalty != "ridge", grouped and self.penalty != "lasso"
        prior, scale, tau = self._fixed_prior(), response.scale, float(self.quantile)
        if prior is None:
            # Worth three rows, at the σ that normal errors of the data's own variance would have.
            variance = within_variance(
                group_sums(rows.X, response.values, rows.term.levels, rows.term.n_levels)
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
        return Model(tau, penalty, *scale_prior, *self._coefficient_prior(design, response))

    def _fit(self, design: Design) -> Fit:
        rows, k = design.rows, design.rows.X.shape[1]
        response = standardize_response(design)
        scale, model = response.scale, self._model(design, response)
        panel = make_panel([*rows.X.T, response.values], rows.term.levels)
        # A sweep's steps shrink in proportion to τ(1 − τ).
        slowness = min(0.25 / (model.quantile * (1 - model.quantile)), 20.0)
        settings = self._chain_settings(round(200 * slowness), round(3 * slowness))
        start = partial(QuantileChain, model, panel)
        draws, kept = run_chains(start, settings, attrgetter("moments", "totals"))
        sums, totals = zip(*kept, strict=True)

        others = {"scale": scale * draws[..., k]}
        if model.penalty.ridge:
            others["ridge_penalty"] = draws[..., k + 1] / scale**2
        schema, term, theta = design.schema, rows.term, response.coefficients(draws[..., :k])
        posterior, working = make_posterior(schema, theta, others), Coefficients.from_draws(theta)
        estimates = posterior_estimates(schema, posterior)
        check_convergence(posterior, estimates.names)
        means = pool_totals(totals, settings.n_chains * settings.n_draws * settings.thin)
        bias = absorption_bias(panel, means, draws[..., :k].mean(axis=(0, 1)), model.quantile)
        corrected = jackknife_covariance(panel, means, working.covariance / scale**2)
        coefficients = Coefficients(working.mean, scale**2 * (corrected + np.outer(bias, bias)))

        residuals, shift = new_group_shift(rows, design.y, working.mean, model.quantile)
        centers, noise = fit_residual_model(rows.X, residuals, term.levels, term.n_levels)
        moments, population = pool_moments(sums, term.n_levels), centers.population.item()
        effects = intercept_effects(moments, scale, working.covariance, population, shift)
        predictive = QuantilePredictive(
            GroupedPredictor(coefficients, (effects,)),
            model.quantile,
            LinearPredictive(GroupedPredictor(coefficients, (centers,)), noise),
        )
        attributes = {
            "ridge_penalty_": 0.0,
            "lasso_penalties_": means.lasso_penalties[sort_order(schema.factors[0].labels)],
            **posterior_attributes(posterior),
        }
        estimates = _with_errors(estimates, schema, coefficients, term.n_levels or len(rows))
        return Fit(schema, predictive, estimates, None, attributes)


def _with_errors(
    working: Estimates, schema: Schema, coefficients: Coefficients, n_clusters: int
) -> Estimates:
    """The coefficients' rows take Wald intervals from the corrected covariance."""
    to_user = schema.basis.to_user
    std_errors, powers = working.std_errors.copy(), working.powers.copy()
    std_errors[: len(to_user)] = np.sqrt(coefficients.variance_of(to_user))
    powers[: len(to_user)] = LINEAR
    freedom = max(n_clusters - 1, 1)
    return replace(working, std_errors=std_errors, powers=powers, degrees_of_freedom=freedom)
