"""Centile curves of residuals: a multiple of their spread, plus what a quantile regression adds."""

import numpy as np
from scipy.special import ndtr, ndtri

from skmixed.core.typing import Floats
from skmixed.methods.quantile.calibration.evidence import Frame, whitened
from skmixed.methods.quantile.calibration.smooth_pinball import fit_smooth_quantile, smooth_scores
from skmixed.methods.quantile.calibration.spread import fit_spread, typical_size
from skmixed.methods.quantile.centiles import Centiles, in_order, positions_of

_LEVELS = np.array([0.1, 0.5, 0.9])  # of the curves beside the model's own
_LEAST_APART = 0.3  # in normal scores; a curve nearer than this to the model's own is left out
_SCORES = np.linspace(-4.0, 4.0, 161)  # at which the table holds the residuals' quantiles
_BANDWIDTH = 1.4  # of the smoothed loss's kernel, in spreads, times the usual rate n^−0.2
# This share of the rows, those of least spread, keep equal weights. With 1/s for all, a line that
# only approximates the curve would follow the quietest rows, and miss the rest.
_FULL_WEIGHT = 0.9
_LEAST_GAP = 0.1  # the share of their usual distance that two curves always keep
# Rows that a floor or ceiling cuts off get this weight: not 0, which could leave a feature without
# rows. With fewer than the least share of rows on either side, there is no refit.
_CUT_WEIGHT, _LEAST_SHARE = 0.02, 0.1
_FARTHEST = 40.0  # spreads beyond the outer curves; no draw repeats a grosser outlier
_LEAST_SPREAD = 1e-9  # of a response of about unit spread


def _quantile(values: Floats, levels: Floats | float) -> Floats:
    # With these plotting positions a new value falls below each quantile at its nominal rate.
    return np.asarray(np.quantile(values, levels, method="weibull"))


class Curves:
    """Curve j of the residuals is W·line_j + multiple_j·s + share_j·contrast, with s = m(x)·base.

    The curves start as those of a location-scale model. `contrast` is how far each row's left-out
    effects at the model's quantile exceed those at the median. The curve of the model's own
    quantile is the anchor.
    """

    def __init__(
        self, frame: Frame, residuals: Floats, base: Floats, quantile: float, contrast: Floats
    ) -> None:
        self.frame, self.residuals, self.contrast = frame, residuals, contrast
        apart = np.abs(ndtri(_LEVELS) - ndtri(quantile)) > _LEAST_APART
        self.levels = np.sort(np.r_[_LEVELS[apart], quantile])
        self.anchor = int(np.searchsorted(self.levels, quantile))
        center = np.zeros(frame.W.shape[1])
        center[0] = np.median(residuals)
        # The spread is about the median line. If that has a trend, it is moved and both refitted.
        for again in (False, True):
            errors = residuals - frame.W @ center
            self.spread, self.sizes, self.unevenness = fit_spread(
                frame, np.abs(errors) / base, _LEAST_SPREAD
            )
            self.spreads = base * self.sizes
            self.widths = _BANDWIDTH * len(base) ** -0.2 * self.spreads
            self._weigh_rows()
            if again or not (weight := self.evidence(errors, 0.5)):
                break
            center += weight * self.regress(errors, 0.5)
        self.standardized = errors / self.spreads
        self.multiples = _quantile(self.standardized, self.levels)
        self.least_gaps = _LEAST_GAP * np.diff(self.multiples)
        self.lines = np.tile(center[:, None], len(self.levels))
        self.shares = np.zeros(len(self.levels))

    def _weigh_rows(self) -> None:
        """Where the spread follows a long tail, the few rows far out would decide a regression,
        although they are the noisiest. So they are weighted by 1/s (Koenker and Zhao)."""
        self.weights: Floats = np.ones(len(self.spreads))
        self.weighted = self.tested = self.frame.W
        if self.spread.tails is not None:
            self.weights = np.minimum(np.quantile(self.spreads, _FULL_WEIGHT) / self.spreads, 1.0)
            self.weighted = self.weights[:, None] * self.frame.W
            self.tested = whitened(self.weighted)[0]

    def hat_values(self) -> Floats:
        """n times each row's leverage in `regress`."""
        W = self.weighted
        if self.spread.tails is None:
            return np.einsum("ij,ij->i", W, W)
        return np.einsum("ij,ij->i", W @ np.linalg.pinv(W.T @ W / len(W), hermitian=True), W)

    def curve(self, j: int) -> Floats:
        shifts = self.multiples[j] * self.spreads + self.shares[j] * self.contrast
        return np.asarray(self.frame.W @ self.lines[:, j] + shifts)

    def errors(self, j: int) -> Floats:
        return self.residuals - self.curve(j)

    def evidence(self, errors: Floats, level: float, W: Floats | None = None) -> float:
        scores = smooth_scores(errors, level, self.widths)[0]
        return self.frame.evidence(scores, self.tested if W is None else W)

    def regress(self, errors: Floats, level: float) -> Floats:
        weights = self.weights
        return fit_smooth_quantile(self.weighted, weights * errors, level, weights * self.widths)

    def level_off(self, j: int) -> None:
        """Move the curve until the right share of all rows lies below it."""
        self.multiples[j] += _quantile(self.errors(j) / self.spreads, self.levels[j])

    def fit_share(self, j: int) -> None:
        """The anchor's share lies between 0 and 1; that of another curve needs evidence."""
        contrast = self.contrast / self.spreads
        if (length := contrast.std()) < 1e-6:
            self.shares[j] = 1.0  # the two fits are of one quantile
            return
        W = np.array([self.frame.W[:, 0], (contrast - contrast.mean()) / length]).T
        errors, level = self.errors(j), self.levels[j]
        if weight := (j == self.anchor or self.evidence(errors, level, W)):
            share = fit_smooth_quantile(W, errors / self.spreads, level, self.widths / self.spreads)
            self.shares[j] = np.clip(weight * share[1] / length, -1.0 * (j != self.anchor), 1.0)
            self.level_off(j)

    def fit_line(self, j: int, least_weight: float = 0.0) -> None:
        errors, level = self.errors(j), self.levels[j]
        if weight := max(self.evidence(errors, level), least_weight):
            self.lines[:, j] += weight * self.regress(errors, level)
            self.level_off(j)

    def fit_inside(self, j: int, room: Floats) -> None:
        """Where a curve passes a floor or ceiling it is cut off, so those rows should not hold it
        back elsewhere (Powell). `room`, (2, n), is y less each bound."""
        errors = self.errors(j)
        cut = (errors > room[0]) | (errors < room[1])
        if _LEAST_SHARE < cut.mean() < 1 - _LEAST_SHARE:
            weights = np.where(cut, _CUT_WEIGHT, 1.0) * self.weights
            W, widths = weights[:, None] * self.frame.W, weights * self.widths
            self.lines[:, j] += fit_smooth_quantile(W, weights * errors, self.levels[j], widths)
            # With ties at the bound, fewer rows lie strictly below the true quantile than its level
            # says, so levelling off in full would overshoot.
            before = self.multiples[j]
            self.level_off(j)
            self.multiples[j] = (before + self.multiples[j]) / 2

    def record(self, theta: Floats, effects: Floats, leverage: Floats) -> Centiles:
        """`theta` and `effects`, (G, q, m), are what the residuals were taken from."""
        curves = np.array([self.curve(j) for j in range(len(self.levels))]).T
        in_order(curves, self.spreads, self.anchor, self.least_gaps)
        found, own = positions_of(self.residuals, curves, self.spreads), ndtri(self.levels)
        scores, last = np.union1d(_SCORES, own), len(own) - 1
        reach = _FARTHEST * max(typical_size(np.abs(found - np.clip(found, 0, last))), 1.0)
        table = np.clip(_quantile(np.sort(found), ndtr(scores)), -reach, last + reach)
        # The table passes through each curve at that curve's level.
        bounds = np.r_[-np.inf, np.arange(len(own)), np.inf]
        lower, upper = np.searchsorted(own, scores, "right"), np.searchsorted(own, scores, "left")
        table = np.clip(table, bounds[lower], bounds[upper + 1])
        slopes, constants = self.frame.in_x(self.lines)
        return Centiles(
            theta[:, None] + slopes,
            constants,
            effects,
            self.multiples,
            self.spread,
            leverage,
            self.anchor,
            self.least_gaps,
            scores,
            table,
        )
