"""Crossed, nested and sloped models by maximum likelihood."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import stdtr
from sklearn.utils.validation import check_is_fitted

from skmixed.base.glmm import GeneralizedModel
from skmixed.checks.few_levels import warn_of_few_levels
from skmixed.checks.maximum import check_maximum
from skmixed.checks.overdispersion import check_counts
from skmixed.checks.sides import check_sides, warn_of_runaway_sides
from skmixed.checks.smooths import check_smooths
from skmixed.checks.structure import Structure
from skmixed.core.arguments import check_flag, check_option
from skmixed.core.parallel import progress_bar
from skmixed.core.saving import public
from skmixed.core.typing import Column
from skmixed.design.records import Design
from skmixed.design.roles import Roles
from skmixed.families import FAMILIES
from skmixed.families.observation import ObservationModel
from skmixed.methods.maximum_likelihood.fit import maximized_fit
from skmixed.methods.maximum_likelihood.solving import Settings, solve
from skmixed.results.hypotheses import anova_table
from skmixed.results.records import Fit


@public
class MixedGLM(GeneralizedModel):
    """A mixed model with any crossed or nested factors, by maximum likelihood or REML.

    The Gaussian likelihood is exact. For the other families, one factor with up to three effects
    is integrated by adaptive quadrature, and anything more by Laplace's approximation. Nothing is
    random, so there is no seed.

    Parameters
    ----------
    formula : str, optional
        As in lme4, such as `"score ~ age + (age | school) + (1 | item)"`. A term `s(x)` is a
        curve whose smoothness is estimated. `ar1(t | g)` and `matern(t | g)` are processes in
        time, and `us(visit | g)` gives errors with a free covariance.
    group_col : label or position, or a list of them, optional
        The grouping factors, each with a random intercept.
    slope_cols : list of labels or positions, optional
        Features that also get a random slope in the first factor, correlated with its intercept.
    offset_col : label or position, optional
        Added to the linear predictor, such as the log of the exposure.
    trials_col : label or position, optional
        Binomial trials; y then holds the successes. Without it y is 0 or 1.
    family : str, default="gaussian"
        Or `"poisson"`, `"negative_binomial"`, `"binomial"`, `"gamma"`, `"tweedie"` (amounts with
        exact zeros), `"beta"` (proportions) or `"ordinal"` (ordered classes).
    link : str, optional
        By default the identity for the Gaussian, the logit for the binomial, the beta and the
        ordinal, and otherwise the log. The logit can give way to `"probit"` or `"cloglog"`. The
        Gaussian also takes `"log"`, and the gamma `"identity"`.
    dispersion_formula : str, optional
        Fixed terms for the log dispersion: of the Gaussian's variance, of Tweedie's dispersion, or
        of the reciprocal of a shape or a precision. `"offset(-log(w))"` gives lme4's weights.
    zero_formula : str, optional
        Fixed terms for the logit of the chance of an extra zero, such as `"1"`. For the gamma and
        the beta, which have no zeros of their own, that is a hurdle.
    penalty : {"ridge"}, optional
        Shrinks all coefficients but the intercept and the smooths. It is free of the features'
        units, and its strength is estimated like a variance.
    reml : bool, default=True
        For the Gaussian family, maximise the restricted likelihood. Use False to `compare` models
        whose fixed effects differ.
    integration : {"auto", "laplace"}, default="auto"
        `"laplace"` never uses quadrature, so that `compare` can rank a model with one factor
        against one with several. The Gaussian likelihood is exact under both.
    fit_intercept : bool, default=True
    missing : {"raise", "drop"}, default="raise"
        `"drop"` leaves out the rows with a missing value in a column that is used. They predict
        NaN, but for a missing group, which is new.
    handle_unknown : {"error", "average"}, default="error"
        With `"average"`, a feature's unseen level stands at the mean of the training levels.
    n_jobs : int, optional
        Threads for the standard errors of a Gaussian or Laplace fit. The result is the same.
    verbose : bool, default=False
        Show the iterations.

    Attributes
    ----------
    intercept_ : float
    coef_, coef_names_ : ndarray of shape (n_coefficients,)
    coef_covariance_ : DataFrame
        Of the intercept and the coefficients.
    factor_effects_, factor_covariances_ : dict of DataFrame
        For each factor, its levels' conditional modes, and the covariance of a level's effects.
    random_effects_, group_covariance_, group_variance_
        The same for the first factor written, and the variance of its intercept.
    residual_variance_ : float
        For the Gaussian family.
    shape_ : float
        The variance is μ + μ²/shape for the negative binomial, and μ²/shape for the gamma.
    precision_ : float
        The beta's variance is μ(1 − μ)/(1 + precision).
    dispersion_, power_ : float
        Tweedie's variance is dispersion·μ^power. Where `dispersion_formula` has features, `summary`
        has its coefficients in place of this and the three above.
    thresholds_ : ndarray of shape (n_classes - 1,)
        An ordinal y is at most class j with the chance F(thresholds_[j] − η), where F is the
        inverse link. `intercept_` is then 0.
    process_variance_, length_scale_, autocorrelation_ : float
        Of a process in time. The last is its correlation at a distance of 1.
    log_likelihood_, aic_, bic_ : float
        Restricted under REML, as in lme4.
    singular_ : bool
        Whether a variance is zero, or some effects are perfectly correlated. The estimates are
        still the maximum.
    converged_ : bool
    n_iter_ : int

    Examples
    --------
    >>> from skmixed import MixedGLM
    >>> from skmixed.datasets import make_poisson_glmm
    >>> X, y = make_poisson_glmm(random_state=0)
    >>> MixedGLM("x1 + x2 + x3 + (1 | group)", family="poisson").fit(X, y).converged_
    True
    """

    _families = tuple(FAMILIES)
    _structure = Structure(
        several_factors=True, slopes=True, any_blocks=True, smooths=True, serial=True
    )
    # For a subclass whose __init__ does not know of them.
    dispersion_formula: str | None = None
    zero_formula: str | None = None
    penalty: str | None = None
    integration: str = "auto"

    def __init__(
        self,
        formula: str | None = None,
        *,
        group_col: Column | Sequence[Column] | None = None,
        slope_cols: Sequence[Column] | None = None,
        offset_col: Column | None = None,
        trials_col: Column | None = None,
        family: str = "gaussian",
        link: str | None = None,
        dispersion_formula: str | None = None,
        zero_formula: str | None = None,
        penalty: str | None = None,
        reml: bool = True,
        integration: str = "auto",
        fit_intercept: bool = True,
        missing: str = "raise",
        handle_unknown: str = "error",
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.formula = formula
        self.group_col = group_col
        self.slope_cols = slope_cols
        self.offset_col = offset_col
        self.trials_col = trials_col
        self.family = family
        self.link = link
        self.dispersion_formula = dispersion_formula
        self.zero_formula = zero_formula
        self.penalty = penalty
        self.reml = reml
        self.integration = integration
        self.fit_intercept = fit_intercept
        self.missing = missing
        self.handle_unknown = handle_unknown
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None, groups: Any = None, sample_weight: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : DataFrame, array or list of shape (n_rows, n_columns)
            The role columns and the features.
        y : array-like of shape (n_rows,)
            The response. If it is omitted, the formula's left side is read from X.
        groups : array-like of shape (n_rows,), optional
            Group labels, in place of `group_col`.
        sample_weight : array-like of shape (n_rows,), optional
            Frequencies: a weight of 3 is the same as three copies of the row. They are neither
            precisions, as lme4's weights are, nor survey weights.
        """
        return self._fit_table(X, y, groups, sample_weight)

    def summary(self, coverage: float = 0.95) -> pd.DataFrame:
        """A row for each parameter, with `estimate`, `std_error`, `lower` and `upper`.

        Coefficients also have `df` and a two-sided `p_value`. The degrees of freedom are
        Satterthwaite's for the Gaussian family, and infinite for the others. What cannot be
        estimated is NaN, such as the error of a variance of zero, or the `p_value` of a
        penalised coefficient.
        """
        table = super().summary(coverage)
        errors = table["std_error"].to_numpy()
        schema = self._fit_.schema
        of_sides = table.index.isin([name for side in schema.sides for name in side.row_names])
        tested = ((np.arange(len(table)) <= len(schema.coef_names)) | of_sides) & (errors > 0)
        freedom = np.where(tested, self._fit_.estimates.degrees_of_freedom, np.nan)
        ratios = np.abs(table["estimate"].to_numpy()) / np.where(tested, errors, np.nan)
        ratios[np.flatnonzero(self._fit_.schema.basis.penalized)] = np.nan
        return table.assign(df=freedom, p_value=2 * stdtr(np.minimum(freedom, 1e12), -ratios))

    def anova(self) -> pd.DataFrame:
        """A Wald test of each fixed term, with `num_df`, `den_df`, `F` and `p_value`.

        These are type III tests, and lmerTest's wherever those do not depend on the baseline. A
        term in an interaction is averaged over the levels of the other factors, with other numbers
        at zero. Outside the Gaussian family `den_df` is infinite, and `num_df` × `F` is Wald's χ².

        A smooth has a row for each curve, which tests that it is zero, and adds the column `edf`.
        """
        check_is_fitted(self)
        fit = self._fit_
        coefficients = fit.predictive.predictor.coefficients
        return anova_table(fit.schema, coefficients, fit.estimates)

    def _check_arguments(self) -> None:
        super()._check_arguments()
        check_flag("reml", self.reml)
        check_option("integration", self.integration, ("auto", "laplace"))
        check_sides(FAMILIES[self.family], self._roles())
        if self.penalty is not None:
            check_option("penalty, unless it is None,", self.penalty, ("ridge",))

    def _roles(self) -> Roles:
        sides: dict[str, Any] = {"dispersion": self.dispersion_formula, "zero": self.zero_formula}
        return replace(super()._roles(), ridge=self.penalty == "ridge", **sides)

    def _fit(self, design: Design) -> Fit:
        observation = ObservationModel.named(self.family, self.link)
        with progress_bar(self.verbose, "MixedGLM") as bar:
            settings = Settings(
                observation, bool(self.reml), self.integration, self.n_jobs, bar.update
            )
            solution = solve(design, settings)
        check_maximum(design.schema, solution.maximum)
        warn_of_runaway_sides(solution.model.observations, solution.maximum.alpha)
        warn_of_few_levels(design)
        fit = maximized_fit(design, solution)
        check_counts(design, fit)
        check_smooths(design, fit)
        return fit
