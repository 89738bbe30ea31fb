"""The random-intercept model with skew-Laplace errors and effects."""

from collections.abc import Sequence

from skmixed._priors import SkewLaplacePrior
from skmixed.base.linear import LinearSampler
from skmixed.checks.chains import check_chains
from skmixed.checks.missed_effect import check_mean
from skmixed.checks.structure import Structure
from skmixed.core.arguments import check_option
from skmixed.core.saving import public
from skmixed.core.typing import Column, Seed
from skmixed.design.records import Design
from skmixed.design.response import standardize_response
from skmixed.methods.skew_laplace.fit import assemble_fit, gaussian_fit
from skmixed.methods.skew_laplace.modes import sample_skew_laplace
from skmixed.methods.skew_laplace.priors import make_model
from skmixed.results.records import Fit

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

    def _fit(self, design: Design) -> Fit:
        rows, response = design.rows, standardize_response(design)
        skewed = self.errors != "normal", self.effects != "normal"
        model = make_model(design, response, self._fixed_prior(), *skewed)
        settings = self._chain_settings(n_warmup=400, thin=3, most_thin=12)
        run, log_likelihood = sample_skew_laplace(
            model, rows.X, response.values, rows.term, settings
        )
        fit = assemble_fit(design, response, run, log_likelihood)
        if model.errors.skewed or model.effects.skewed:
            coefficients = fit.predictive.predictor.coefficients
            check_mean(fit.schema, coefficients, gaussian_fit(design, response, run))
        check_chains(fit.schema, fit.attributes["posterior_"])
        return fit
