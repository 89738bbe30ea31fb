"""The distribution of y at each x, as a few centile curves and a table that fills in between."""

from dataclasses import dataclass, replace

import numpy as np

from skmixed.compiled.linalg import quadratic_forms, row_products
from skmixed.core.saving import saved_as
from skmixed.core.typing import Floats, Ints
from skmixed.methods.quantile.spread import Spread

# Of a position in its normal score: too small to show in a quantile, but well above rounding.
_LEAST_SLOPE = 1e-7


@saved_as("centiles")
@dataclass(frozen=True)
class Centiles:
    """Curve j is x'coefficients_j + constant_j + z'effects_gj + multiple_j·s, for a row of group g.

    The row's spread is s = m(x)·√(1 + z'·leverage_g·z). The second factor holds what is unknown of
    the group's effects. All new groups share one record, in which G is 1 and the effects are zero.
    """

    coefficients: Floats  # (k, m)
    constants: Floats  # (m,)
    effects: Floats  # (G, q, m)
    multiples: Floats  # (m,)
    spread: Spread
    leverage: Floats  # (G, q, q)
    anchor: int  # the curve of the model's own quantile; the others give way to it
    least_gaps: Floats  # (m − 1,) between curves, in units of s
    scores: Floats  # normal scores
    positions: Floats  # the quantile at each of them; see `positions_of`

    def in_units(self, pooled: Floats, scale: float) -> "Centiles":
        """Those of x'pooled + scale·y."""
        return replace(
            self,
            coefficients=pooled[:, None] + scale * self.coefficients,
            constants=scale * self.constants,
            effects=scale * self.effects,
            spread=self.spread.scaled(scale),
        )

    def curves(
        self, X: Floats, Z: Floats, groups: Ints, covariance: Floats
    ) -> tuple[Floats, Floats]:
        """The curves, (n, m), and s. `covariance` is θ's, which widens s outside the data."""
        spreads = self.spread.at(X) * np.sqrt(1 + leverages(Z, self.leverage[groups]))
        outside, beyond = self.spread.beyond(X)
        if outside.any():
            errors = np.sqrt(quadratic_forms(beyond, covariance))
            spreads[outside] = np.hypot(spreads[outside], errors)
        curves = row_products(X, self.coefficients) + self.constants
        curves += spreads[:, None] * self.multiples
        for column in range(Z.shape[1]):
            curves += Z[:, column, None] * self.effects[groups, column]
        return in_order(curves, spreads, self.anchor, self.least_gaps), spreads

    def at_scores(self, curves: Floats, spreads: Floats, scores: Floats) -> Floats:
        """The quantiles at normal scores shaped (n, S) or (1, S)."""
        positions, last = np.interp(scores, self.scores, self._rising), curves.shape[1] - 1
        values = curves[:, :1] + spreads[:, None] * (positions - np.clip(positions, 0, last))
        for j in range(last):
            values += (curves[:, j + 1] - curves[:, j])[:, None] * np.clip(positions - j, 0, 1)
        return np.asarray(values)

    def scores_of(self, curves: Floats, spreads: Floats, y: Floats) -> Floats:
        """The inverse of `at_scores`, which is infinite outside the table."""
        positions = positions_of(y, curves, spreads)
        return np.interp(positions, self._rising, self.scores, -np.inf, np.inf)

    @property
    def _rising(self) -> Floats:
        """`positions`, with its ties broken, so that each level has a quantile of its own."""
        ramp = _LEAST_SLOPE * self.scores
        return np.maximum.accumulate(self.positions - ramp) + ramp


def leverages(Z: Floats, matrices: Floats) -> Floats:
    """z'Rz, with a matrix R for each row."""
    return np.asarray(np.sum(Z * np.sum(matrices * Z[:, None, :], axis=2), axis=1))


def in_order(curves: Floats, spreads: Floats, anchor: int, least_gaps: Floats) -> Floats:
    """Moves curves that come too close away from the anchor, in place."""
    for j in range(anchor, len(least_gaps)):
        curves[:, j + 1] = np.maximum(curves[:, j + 1], curves[:, j] + least_gaps[j] * spreads)
    for j in reversed(range(anchor)):
        curves[:, j] = np.minimum(curves[:, j], curves[:, j + 1] - least_gaps[j] * spreads)
    return curves


def positions_of(y: Floats, curves: Floats, spreads: Floats) -> Floats:
    """j on curve j, and linear between the curves. Outside them the unit is the spread."""
    positions = (y - np.clip(y, curves[:, 0], curves[:, -1])) / spreads
    for lower, upper in zip(curves.T, curves.T[1:], strict=False):
        gaps = np.maximum(upper - lower, 1e-12 * spreads)
        positions += np.clip(y - lower, 0, gaps) / gaps
    return np.asarray(positions)
