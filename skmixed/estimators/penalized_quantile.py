"""Quantile regression with a lasso on the effects."""

from typing import Any

import numpy as np

from skmixed._arguments import check_positive
from skmixed._parallel import progress_bar
from skmixed._saving import public
from skmixed._typing import Column, Floats, Seed
from skmixed.design.records import Design
from skmixed.design.response import standardize_response
from skmixed.estimators.quantile_base import QuantileModel
from skmixed.estimators.records import LINEAR, Estimates
from skmixed.likelihood.pinball import minimize_pinball
from skmixed.prediction.latent import Coefficients, intercept_effects


@public
class PenalizedQuantileRI(QuantileModel):
    """Quantile regression with a lasso on the group effects (Koenker).

    Minimises Σ ρτ(y − x'β − αi) + alpha·Σ|αi|. This is a point estimate, so it has no intervals
    or draws, and its summary holds only estimates. For a new group, `predict` gives the
    τ-quantile across groups.

    Parameters
    ----------
    quantile : float, default=0.5
        τ, strictly between 0 and 1.
    alpha : float, default=1.0
        The penalty, free of units. 0 gives fixed effects, and a large value the pooled fit.
    group_col, fit_intercept, verbose
        As in `RandomInterceptSMCMC`.
    n_jobs, random_state
        Taken so that the estimators can replace one another. The fit is one deterministic
        linear programme, which has no use for either.

    Attributes
    ----------
    intercept_, coef_, coef_names_, random_effects_
        As in `RandomInterceptSMCMC`.
    """

    def __init__(
        self,
        *,
        group_col: Column | None = None,
        quantile: float = 0.5,
        alpha: float = 1.0,
        fit_intercept: bool = True,
        n_jobs: int | None = None,
        verbose: bool = False,
        random_state: Seed = None,
    ) -> None:
        self.group_col = group_col
        self.quantile = quantile
        self.alpha = alpha
        self.fit_intercept = fit_intercept
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state

    def predict(self, X: Any, groups: Any = None, *, random_effects: bool = True) -> Floats:
        """The quantile for each row. With `random_effects=False`, all effects are zero."""
        return self._latent(self._read(X, groups, random_effects), random_effects).mean

    def _check_arguments(self) -> None:
        super()._check_arguments()
        check_positive("alpha", self.alpha, or_zero=True)

    def _fit(self, design: Design, seed: np.random.SeedSequence) -> None:
        rows, response = design.rows, standardize_response(design, self.fit_intercept)
        with progress_bar(self.verbose, "Solving", total=1) as bar:
            theta, effects = minimize_pinball(
                rows.X, response.values, rows.groups, rows.n_groups, self.quantile, self.alpha
            )
            bar.update()
        certain = np.zeros((len(theta), len(theta)))
        self._set_coefficients(Coefficients(response.coefficients(theta), certain))
        _, shift = self._calibrate(design)
        moments = effects, np.zeros(len(effects)), np.zeros((len(effects), len(theta)))
        self._set_effects(intercept_effects(moments, response.scale, certain, 0.0, shift))
        values = np.r_[self.intercept_, self.coef_]
        unknown, powers = np.full(len(values), np.nan), np.full(len(values), LINEAR)
        self._set_estimates(Estimates(["intercept", *self.coef_names_], values, unknown, powers))
