"""The Gaussian random-intercept model."""

from functools import partial
from typing import Any

import numpy as np

from skmixed._priors import RandomInterceptPrior
from skmixed.base.linear import LinearSampler, variance_components
from skmixed.base.posterior import (
    check_convergence,
    make_posterior,
    posterior_attributes,
    posterior_estimates,
)
from skmixed.base.records import Fit, Likelihood, identify_response
from skmixed.base.structure import Structure
from skmixed.core.arguments import check_option
from skmixed.core.saving import public
from skmixed.core.typing import Column, Seed
from skmixed.design.records import Design
from skmixed.design.response import standardize_response
from skmixed.likelihood.gaussian import GroupSums, group_sums, maximum_log_likelihood
from skmixed.mcmc.gaussian import collapsed, gibbs, smcmc, smcmc1, smcmc2
from skmixed.mcmc.gaussian.alternating import AlternatingChain
from skmixed.mcmc.gaussian.effects import effect_moments
from skmixed.mcmc.gaussian.model import Prior, automatic_prior
from skmixed.mcmc.runner import run_chains
from skmixed.prediction.latent import Coefficients, GroupedPredictor, intercept_effects
from skmixed.prediction.linear import LinearPredictive
from skmixed.prediction.noise import Law, PosteriorNoise, TermLaw

_ALTERNATING = {
    "smcmc2": smcmc2.sweeps,
    "smcmc1": smcmc1.sweeps,
    "smcmc": smcmc.sweeps,
    "gibbs": gibbs.sweeps,
}


@public
class RandomInterceptSMCMC(LinearSampler):
    """Bayesian linear model with a normal random intercept (Farokhi and Golalizadeh).

    y = x'β + u + e, with u ~ N(0, σu²) for each group and e ~ N(0, σe²) for each row.

    Parameters
    ----------
    group_col : label or position, optional
        The column of X that holds the group labels. Every other column is a feature.
    sampler : {"collapsed", "smcmc2", "smcmc1", "smcmc", "gibbs"}, default="collapsed"
        All have the same posterior. `"collapsed"` gives independent draws; the others are the
        paper's. `"smcmc"` takes at most 500 groups.
    fit_intercept : bool, default=True
        Whether the model has a constant.
    prior : "auto", "vague" or RandomInterceptPrior, default="auto"
        `"auto"` is weak and scaled to the data; `"vague"` has the paper's fixed numbers.
    n_draws : int, default=1000
        Draws kept from each chain.
    n_warmup : int, optional
        Sweeps discarded first: by default none for `"collapsed"`, and otherwise 1000.
    n_chains : int, default=4
        Independent chains.
    thin : int, optional
        Sweeps for each kept draw; by default 1.
    n_jobs : int, optional
        Chains run at once. It never changes the result.
    verbose : bool, default=False
        Show a progress bar.
    random_state : int, RandomState or Generator, optional
        The seed.

    Attributes
    ----------
    intercept_ : float
        Posterior mean, like the other estimates.
    coef_, coef_names_ : ndarray of shape (n_coefficients,)
        The coefficients in the user's units, and their names.
    random_effects_ : DataFrame of shape (n_groups, 1)
        The effects, indexed by label.
    group_variance_, residual_variance_, icc_ : float
        σu², σe² and σu² / (σu² + σe²).
    posterior_ : dict of ndarray of shape (n_chains, n_draws, ...)
        Draws of `"intercept"`, `"coef"` and the three parameters above.
    log_likelihood_, aic_, bic_ : float
        At the maximum of the marginal likelihood, so the prior plays no part.
    """

    _prior_type = RandomInterceptPrior
    _structure = Structure()

    def __init__(
        self,
        formula: str | None = None,
        *,
        group_col: Column | None = None,
        sampler: str = "collapsed",
        fit_intercept: bool = True,
        prior: str | RandomInterceptPrior = "auto",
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
        self.sampler = sampler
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
        check_option("sampler", self.sampler, ["collapsed", *_ALTERNATING])

    def _standard_prior(self, sums: GroupSums, scale: float) -> Prior:
        prior = self._fixed_prior()
        if prior is None:
            return automatic_prior(sums)
        has_groups = len(sums.sizes) > 0
        return Prior(
            coef_precision=0.0,
            residual_shape=float(prior.residual_shape),
            residual_rate=prior.residual_rate / scale**2,
            group_shape=float(prior.group_shape * has_groups),
            group_rate=prior.group_rate / scale**2,
            ratio_scale=0.0,
        )

    def _fit(self, design: Design) -> Fit:
        rows, independent = design.rows, self.sampler == "collapsed"
        if self.sampler == "smcmc" and rows.term.n_levels > smcmc.MOST_GROUPS:
            raise ValueError(
                f"sampler='smcmc' is dense, and limited to {smcmc.MOST_GROUPS} groups; there are "
                f"{rows.term.n_levels}. Use sampler='collapsed', which has the same posterior."
            )
        response = standardize_response(design)
        scale, (n, k) = response.scale, rows.X.shape
        sums = group_sums(rows.X, response.values, rows.term.levels, rows.term.n_levels)
        prior = self._standard_prior(sums, scale)
        start: Any = (
            collapsed.prepare(sums, prior)
            if independent
            else partial(AlternatingChain, _ALTERNATING[self.sampler], sums, prior)
        )
        draws, _ = run_chains(start, self._chain_settings(0 if independent else 1000))

        variances = variance_components(scale**2 * draws[..., k], scale**2 * draws[..., k + 1])
        theta = response.coefficients(draws[..., :k])
        posterior = make_posterior(design.schema, theta, variances)
        estimates = posterior_estimates(design.schema, posterior)
        if not independent:
            check_convergence(posterior, estimates.names, ", or use sampler='collapsed'")
        coefficients = Coefficients.from_draws(theta)
        group, residual = (
            variances[f"{part}_variance"].flatten() for part in ("group", "residual")
        )
        moments = effect_moments(sums, draws.reshape(-1, k + 2))
        effects = intercept_effects(moments, scale, coefficients.covariance, float(group.mean()))
        noise = PosteriorNoise(Law(residual), (TermLaw(Law(group)),))
        likelihood = Likelihood(
            maximum_log_likelihood(sums) - n * np.log(scale),
            k + 1 + bool(rows.term.n_levels),
            n,
            identify_response(design.y, rows.term.levels),
        )
        predictive = LinearPredictive(GroupedPredictor(coefficients, (effects,)), noise)
        return Fit(
            design.schema, predictive, estimates, likelihood, posterior_attributes(posterior)
        )
