"""Quantile regression with a lasso on the effects."""

import copy
from dataclasses import replace
from typing import Any, cast

from skmixed.base.model import MixedModel
from skmixed.checks.structure import Structure
from skmixed.core.arguments import check_fraction, check_positive, seed_sequence
from skmixed.core.parallel import progress_bar
from skmixed.core.rows import Rows
from skmixed.core.saving import public
from skmixed.core.typing import Column, Floats, Seed
from skmixed.design.records import Design
from skmixed.methods.quantile.data import quantile_data
from skmixed.methods.quantile.fit import lasso_fit
from skmixed.methods.quantile.lasso import LassoPredictive
from skmixed.methods.quantile.pinball import minimize_pinball
from skmixed.methods.quantile.predictive import CentilePredictive
from skmixed.results.records import Fit


@public
class PenalizedQuantileRI(MixedModel):
    """Quantile regression with a lasso on the group effects (Koenker).

    Minimises Σ ρτ(y − x'β − αi) + alpha·Σ|αi|. This is a point estimate, so it has no intervals
    or draws, and its summary holds only estimates. For a new group, `predict` gives the
    τ-quantile across groups, calibrated at each x as in `BayesENQuantile`.

    Parameters
    ----------
    quantile : float, default=0.5
        τ, strictly between 0 and 1.
    alpha : float, default=1.0
        The penalty, free of units. 0 gives fixed effects, and a large value the pooled fit.
    missing, handle_unknown
        As in `MixedGLM`.
    group_col, fit_intercept, verbose
        As in `RandomInterceptSMCMC`.
    n_jobs, random_state
        Taken so that the estimators can replace one another. The fit is one deterministic
        linear programme, which has no use for either.

    Attributes
    ----------
    factor_covariances_ : dict of DataFrame
        The variance between groups, by a robust analysis of variance of y − x'β. The penalised
        effects would not show it, as `alpha` sets their spread.
    intercept_, coef_, coef_names_, random_effects_
        As in `RandomInterceptSMCMC`.
    """

    _structure = Structure()

    def __init__(
        self,
        formula: str | None = None,
        *,
        group_col: Column | None = None,
        quantile: float = 0.5,
        alpha: float = 1.0,
        fit_intercept: bool = True,
        missing: str = "raise",
        handle_unknown: str = "error",
        n_jobs: int | None = None,
        verbose: bool = False,
        random_state: Seed = None,
    ) -> None:
        self.formula = formula
        self.group_col = group_col
        self.quantile = quantile
        self.alpha = alpha
        self.fit_intercept = fit_intercept
        self.missing = missing
        self.handle_unknown = handle_unknown
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state

    def predict(self, X: Any, groups: Any = None, *, random_effects: bool = True) -> Floats:
        """The quantile for each row. With `random_effects=False`, all effects are zero."""

        def compute(rows: Rows) -> Floats:
            return self._predictive().predict(rows, random_effects)[0]

        return self._by_row(compute, X, groups, random_effects)

    def _check_arguments(self) -> None:
        super()._check_arguments()
        check_fraction("quantile", self.quantile)
        check_positive("alpha", self.alpha, or_zero=True)
        seed_sequence(copy.deepcopy(self.random_state))  # unused, but checked all the same

    def _fit(self, design: Design) -> Fit:
        quantile, term = float(self.quantile), design.rows.term
        data = quantile_data(design, quantile)
        with progress_bar(self.verbose, "Solving", total=1) as bar:
            theta, effects = minimize_pinball(
                design.rows.X,
                data.response.values,
                term.levels,
                term.n_levels,
                quantile,
                self.alpha,
            )
            bar.update()
        fit = lasso_fit(design, data, quantile, theta, effects)
        centiles, alpha = cast(CentilePredictive, fit.predictive), float(self.alpha)
        return replace(fit, predictive=LassoPredictive.of(centiles, alpha, design.rows, design.y))
