"""Crossed, nested and sloped models by maximum likelihood."""

from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import stdtr
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from skmixed.base.glmm import GeneralizedModel
from skmixed.checks.counts import checked_cells
from skmixed.checks.few_levels import warn_of_few_levels
from skmixed.checks.overdispersion import check_counts
from skmixed.checks.structure import Structure
from skmixed.core.arguments import check_flag
from skmixed.core.messages import listed, warn
from skmixed.core.parallel import progress_bar
from skmixed.core.saving import public
from skmixed.core.typing import Column
from skmixed.design.records import Design
from skmixed.families import FAMILIES, Family
from skmixed.methods import maximized
from skmixed.results.hypotheses import anova_table
from skmixed.results.records import Fit

# Past this many effects in a group, a product rule is either coarse or slow.
_MOST_EFFECTS_BY_QUADRATURE = 3


@public
class MixedGLM(GeneralizedModel):
    """A mixed model with any crossed or nested factors, by maximum likelihood or REML.

    The Gaussian likelihood is exact. For the other families, one factor with up to three effects
    is integrated by adaptive quadrature, and anything more by Laplace's approximation. Nothing is
    random, so there is no seed.

    Parameters
    ----------
    formula : str, optional
        As in lme4, such as `"score ~ age + (age | school) + (1 | item)"`.
    group_col : label or position, or a list of them, optional
        The grouping factors, each with a random intercept.
    slope_cols : list of labels or positions, optional
        Features that also get a random slope in the first factor, correlated with its intercept.
    offset_col : label or position, optional
        Added to the linear predictor, such as the log of the exposure.
    trials_col : label or position, optional
        Binomial trials; y then holds the successes. Without it y is 0 or 1.
    family : {"gaussian", "poisson", "binomial", "negative_binomial", "gamma"}, default="gaussian"
        With the identity link, the logit for the binomial, and otherwise the log.
    reml : bool, default=True
        For the Gaussian family, maximise the restricted likelihood. Use False to `compare` models
        whose fixed effects differ.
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
    _structure = Structure(several_factors=True, slopes=True, any_blocks=True)

    def __init__(
        self,
        formula: str | None = None,
        *,
        group_col: Column | Sequence[Column] | None = None,
        slope_cols: Sequence[Column] | None = None,
        offset_col: Column | None = None,
        trials_col: Column | None = None,
        family: str = "gaussian",
        reml: bool = True,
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
        self.reml = reml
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
            The response. If it is omitted, the formula's left side names its column in X.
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
        estimated is NaN, such as the error of a variance of zero.
        """
        table = super().summary(coverage)
        errors = table["std_error"].to_numpy()
        tested = (np.arange(len(table)) <= len(self._fit_.schema.coef_names)) & (errors > 0)
        freedom = np.where(tested, self._fit_.estimates.degrees_of_freedom, np.nan)
        ratios = np.abs(table["estimate"].to_numpy()) / np.where(tested, errors, np.nan)
        return table.assign(df=freedom, p_value=2 * stdtr(np.minimum(freedom, 1e12), -ratios))

    def anova(self) -> pd.DataFrame:
        """A Wald test of each fixed term, with `num_df`, `den_df`, `F` and `p_value`.

        These are lmerTest's type III tests. A term in an interaction is averaged over the levels
        of the other factors, with other numbers at zero. Outside the Gaussian family `den_df` is
        infinite, and `num_df` × `F` is Wald's χ².
        """
        check_is_fitted(self)
        fit = self._fit_
        assert fit.estimates.covariance_errors is not None
        coefficients = fit.predictive.predictor.coefficients
        return anova_table(fit.schema, coefficients, fit.estimates.covariance_errors)

    def _check_arguments(self) -> None:
        super()._check_arguments()
        check_flag("reml", self.reml)

    def _fit(self, design: Design) -> Fit:
        family = FAMILIES[self.family]
        with progress_bar(self.verbose, "MixedGLM") as bar:
            solution = self._solve(design, family, bar.update)
        _warn_of_trouble(solution)
        warn_of_few_levels(design)
        fit = maximized.maximized_fit(design, family, solution)
        if names := [design.schema.factors[index].name for index in solution.misled]:
            warn(
                f"Laplace's approximation is poor for {listed(names)}, whose levels each hold too "
                "little information: its variance is likely far off, and the coefficients and "
                "criteria with it. Keep that factor alone, with at most two slopes, which is "
                "integrated by quadrature, and make the others fixed effects."
            )
        check_counts(design, fit)
        return fit

    def _solve(
        self, design: Design, family: Family, tick: Callable[..., object]
    ) -> maximized.Solution:
        if family.linear:
            return maximized.solve_gaussian(design, family, bool(self.reml), self.n_jobs, tick)
        terms = design.rows.terms
        cells, pooled = checked_cells(design, family, terms[0].levels)
        if len(terms) > 1 or terms[0].Z.shape[1] > _MOST_EFFECTS_BY_QUADRATURE:
            return maximized.solve_by_laplace(design, family, pooled.theta, self.n_jobs, tick)
        solution = maximized.solve_by_quadrature(design, cells, pooled.theta)
        tick(solution.n_iter)
        return solution


def _warn_of_trouble(solution: maximized.Solution) -> None:
    if solution.unidentified:
        warn(
            "The variances are not identified: some can change without changing the likelihood, "
            "so their values are arbitrary. Look for two factors with the same groups, a factor "
            "that is also a fixed effect, a slope that never varies within a group, or as many "
            "effects as rows, and drop that term."
        )
    if not solution.converged:
        warn(
            f"The likelihood was still rising after {solution.n_iter} iterations. Simplify the "
            "random terms, and check y and the features for extreme outliers.",
            ConvergenceWarning,
        )
    if solution.quadrature_error > 0.5:
        warn(
            "Quadrature has not settled: the log-likelihood may be off by "
            f"{solution.quadrature_error:.1f}. The effects are very large or many; use fewer "
            "slopes.",
            ConvergenceWarning,
        )
