"""Coefficients without the flattening that small groups cause.

With few rows, a group's effects absorb part of the tail, and a slope that changes with the quantile
is drawn toward the median's. A quantile regression of y less effects that leave the row out has no
such bias, but is noisier than the model's own θ. So it replaces θ in the intercept and along the
trend of the errors' spread, where flattening acts, and elsewhere as far as the residuals demand.

Vectors here are coefficients of the frame's W, and influences are shaped (coefficient, group).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, ndtri

from skmixed.compiled.by_group import add_group_values, weighted_products
from skmixed.core.rows import Term
from skmixed.core.typing import Floats
from skmixed.methods.quantile.calibration.curves import Curves
from skmixed.methods.quantile.calibration.evidence import Frame
from skmixed.methods.quantile.calibration.gamma_loss import CAP
from skmixed.methods.quantile.calibration.smooth_pinball import smooth_scores

# Flattening is a bias, and correcting one direction costs little, so faint evidence of a trend in
# the spread is enough. The correction starts at the first χ² tail area and is whole at the second.
_FAINT, _PLAIN = 0.2, 0.05
_WHOLE_FROM = 0.5  # the normal score of the quantile; the correction fades from there to the median
_DENSITY_PRIOR_ROWS = 8  # for each coefficient: the weight of the location-scale model's density


class WorkingFit(NamedTuple):
    """The model under its working likelihood, at one quantile."""

    theta: Floats  # (k,)
    effects: Floats  # (G, q)
    tilt: Floats  # (G, q, k) how the effects move with θ
    left_out: Floats  # (n,) z'effects, from the other rows alone
    influence: Floats  # (G, k) of each group on θ, by the infinitesimal jackknife


class Corrected(NamedTuple):
    theta: Floats
    influence: Floats  # (G, k)
    bias_covariance: Floats  # (k, k) of a bias that may be left
    center: Floats  # θ less what the errors' varying spread adds to it


def fit_anchor(
    curves: Curves, term: Term, own: WorkingFit, median: WorkingFit, leverages: Floats
) -> Corrected:
    """Fits the line of the model's own quantile, and with it θ.

    `curves` are of the median's left-out residuals, whose variance is 1 + `leverages` errors'.
    """
    frame, j, level = curves.frame, curves.anchor, curves.levels[curves.anchor]
    if level == 0.5 and not curves.lines[1:, j].any():  # no residuals demanded another median line
        curves.lines[1:, j] = frame.from_x(own.theta - median.theta)[1:]
        curves.level_off(j)
        return Corrected(own.theta, own.influence, np.zeros(2 * own.theta.shape), own.theta)
    curves.lines[:, j] += curves.regress(curves.errors(j), level)
    trend, trend_influence = _spread_trend(curves)
    widening, excess = _error_spread(curves, leverages)
    influence = _line_influence(curves, term, median, leverages) + excess @ trend_influence
    gap = frame.from_x(median.theta - own.theta) + curves.lines[:, j] + widening

    kept, turns, bias_covariance = _kept_share(trend, trend_influence, gap, level)
    curves.lines[:, j] -= kept @ gap
    curves.level_off(j)
    weight = curves.evidence(curves.errors(j), level)
    curves.lines[:, j] += weight * kept @ gap
    curves.level_off(j)

    closed = np.eye(len(gap)) - (1 - weight) * kept
    bias_covariance = (1 - weight) ** 2 * bias_covariance + weight * (1 - weight) * np.outer(
        kept @ gap, kept @ gap
    )
    theta = own.theta + _in_x(frame, closed @ gap)
    added = _in_x(
        frame, closed @ (influence - frame.from_x(own.influence.T)) + (1 - weight) * turns
    )
    bias_covariance = _in_x(frame, _in_x(frame, bias_covariance).T)
    return Corrected(
        theta, own.influence + added.T, bias_covariance, theta - _in_x(frame, widening)
    )


def _in_x(frame: Frame, values: Floats) -> Floats:
    """A model without an intercept has no place for the constant."""
    slopes, constant = frame.in_x(values)
    return slopes + np.multiply.outer(frame.constant, constant)


def _spread_trend(curves: Curves) -> tuple[Floats, Floats]:
    """The linear trend of the residuals' spread, not shrunk, and each group's influence on it."""
    frame, sizes = curves.frame, np.minimum(np.abs(curves.standardized), CAP)
    changes = curves.sizes * (sizes / (sizes.mean() or 1.0) - 1)
    influence = frame.group_sums(changes / len(sizes), frame.W).T
    trend = (curves.sizes + changes) @ frame.W / len(sizes)
    return trend, influence - influence.mean(axis=1, keepdims=True)


def _error_spread(curves: Curves, leverages: Floats) -> tuple[Floats, Floats]:
    """What the spread of the errors alone adds to the quantile, as a line; and the derivative in
    the spread's trend of how that exceeds what the residuals' spread adds.

    A residual's variance is that of its own error plus a share of those in its group.
    """
    frame, squares, n = curves.frame, curves.sizes**2, len(leverages)
    W, groups, multiple = frame.W, frame.groups, curves.multiples[curves.anchor]
    others = (np.bincount(groups, squares) / frame.sizes)[groups]
    # Solved for the error's own spread, which is kept above half of the residual's.
    spreads = np.sqrt(np.maximum(squares + leverages * (squares - others), squares / 4))
    bounded = np.minimum(leverages, 1.0)
    excess = weighted_products(W, 1 + bounded - np.sqrt(1 + bounded), W)
    excess -= frame.group_sums(bounded, W).T @ frame.group_sums(1 / frame.sizes[groups], W)
    return multiple * spreads @ W / n, curves.unevenness * multiple * excess / n


def _kept_share(
    trend: Floats, influence: Floats, gap: Floats, level: float
) -> tuple[Floats, Floats, Floats]:
    """`gap` is the quantile regression's coefficients less the model's. This returns the matrix
    that removes its intercept and its part along the trend, and so leaves the part to ignore.

    Also each group's influence through the trend's direction, and the covariance of the flattening
    that may remain.
    """
    p, kept = len(gap) - 1, np.diag(np.r_[0.0, np.ones(len(gap) - 1)])
    length, noise = np.linalg.norm(kept @ trend), np.sum(influence[1:] ** 2)
    if length < 1e-12:
        return kept, np.zeros(influence.shape), np.zeros(kept.shape)
    faint, plain = chdtri(p - 1, _FAINT) if p > 1 else 0.0, chdtri(p, _PLAIN)
    share = np.clip((p * length**2 / max(noise, 1e-30) - faint) / (plain - faint), 0.0, 1.0)
    share *= min(abs(ndtri(level)) / _WHOLE_FROM, 1.0)
    direction = kept @ trend / length
    along, size = np.outer(direction, direction), direction @ gap
    turns = (kept - along) @ influence / max(length, np.sqrt(noise))
    missed = share * (1 - share) + (share * np.sum(turns**2)) ** 2
    return kept - share * along, share * size * turns, missed * size**2 * along


def _line_influence(curves: Curves, term: Term, median: WorkingFit, leverages: Floats) -> Floats:
    """On the median's θ plus the anchor's line."""
    frame, j = curves.frame, curves.anchor
    W, level = frame.W, curves.levels[j]
    errors, widths = curves.errors(j), curves.widths
    scores, densities = smooth_scores(errors, level, widths)
    # The line is drawn toward its own rows, which would overstate the density around it. So each
    # error gets one Newton step toward its leave-one-out value, at most doubled by its leverage.
    reach = curves.hat_values() * curves.spreads / max(float(densities @ curves.spreads), 1.0)
    errors += scores * reach / np.maximum(1 - densities * reach, 0.5)
    scores, densities = smooth_scores(errors, level, widths)
    # Few rows lie near the quantile, so their density leans on that of a location-scale model.
    near = max(float(densities @ widths), 1e-3)
    smooth = near / np.sum(widths / curves.spreads) / curves.spreads
    densities = smooth + near / (near + _DENSITY_PRIOR_ROWS * W.shape[1]) * (densities - smooth)
    moved = frame.X.copy(order="F")  # how a fitted value moves with θ
    add_group_values(moved, term.Z, frame.groups, np.moveaxis(median.tilt, 0, 2))
    weighted = curves.weights * densities
    through_theta = weighted_products(W, weighted * (1 + leverages), moved) @ median.influence.T
    sums = frame.group_sums(curves.weights * scores, W).T - through_theta
    inverse = np.linalg.inv(weighted_products(W, weighted, W))
    return np.asarray(frame.from_x(median.influence.T) + inverse @ sums)
