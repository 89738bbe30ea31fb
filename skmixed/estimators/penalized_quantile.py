"""Quantile regression with a lasso on the effects."""

from typing import Any

import numpy as np

from skmixed.base.model import MixedModel
from skmixed.base.records import LINEAR, Estimates, Fit
from skmixed.base.structure import Structure
from skmixed.core.arguments import check_fraction, check_positive
from skmixed.core.parallel import progress_bar
from skmixed.core.saving import public
from skmixed.core.typing import Column, Floats, Seed
from skmixed.design.records import Design
from skmixed.design.response import standardize_response
from skmixed.likelihood.pinball import minimize_pinball
from skmixed.prediction.latent import Coefficients, GroupedPredictor, intercept_effects
from skmixed.prediction.quantile import QuantilePredictive, new_group_shift


@public
class PenalizedQuantileRI(MixedModel):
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

    _structure = Structure()

    def __init__(
        self,
        formula: str | None = None,
        *,
        group_col: Column | None = None,
        quantile: float = 0.5,
        alpha: float = 1.0,
        fit_intercept: bool = True,
        n_jobs: int | None = None,
        verbose: bool = False,
        random_state: Seed = None,
    ) -> None:
        self.formula = formula
        self.group_col = group_col
        self.quantile = quantile
        self.alpha = alpha
        self.fit_intercept = fit_intercept
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state

    def predict(self, X: Any, groups: Any = None, *, random_effects: bool = True) -> Floats:
        """The quantile for each row. With `random_effects=False`, all effects are zero."""
        rows = self._read(X, groups, random_effects)
        return self._predictive().predict(rows, random_effects)[0]

    def _check_arguments(self) -> None:
        super()._check_arguments()
        check_fraction("quantile", self.quantile)
        check_positive("alpha", self.alpha, or_zero=True)

    def _fit(self, design: Design) -> Fit:
        rows, response = design.rows, standardize_response(design)
        with progress_bar(self.verbose, "Solving", total=1) as bar:
            theta, effects = minimize_pinball(
                rows.X,
                response.values,
                rows.term.levels,
                rows.term.n_levels,
                self.quantile,
                self.alpha,
            )
            bar.update()
        certain = np.zeros((len(theta), len(theta)))
        coefficients = Coefficients(response.coefficients(theta), certain)
        _, shift = new_group_shift(rows, design.y, coefficients.mean, self.quantile)
        moments = effects, np.zeros(len(effects)), np.zeros((len(effects), len(theta)))
        fitted = intercept_effects(moments, response.scale, certain, 0.0, shift)
        predictor, schema = GroupedPredictor(coefficients, (fitted,)), design.schema
        values = schema.basis.to_user @ coefficients.mean
        unknown, powers = np.full(len(values), np.nan), np.full(len(values), LINEAR)
        estimates = Estimates(["intercept", *schema.coef_names], values, unknown, powers)
        return Fit(schema, QuantilePredictive(predictor, float(self.quantile), None), estimates)
