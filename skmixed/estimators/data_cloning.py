"""Maximum likelihood for grouped GLMMs by data cloning."""

from collections.abc import Sequence

from skmixed._priors import CloningPrior
from skmixed.base.glmm import GeneralizedModel
from skmixed.base.sampler import Sampler
from skmixed.checks.structure import Structure
from skmixed.core.arguments import check_option, is_integer
from skmixed.core.saving import public
from skmixed.core.typing import Column, Seed
from skmixed.design.records import Design
from skmixed.families import FAMILIES
from skmixed.families.observation import ObservationModel
from skmixed.latent.integrators.quadrature import grouped
from skmixed.methods.cloning.schedule import AUTOMATIC_CLONES
from skmixed.methods.cloning.steps import Options, check_latent_size, clone_and_fit
from skmixed.results.records import Fit


@public
class DataCloningGLMM(GeneralizedModel, Sampler):
    """Maximum likelihood for a grouped GLMM by data cloning (Eshaghi, Baghishani and Eghbal).

    Under prior × likelihood^k, the posterior mean tends to the maximum-likelihood estimate, and
    k times the posterior covariance to that estimate's covariance.

    Parameters
    ----------
    slope_cols : list of labels or positions, optional
        Features that also get a random slope, correlated with the intercept; at most five.
    offset_col : label or position, optional
        Added to the linear predictor, such as the log of the exposure.
    trials_col : label or position, optional
        Binomial trials; y then holds the successes. Without it y is 0 or 1.
    family : str, default="poisson"
        Any of those of `MixedGLM`.
    link : str, optional
        As in `MixedGLM`.
    n_clones : "auto" or int, default="auto"
        k. `"auto"` tries 5, 25, 125 and so on, until the diagnostics are small.
    sampler : {"auto", "marginal", "latent"}, default="auto"
        `"marginal"` integrates the effects out, at a cost free of k. `"latent"` samples them in
        every clone, as the paper does. `"auto"` is marginal, except for four or more
        slopes of a y that is not Gaussian, where quadrature is coarse.
    prior : "auto", "vague" or CloningPrior, default="auto"
        It fades as 1/k.
    n_warmup, thin : int, optional
        By default 50 sweeps are discarded, and draws are thinned only if many are rejected.
    missing, handle_unknown
        As in `MixedGLM`.
    group_col, fit_intercept, n_draws, n_chains, n_jobs, verbose, random_state
        As in `RandomInterceptSMCMC`.

    Attributes
    ----------
    group_variance_ : float
        Of the random intercept.
    group_covariance_ : ndarray of shape (1 + n_slopes, 1 + n_slopes)
        Of the effects, in the order of the columns of `random_effects_`.
    residual_variance_, shape_, precision_, dispersion_, power_, thresholds_
        Those that the family has, as in `MixedGLM`.
    random_effects_ : DataFrame of shape (n_groups, 1 + n_slopes)
        Conditional modes.
    n_clones_ : int
        The k of the final run.
    cloning_diagnostics_ : DataFrame
        A row for each k tried: `max_eigenvalue`, `mse` and `one_minus_r2`.
    log_likelihood_, aic_, bic_, dcbic_ : float
        From the estimated maximum of the marginal likelihood. `dcbic_` equals `bic_`.
    dcaic_, dic_ : float
        Of the cloned marginal likelihood, so comparable only at one k.
    posterior_ : dict of ndarray of shape (n_chains, n_draws, ...)
        The cloned posterior, which is √k times narrower than the errors in `summary`.
    intercept_, coef_, coef_names_
        As in `RandomInterceptSMCMC`.
    """

    _prior_type = CloningPrior
    _families = tuple(FAMILIES)
    _structure = Structure(slopes=True, any_blocks=True)

    def __init__(
        self,
        formula: str | None = None,
        *,
        group_col: Column | None = None,
        slope_cols: Sequence[Column] | None = None,
        offset_col: Column | None = None,
        trials_col: Column | None = None,
        family: str = "poisson",
        link: str | None = None,
        n_clones: int | str = "auto",
        sampler: str = "auto",
        fit_intercept: bool = True,
        missing: str = "raise",
        handle_unknown: str = "error",
        prior: str | CloningPrior = "auto",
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
        self.offset_col = offset_col
        self.trials_col = trials_col
        self.family = family
        self.link = link
        self.n_clones = n_clones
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
        check_option("sampler", self.sampler, ("auto", "marginal", "latent"))
        k = self.n_clones
        if not (k == "auto" if isinstance(k, str) else is_integer(k) and k >= 1):
            raise ValueError(f"n_clones must be 'auto' or an integer of at least 1; got {k!r}.")

    def _check_design(self, design: Design) -> None:
        super()._check_design(design)
        rows = design.rows
        if rows.term.n_slopes > (limit := grouped.MOST_EFFECTS - rows.term.intercept):
            raise ValueError(
                f"The model has {rows.term.n_slopes} random slopes, and the limit is {limit}, as "
                "quadrature grows exponentially. Name fewer, or use MixedGLM."
            )
        if self.sampler == "latent":  # before the search for the peak
            first = AUTOMATIC_CLONES[0] if self.n_clones == "auto" else int(self.n_clones)
            check_latent_size(first * rows.term.n_levels * rows.term.Z.shape[1])

    def _fit(self, design: Design) -> Fit:
        chains, model = (
            self._chain_settings(n_warmup=50),
            ObservationModel.named(self.family, self.link),
        )
        given = model, self._fixed_prior(), self.n_clones, self.sampler, chains, self.thin is None
        return clone_and_fit(design, Options(*given))
