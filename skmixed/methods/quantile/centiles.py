"""The distribution of y at each x, as a few centile curves and a table that fills in between."""

from dataclasses import dataclass, replace

import numpy as np

from skmixed.compiled.linalg import quadratic_forms, row_products
from skmixed.core.saving import saved_as
from skmixed.core.typing import Flags, Floats, Ints


@saved_as("spread")
@dataclass(frozen=True)
class Spread:
    """log m(x) = constant + x'slopes + bend·log(1 + (x'direction − middle)²).

    An exponential must not be extrapolated. Outside the training range of x, m stays at its value
    on the border, or grows along its linear trend.
    """

    constant: float
    slopes: Floats  # (k,)
    bend: float
    direction: Floats  # (k,)
    middle: float
    log_range: Floats  # (2,) of log m in training
    box: Floats  # (2, k) the range of x in training
    trend: Floats  # (k,)

    def beyond(self, X: Floats) -> tuple[Flags, Floats]:
        """The rows outside the training range, and how far."""
        outside = ((self.box[0] > X) | (self.box[1] < X)).any(axis=1)
        return outside, X[outside] - np.clip(X[outside], *self.box)

    def at(self, X: Floats) -> Floats:
        if self.log_range[0] == self.log_range[1]:
            return np.full(len(X), np.exp(self.log_range[0]))
        inside = np.clip(X, *self.box)
        logs = self.constant + row_products(inside, self.slopes)
        if self.bend:
            logs += self.bend * np.log1p((row_products(inside, self.direction) - self.middle) ** 2)
        growth = np.maximum(row_products(X - inside, self.trend), 0.0)
        return np.asarray(np.exp(np.clip(logs, *self.log_range)) + growth)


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
        spread, shift = self.spread, np.log(scale)
        return replace(
            self,
            coefficients=pooled[:, None] + scale * self.coefficients,
            constants=scale * self.constants,
            effects=scale * self.effects,
            spread=replace(
                spread,
                constant=float(spread.constant + shift),
                log_range=spread.log_range + shift,
                trend=scale * spread.trend,
            ),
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
        positions, last = np.interp(scores, self.scores, self.positions), curves.shape[1] - 1
        values = curves[:, :1] + spreads[:, None] * (positions - np.clip(positions, 0, last))
        for j in range(last):
            values += (curves[:, j + 1] - curves[:, j])[:, None] * np.clip(positions - j, 0, 1)
        return np.asarray(values)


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
