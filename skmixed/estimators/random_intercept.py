"""The Bayesian linear mixed model."""

from collections.abc import Sequence
from dataclasses import replace

from skmixed._priors import RandomInterceptPrior
from skmixed.base.linear import LinearSampler
from skmixed.checks.chains import check_chains
from skmixed.checks.structure import Structure
from skmixed.core.arguments import check_option
from skmixed.core.saving import public
from skmixed.core.typing import Column, Seed
from skmixed.design.records import Design
from skmixed.design.response import standardize_response
from skmixed.methods.smcmc.fit import assemble_fit
from skmixed.methods.smcmc.intercept import smcmc
from skmixed.methods.smcmc.intercept.sample import ALTERNATING, sample_one_intercept
from skmixed.methods.smcmc.structured.sample import sample_terms
from skmixed.results.records import Fit


@public
class RandomInterceptSMCMC(LinearSampler):
    """Bayesian linear mixed model, by structured MCMC (after Farokhi and Golalizadeh).

    y = x'β + Σ z'u + e, with u ~ N(0, Σ) for each level of each grouping factor, and e ~ N(0, σe²)
    for each row. Factors may be nested or crossed, and have slopes.

    Parameters
    ----------
    formula : str, optional
        The model in lme4's notation, such as `"y ~ x + (x | school)"`. It replaces the role
        columns, and columns that it does not name are ignored.
    group_col : label or position, or a list of them, optional
        The column of X that holds the group labels; a list gives an intercept for each factor.
        Every other column is a feature.
    slope_cols : list of labels or positions, optional
        Features that also get a random slope in the first factor, correlated with its intercept.
    sampler : {"collapsed", "smcmc2", "smcmc1", "smcmc", "gibbs"}, default="collapsed"
        All have the same posterior. `"collapsed"` takes any terms, and for a single intercept
        gives independent draws. The others are the paper's, for a single intercept; `"smcmc"`
        takes at most 500 groups.
    fit_intercept : bool, default=True
        Whether the model has a constant.
    missing : {"raise", "drop"}, default="raise"
        `"drop"` leaves out the rows with a missing value in a column that is used. They predict
        NaN, but for a missing group, which is new.
    handle_unknown : {"error", "average"}, default="error"
        With `"average"`, a feature's unseen level stands at the mean of the training levels.
    prior : "auto", "vague" or RandomInterceptPrior, default="auto"
        `"auto"` is weak and scaled to the data; `"vague"` has the paper's fixed numbers.
    n_draws : int, default=1000
        Draws kept from each chain.
    n_warmup : int, optional
        Sweeps discarded first: by default none for independent draws, 50 for other terms after a
        shared pilot run, and 1000 for the paper's samplers.
    n_chains : int, default=4
        Independent chains.
    thin : int, optional
        Sweeps for each kept draw; by default 1, and more only if crossed factors mix slowly.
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
    coef_covariance_ : DataFrame
        Of the intercept and the coefficients.
    feature_importances_ : ndarray of shape (n_columns,)
        The standard deviation of what each column of X adds to the linear predictor. Role columns
        rank first, so that feature selection keeps them.
    factor_effects_, factor_covariances_ : dict of DataFrame
        For each factor, its effects indexed by label, and their covariance matrix.
    random_effects_ : DataFrame of shape (n_groups, n_effects)
        The effects of the first factor.
    group_variance_, group_covariance_ : float, and ndarray of shape (n_effects, n_effects)
        The variance of the first factor's intercept, and the covariance of all its effects.
    residual_variance_, icc_ : float
        σe², and the share of a row's variance, on average, that all the effects hold.
    posterior_ : dict of ndarray of shape (n_chains, n_draws, ...)
        Draws of `"intercept"`, `"coef"` and the parameters above. Later factors have keys such
        as `"group_variance[item]"`.
    log_likelihood_, aic_, bic_ : float
        At the maximum of the marginal likelihood, so the prior plays no part. With slopes or
        several factors they are computed when first needed. They are absent if more than 4000
        effects cross the largest factor.
    """

    _prior_type = RandomInterceptPrior
    _structure = Structure(several_factors=True, slopes=True, any_blocks=True)
    slope_cols: Sequence[Column] | None = None

    def __init__(
        self,
        formula: str | None = None,
        *,
        group_col: Column | Sequence[Column] | None = None,
        slope_cols: Sequence[Column] | None = None,
        sampler: str = "collapsed",
        fit_intercept: bool = True,
        missing: str = "raise",
        handle_unknown: str = "error",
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
        self.slope_cols = slope_cols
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
        check_option("sampler", self.sampler, ["collapsed", *ALTERNATING])

    def _check_design(self, design: Design) -> None:
        super()._check_design(design)
        if self.sampler in ALTERNATING and not design.rows.has_one_intercept:
            raise ValueError(
                f"sampler={self.sampler!r} is the paper's, for a single random intercept. For "
                "slopes or several factors, use sampler='collapsed'."
            )
        if self.sampler == "smcmc" and (n_groups := design.rows.term.n_levels) > smcmc.MOST_GROUPS:
            raise ValueError(
                f"sampler='smcmc' is dense, and limited to {smcmc.MOST_GROUPS} groups; there are "
                f"{n_groups}. Use sampler='collapsed', which has the same posterior."
            )

    def _fit(self, design: Design) -> Fit:
        response, prior = standardize_response(design), self._fixed_prior()
        independent = design.rows.has_one_intercept and self.sampler == "collapsed"
        if design.rows.has_one_intercept:
            settings = self._chain_settings(n_warmup=0 if independent else 1000)
            draws = sample_one_intercept(design, response, prior, settings, self.sampler)
        else:
            settings = replace(self._chain_settings(n_warmup=50, most_thin=16), ess_of_each=True)
            draws = sample_terms(design, response, prior, settings)
        fit = assemble_fit(design, response, draws, None if independent else self.sampler)
        if not independent:
            remedy = ", or use sampler='collapsed'" if self.sampler in ALTERNATING else ""
            check_chains(design.schema, fit.attributes["posterior_"], remedy)
        return fit
