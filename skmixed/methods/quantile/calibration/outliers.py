"""A quantile depends on which side of it an outlier lies, and not on how far."""

import numpy as np

from skmixed.core.typing import Floats, Ints
from skmixed.methods.quantile.calibration.evidence import Frame
from skmixed.methods.quantile.calibration.smooth_pinball import median_line
from skmixed.methods.quantile.calibration.spread import NORMAL_SIZE, fit_spread, robust_spread

_FENCE = 6.0  # times the 90th percentile of the residuals' sizes: ten normal standard deviations
# Least squares shows that there is no outlier if it has this many rows for each coefficient, and no
# residual passes this share of the fence.
_MANY_ROWS, _WELL_INSIDE = 1000, 0.6
_LEAST_ROWS = 10  # to place a fence by
_MEDIAN_TO_TAIL = 2.5  # the 90th percentile of normal sizes, over their median
# A bound needs this many tied rows, this share of all, and over twice those at the next value.
_PILE_ROWS, _PILE_SHARE = 5, 0.02
_WINSOR_REACH = 4  # robust standard deviations, which leave normal values all but untouched


def group_medians(values: Floats, groups: Ints, sizes: Ints) -> Floats:
    """Of two middle values, the one nearer to zero: one outlier cannot move a group of two."""
    ranks = np.empty(len(values), dtype=np.int64)
    ranks[order := np.argsort(values)] = np.arange(len(values))
    keys, starts = np.sort(groups.astype(np.int64) * len(values) + ranks), np.cumsum(sizes) - sizes
    lower, upper = (values[order[keys[starts + (sizes - i) // 2] % len(values)]] for i in (1, 0))
    return np.asarray(np.clip(0.0, lower, upper))


def _plainly_tame(frame: Frame, y: Floats) -> bool:
    """Among many rows for each feature, no outlier can hide from the cheaper least squares."""
    if len(y) < _MANY_ROWS * frame.W.shape[1]:
        return False
    residuals = y - frame.W @ (y @ frame.W / len(y))
    means = np.bincount(frame.groups, residuals) / frame.sizes * (frame.sizes > 1)
    distances = np.abs(residuals - means[frame.groups])
    return bool(distances.max() < _WELL_INSIDE * _FENCE * np.quantile(distances, 0.9))


def tame_outliers(frame: Frame, y: Floats, quantile: float) -> Floats:
    """y, with gross outliers moved to a fence around their group's median line.

    The fence widens with the spread that the features imply, and with that of the row's own group.
    """
    if _plainly_tame(frame, y):
        return y
    line, groups, sizes = median_line(frame.W, y), frame.groups, frame.sizes
    residuals = y - line
    medians = (group_medians(residuals, groups, sizes) * (sizes > 1))[groups]
    distances, level = np.abs(residuals - medians), max(quantile, 1 - quantile, 0.9)
    # Rows at a floor that most of y shares, or on their group's median, say nothing of the spread.
    telling = (y != np.median(y)) & (distances > 0)
    if telling.sum() < _LEAST_ROWS:
        return y
    fence = _FENCE * float(np.quantile(distances[telling], level, method="lower"))
    if distances.max() <= fence:
        return y
    _, spreads, _ = fit_spread(frame, distances, 1e-3 * fence)
    widened = _FENCE * spreads * np.quantile((distances / spreads)[telling], level, method="lower")
    own = _MEDIAN_TO_TAIL * _FENCE * group_medians(distances, groups, sizes)
    alone = _FENCE * NORMAL_SIZE * robust_spread(residuals) * (sizes == 1)
    reach = np.maximum(np.maximum(widened, fence), np.maximum(own * (sizes > 2), alone)[groups])
    return np.asarray(np.clip(y, line + medians - reach, line + medians + reach))


def piled_bounds(y: Floats) -> tuple[float, float]:
    """A floor and a ceiling, where y piles up at its extremes as a score of 0 to 100 does."""

    def floor(values: Floats) -> float:
        tied = values == values.min()
        n_next = np.sum(values == values[~tied].min(initial=np.inf))
        piled = tied.sum() >= max(_PILE_ROWS, _PILE_SHARE * len(values), 2 * n_next + 1)
        return float(values.min()) if piled else -np.inf

    return floor(y), -floor(-y)


def _pulled_in(values: Floats) -> Floats:
    reach = _WINSOR_REACH * robust_spread(values) or np.inf
    return np.clip(values, np.median(values) - reach, np.median(values) + reach)


def between_variance(residuals: Floats, groups: Ints, sizes: Ints) -> float:
    """The variance between groups, by a one-way analysis of variance with outliers pulled in."""
    repeated, tame = sizes[groups] > 1, residuals.copy()
    if not repeated.any():
        return 0.0
    medians = group_medians(residuals, groups, sizes)[groups]
    tame[repeated] = medians[repeated] + _pulled_in((residuals - medians)[repeated])
    means = np.bincount(groups, tame) / sizes
    within = float(np.sum((tame - means[groups]) ** 2) / (len(groups) - len(sizes)))
    between = _pulled_in(means).var() * len(sizes) / max(len(sizes) - 1, 1)
    return max(float(between - within * np.mean(1 / sizes)), 0.0)
