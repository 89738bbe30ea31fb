"""What the two quantile models share."""

import numpy as np
from sklearn.metrics import d2_pinball_score

from skmixed._arguments import check_fraction
from skmixed._linalg import row_products
from skmixed._typing import Floats
from skmixed.design.records import Design, Rows
from skmixed.estimators.base import MixedModel


class QuantileModel(MixedModel):
    """A model of one quantile of y."""

    quantile: float

    def _check_arguments(self) -> None:
        super()._check_arguments()
        check_fraction("quantile", self.quantile)

    def _calibrate(self, design: Design) -> tuple[Floats, float]:
        """The residuals y − x'β, and what a new group's quantile adds to x'β.

        x'β is the quantile within a group of no effect. Across groups the effects widen the
        distribution, which moves every quantile outward.
        """
        self._quantile_ = float(self.quantile)
        residuals = design.y - row_products(design.rows.X, self._coefficients_.mean)
        shift = np.quantile(residuals, self.quantile) if design.rows.n_groups else 0.0
        return residuals, float(shift)

    def _score(self, rows: Rows, y: Floats, weights: Floats | None) -> float:
        predicted = self._latent(rows).mean
        return d2_pinball_score(y, predicted, sample_weight=weights, alpha=self._quantile_)
