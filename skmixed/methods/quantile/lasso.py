"""Predictions of the model with a lasso on the effects, which are exact minima at a fixed θ."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skmixed.compiled.linalg import row_products
from skmixed.core.rows import Rows
from skmixed.core.saving import saved_as
from skmixed.core.typing import Floats, Ints
from skmixed.methods.quantile.predictive import CentilePredictive
from skmixed.prediction.conditioning.by_level import overlaid
from skmixed.prediction.conditioning.kept import Groups, KeptRows

# Where the minimum is an interval, these choose the end that `minimize_pinball` does.
_LEVEL_NUDGE, _PENALTY_NUDGE = 1e-10, 1e-6


@saved_as("lasso_predictive")
@dataclass(frozen=True, kw_only=True)
class LassoPredictive(CentilePredictive):
    alpha: float
    residuals: KeptRows  # of every group, as a point estimate has no normal summary

    @classmethod
    def of(cls, model: CentilePredictive, alpha: float, rows: Rows, y: Floats) -> Self:
        residuals = KeptRows.of(rows.term, _residuals(model, rows, y), most=np.inf)
        return cls(**vars(model), alpha=alpha, residuals=residuals)

    def conditioned(self, rows: Rows, y: Floats) -> Self:
        (own,), term = self.predictor.effects, rows.term
        groups = Groups.of(term, _residuals(self, rows, y), len(own.mean), self.residuals)
        levels, minima = groups.levels, self._minima(groups.values, groups.term.levels)

        def array(before: Floats, values: Floats | float) -> Floats:
            values = np.broadcast_to(values, (len(levels), *before.shape[1:]))
            return overlaid(before, term.n_levels, levels, values)

        effects = replace(
            own,
            mean=array(own.mean, minima[:, None]),
            tilt=array(own.tilt, 0.0),
            covariance=array(own.covariance, 0.0),
        )
        return replace(self, predictor=replace(self.predictor, effects=(effects,)))

    def _minima(self, residuals: Floats, groups: Ints) -> Floats:
        """Of Σ ρ(residual − effect) + alpha·|effect| in each group: its first kink after which the
        slope is positive. That rises by 1 at a residual, and by 2·alpha at zero."""
        sizes, penalty = np.bincount(groups), self.alpha + _PENALTY_NUDGE
        kinks, groups = np.r_[residuals, np.zeros(len(sizes))], np.r_[groups, np.arange(len(sizes))]
        order = np.lexsort((kinks, groups))
        groups, is_row, firsts = groups[order], order < len(residuals), np.cumsum(sizes) - sizes
        passed, signs = np.cumsum(is_row) - firsts[groups], 2 * (np.cumsum(~is_row) - groups) - 1
        slopes = passed - (self.quantile + _LEVEL_NUDGE) * sizes[groups] + penalty * signs
        falling = np.bincount(groups[slopes <= 0], minlength=len(sizes))
        return kinks[order[firsts + np.arange(len(sizes)) + falling]]


def _residuals(model: CentilePredictive, rows: Rows, y: Floats) -> Floats:
    return y - rows.offset - row_products(rows.X, model.predictor.coefficients.mean)
