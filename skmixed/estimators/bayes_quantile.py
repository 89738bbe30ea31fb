"""Bayesian quantile regression with an adaptive elastic net on the effects."""

from collections.abc import Sequence

from skmixed._priors import QuantilePrior
from skmixed.base.linear import LinearSampler
from skmixed.checks.chains import check_chains
from skmixed.checks.structure import Structure
from skmixed.checks.unused_options import warn_of_unused_options
from skmixed.core.arguments import check_fraction, check_option, generator
from skmixed.core.saving import public
from skmixed.core.typing import Column, Seed
from skmixed.design.records import Design
from skmixed.methods.quantile.calibration.predictive import calibrated_predictive
from skmixed.methods.quantile.data import quantile_data
from skmixed.methods.quantile.fit import approximate, bayesian_fit
from skmixed.methods.quantile.forecast.fitting import with_forecast
from skmixed.methods.quantile.priors import make_models
from skmixed.methods.quantile.working import approximate_posterior, sampled_posterior, slowness
from skmixed.results.records import Fit


@public
class BayesENQuantile(LinearSampler):
    """Quantile regression with penalised group effects (Aghamohammadi and Mohammadi).

    The τ-quantile of y in group i is x'β + αi + z'ui, under an asymmetric Laplace working
    likelihood. The intercepts have the prior exp(−νi|αi|/σ − λαi²), and the data choose the
    penalties. Slopes ui, if any, are normal given the intercept. A formula may hold `s(x)`.

    `predict` gives the τ-quantile of a new observation: in its group if that is known, and across
    groups if it is new. It, `predict_interval` and `sample_y` describe one distribution, which is
    calibrated at each x on residuals that leave their own row out.

    Parameters
    ----------
    time_col : str or int, optional
        The column of the rows' times: numbers in any unit, dates or durations. A known group's
        predictions then follow its rows that are near in time, and new groups are predicted as
        without it. It may be a feature too, and goes with a formula.
    quantile : float, default=0.5
        τ, strictly between 0 and 1.
    penalty : {"elastic_net", "lasso", "ridge"}, default="elastic_net"
        On the groups' intercepts; the coefficients are not penalised.
    sampler : {"gibbs", "variational"}, default="gibbs"
        `"variational"` approximates the posterior by a normal, many times faster. Its draws are
        independent, so `n_warmup`, `thin` and `n_jobs` do not apply to it, and give a warning.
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
    _structure = Structure(slopes=True, smooths=True)

    # For a subclass whose __init__ does not know of them.
    slope_cols: Sequence[Column] | None = None
    time_col: Column | None = None
    sampler: str = "gibbs"

    def __init__(
        self,
        formula: str | None = None,
        *,
        group_col: Column | None = None,
        slope_cols: Sequence[Column] | None = None,
        time_col: Column | None = None,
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
        self.time_col = time_col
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

    def _fit(self, design: Design) -> Fit:
        quantile, prior, sampled = (
            float(self.quantile),
            self._fixed_prior(),
            self.sampler == "gibbs",
        )
        if not sampled:
            reason = "with sampler='variational', which runs no chains. Use sampler='gibbs'."
            warn_of_unused_options(self, ("n_warmup", "thin", "n_jobs"), reason)
        data = quantile_data(design, quantile)
        models = make_models(design, data, prior, quantile, self.penalty)
        # The calibration needs these fits even beside the sampler.
        fits = approximate(models, data, alone=not sampled, verbose=bool(self.verbose))
        if sampled:
            factor, most_thin = slowness(quantile), 16 if design.rows.term.n_slopes else 8
            settings = self._chain_settings(round(200 * factor), 1, round(most_thin * factor))
            working = sampled_posterior(models[0], data, settings)
        else:
            shape = self.n_chains, self.n_draws
            working = approximate_posterior(fits[0], shape, generator(self.random_state))
        unflatten = prior is None
        predictive = calibrated_predictive(data, quantile, working, fits[0], fits[-1], unflatten)
        if self.time_col is not None:
            predictive = with_forecast(predictive, design, data)
        fit = bayesian_fit(design, data, models[0], working, predictive, sampled)
        if sampled:
            check_chains(design.schema, fit.attributes["posterior_"])
        return fit
