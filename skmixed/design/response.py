"""A continuous response in standard form, so that samplers and their priors meet no units."""

from dataclasses import dataclass

import numpy as np

from skmixed.compiled.linalg import row_products
from skmixed.core.messages import listed, warn
from skmixed.core.typing import Floats
from skmixed.design.numbers import LARGEST
from skmixed.design.records import Design

# Residuals below this share of the spread of y are rounding noise, not a scale.
_SMALLEST_SCALE = 1e-10
_ROUNDING = 16 * np.finfo(float).eps


@dataclass(frozen=True)
class StandardResponse:
    """y = X @ pooled + scale · values, where `pooled` is least squares without the groups."""

    values: Floats
    pooled: Floats
    scale: float

    def coefficients(self, standard: Floats) -> Floats:
        """Coefficients of X for y, from those for `values`."""
        return self.pooled + self.scale * standard

    def normal_prior(self, to_user: Floats, variance: float) -> tuple[Floats, Floats]:
        """N(0, variance) on each coefficient in the user's units, for the standard ones.

        Returns the precision matrix and the precision times the mean.
        """
        precision = to_user.T @ to_user / variance
        return self.scale**2 * precision, -self.scale * precision @ self.pooled


def check_variation_within(design: Design, y: Floats) -> None:
    """Warn where the groups leave no variation for the errors of a continuous y."""
    constant = []
    for factor, term in zip(design.schema.factors, design.rows.terms, strict=True):
        if 1 < term.n_levels < len(y):
            any_value = np.empty(term.n_levels)
            any_value[term.levels] = y
            if (np.abs(y - any_value[term.levels]) <= _ROUNDING * np.abs(y)).all():
                constant.append(factor.name)
    if constant:
        warn(
            f"y is constant within each group of {listed(constant)}. The residual variance is then "
            "zero, and the slopes within groups are all that is left: a feature that varies within "
            "groups gets a coefficient of 0 with no error, whatever it does between them. Keep one "
            "row for each group, with the means of its features, and fit without that grouping."
        )
    elif any(term.n_levels == len(y) for term in design.rows.terms):
        warn(
            "Every group has a single row, so the group and residual variances are not "
            "identified, only their sum. Check that the right column holds the groups."
        )


def standardize_response(design: Design) -> StandardResponse:
    intercept = design.schema.fixed.intercept
    X, y = design.rows.X, design.y - design.rows.offset
    if y.min() == y.max():
        raise ValueError(
            f"y is constant (always {y[0]:g}), so there is no variation to model. Check that "
            "the right column was passed."
        )
    check_variation_within(design, y)
    center = y.mean() if intercept else 0.0
    y -= center
    spread = np.sqrt(np.mean(y**2))
    if spread < 1 / LARGEST:  # a variance of a variance must stay above zero in double precision
        raise ValueError(f"y varies by only {spread:g}, too little to compute with. Rescale it.")
    pooled = np.einsum("ij,i->j", X, y) / len(y)
    y -= row_products(X, pooled)
    if intercept:
        pooled[0] += center
    freedom = len(y) - X.shape[1]
    scale = np.sqrt(np.sum(y**2) / freedom) if freedom else spread
    scale = float(max(scale, _SMALLEST_SCALE * spread))
    return StandardResponse(y / scale, pooled, scale)
