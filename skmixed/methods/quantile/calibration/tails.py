"""Features with a long tail, and the knees of a spread that is a power of them.

A spread that is exponential in such a feature fits the bulk of the rows, and then is many times too
large or too small in the tail.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skmixed.core.typing import Floats
from skmixed.methods.quantile.calibration.gamma_loss import GammaLoss
from skmixed.methods.quantile.spread import Tails

# E max(z, 0)³ of a standardised feature, above which that tail is long. It is 0.8 for a normal
# feature and 2.2 for an exponential one; this value goes with a skewness of about 0.8.
_LONG = 1.25
_LEAST_REACH = 3.0  # standard deviations; over a shorter tail an exponential does no harm
_ORIGIN_LEVEL = 0.01  # a lone tail starts at this quantile, which a stray value cannot move
# Normal priors, which matter only where few rows lie beyond a knee. In standard deviations: a
# term's multiple is about as large as that of a spread in proportion to x, which is 2/3, and a
# knee lies within a factor of 7 of the tail's median.
_MULTIPLE_SD, _LOG_WEIGHT_SD = 0.7, 3.0
_SHARPNESS, _LOG_SHARPNESS_SD = 1.4, 0.35  # so that 1 and 2 are each one standard deviation away
_FAR_LEVEL = 0.9  # the quantile of a tail about which a second knee is sought
_FAR_COST = 1.0  # in log-likelihood, beyond Akaike's: its power rests on few rows
_MOST_ROWS = 10_000  # enough to place the knees; the multiples are then fitted to all rows
_MOST_STEPS, _MOST_HALVINGS = 20, 8
_LEAST_GAIN = 0.2  # in log-likelihood, that another step must promise


class LongTailed(NamedTuple):
    tails: Tails  # a term for each, with its knee at its median
    others: Floats  # (k, ·) the axes of the features that have no long tail


class _Knees(NamedTuple):
    weights: Floats
    sharpness: float
    growth: float  # the power of t far out in all tails at once
    criterion: float  # half of Akaike's


def find_long_tails(X: Floats, axes: Floats) -> LongTailed | None:
    """Among the features X @ axes. One with two long tails has both start at its median."""
    found, origins, others = [], [], []
    for axis in axes.T:
        values = X @ axis
        sides = _long_sides(values)
        for side in sides:
            origin = np.quantile(side * values, _ORIGIN_LEVEL if len(sides) == 1 else 0.5)
            beyond = side * values - origin
            unit = np.median(beyond[beyond > 1e-9 * beyond.max()])  # not of ties, up to rounding
            found.append(side * axis / unit)
            origins.append(origin / unit)
        others.append(not sides)
    if not found:
        return None
    return LongTailed(
        Tails(np.array(found).T, np.array(origins), np.eye(len(found)), _SHARPNESS), axes[:, others]
    )


def _long_sides(values: Floats) -> list[float]:
    """1 for the upper tail, and −1 for the lower. An indicator has neither."""
    centered = values - values.mean()
    squares = centered * centered
    both, excess = squares @ np.abs(centered), squares @ centered
    least = 2 * _LONG * len(values) * squares.mean() ** 1.5
    sides = [side for side in (1.0, -1.0) if both + side * excess > least]
    reach = _LEAST_REACH * np.sqrt(squares.mean())
    sides = [side for side in sides if np.max(side * centered) > reach]
    if not sides:
        return []
    inside = np.minimum(values - values.min(), values.max() - values)
    return sides if inside.max() > 1e-6 * np.abs(values).max() else []


def fit_knees(X: Floats, long_tailed: LongTailed, loss: GammaLoss) -> Tails:
    """Several tails may multiply the spread, each in a term of its own, or add to it in one term.
    A second knee further out lets a spread level off; it may not steepen, which would rest the
    largest spreads on the fewest rows. Akaike's criterion chooses."""
    if len(X) > _MOST_ROWS:  # evenly by size, so that the order of the rows plays no part
        ranks = (np.arange(_MOST_ROWS) + 0.5) * len(X) / _MOST_ROWS
        rows = np.argsort(loss.sizes)[ranks.astype(np.intp)]
        X, loss = X[rows], loss._replace(sizes=loss.sizes[rows])
    tails, others = long_tailed
    distances, linear = tails.distances(X), np.column_stack([np.ones(len(X)), X @ others])
    n_tails = distances.shape[1]
    forms = [np.eye(n_tails), np.ones((n_tails, 1))][: 1 + (n_tails > 1)]
    best = min(
        (_fit_weights(linear, distances, form, loss) for form in forms), key=lambda f: f.criterion
    )
    far = np.array(
        [np.quantile(own[own > 0], _FAR_LEVEL) if own.any() else 1 for own in distances.T]
    )
    twice = np.hstack([best.weights, (best.weights > 0) / far[:, None] ** _SHARPNESS])
    broken = _fit_weights(linear, distances, twice, loss)
    better = broken.growth < best.growth and broken.criterion + _FAR_COST < best.criterion
    best = broken if better else best
    return replace(tails, weights=best.weights, sharpness=best.sharpness)


def _fit_weights(linear: Floats, distances: Floats, start: Floats, loss: GammaLoss) -> _Knees:
    """Fisher scoring for log m = linear·β + log(1 + distances^sharpness·weights)·multiples.

    The weights' prior is centred on `start`, whose zeros stay. A point is β, the multiples, and the
    logs of the other weights and of the sharpness, each over its prior's centre.
    """
    tail, term = np.nonzero(start)
    sizes = linear.shape[1], start.shape[1], len(tail), 1
    first, second = sizes[0], sizes[0] + sizes[1]
    # β is free, but for a trace of a prior in case its columns are collinear.
    prior = np.repeat([1e-6, _MULTIPLE_SD**-2, _LOG_WEIGHT_SD**-2, _LOG_SHARPNESS_SD**-2], sizes)
    log_distances = np.log(np.where(distances > 0, distances, 1.0))

    def shape_at(point: Floats) -> tuple[Floats, float]:
        weights = start.copy()
        weights[tail, term] *= np.exp(point[second:-1])
        return weights, _SHARPNESS * float(np.exp(point[-1]))

    def evaluate(point: Floats) -> tuple[float, Floats, Floats]:
        """The penalised loss, log m, and the derivatives of log m."""
        (weights, sharpness), multiples = shape_at(point), point[first:second]
        powers = distances**sharpness
        sums = 1 + powers @ weights
        by_weight = powers[:, tail] / sums[:, term] * (weights[tail, term] * multiples[term])
        by_sharpness = sharpness * np.einsum("ij,ij->i", by_weight, log_distances[:, tail])
        derivatives = np.column_stack([linear, np.log(sums), by_weight, by_sharpness])
        logs = derivatives[:, :second] @ point[:second]
        return loss.total(logs) + prior @ point**2 / 2, logs, derivatives

    point = np.zeros(len(prior))
    value, logs, derivatives = evaluate(point)
    for _ in range(_MOST_STEPS):
        information = derivatives.T @ derivatives
        gradient = loss.scores(logs) @ derivatives / loss.information - prior * point
        step = np.linalg.solve(information + np.diag(prior), gradient)
        if gradient @ step / 2 < _LEAST_GAIN:
            break
        step /= max(np.max(np.abs(step) * np.sqrt(prior)), 1.0)  # at most one prior sd
        for share in 0.5 ** np.arange(_MOST_HALVINGS):
            if (tried := evaluate(point + share * step))[0] < value:
                point, (value, logs, derivatives) = point + share * step, tried
                break
        else:
            break
    freedom = np.trace(np.linalg.solve(information + np.diag(prior), information))
    weights, sharpness = shape_at(point)
    growth = sharpness * float(point[first:second].sum())
    return _Knees(weights, sharpness, growth, loss.total(logs) + float(freedom))
