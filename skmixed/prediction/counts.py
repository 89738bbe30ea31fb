"""The distribution of a response whose linear predictor η is uncertain."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from skmixed.core.typing import Flags, Floats, Ints
from skmixed.families.links.link import Link
from skmixed.families.observation import ObservationModel

_GRID = np.linspace(-12.0, 12.0, 49)  # for a threshold, in its standard deviations
_REACH = 6.0  # of a table, in standard deviations
_NO_CHANCE = 40.0  # standard deviations, beyond which a normal tail underflows
_LARGEST_LINK = 34.0  # keeps the counts exact as floats


class LinkTable(NamedTuple):
    """The distribution of each row's η, as the normal scores of its CDF on an even grid."""

    mean: Floats
    std: Floats
    scores: Floats  # (n, J) at mean + std·steps

    @classmethod
    def normal(cls, mean: Floats, variance: Floats) -> "LinkTable":
        steps = np.linspace(-_REACH, _REACH, 25)
        return cls(mean, np.sqrt(variance), np.broadcast_to(steps, (len(mean), len(steps))))

    @classmethod
    def mixture(cls, link: Floats, shifts: Floats, weights: Floats, blur: Floats) -> "LinkTable":
        """Of N(link + shifts[m], blur) with chance weights[m]; both are (n, M)."""
        center = np.sum(weights * shifts, axis=1)
        shifts, width = shifts - center[:, None], np.sqrt(blur + 1e-200)[:, None]
        std = np.sqrt(np.sum(weights * shifts**2, axis=1) + width[:, 0] ** 2)
        below = [
            np.sum(weights * ndtr((step * std[:, None] - shifts) / width), axis=1)
            for step in np.linspace(-_REACH, _REACH, 37)
        ]
        return cls(link + center, std, ndtri(np.clip(np.column_stack(below), 1e-13, 1 - 1e-13)))

    @property
    def steps(self) -> Floats:
        return np.linspace(-_REACH, _REACH, self.scores.shape[1])

    def take(self, rows: Ints | Flags) -> "LinkTable":
        return LinkTable(self.mean[rows], self.std[rows], self.scores[rows])

    def quantile(self, level: float) -> Floats:
        target, steps, rows = ndtri(level), self.steps, np.arange(len(self.mean))
        right = np.clip(np.sum(self.scores < target, axis=1), 1, len(steps) - 1)
        low, high = self.scores[rows, right - 1], self.scores[rows, right]
        share = np.clip((target - low) / np.maximum(high - low, 1e-9), -8, 8)
        return self.mean + self.std * (steps[right - 1] + share * (steps[1] - steps[0]))

    def distribution(self, t: Floats) -> Floats:
        """P(η ≤ t), for t of shape (n, m)."""
        steps = self.steps
        place = ((t - self.mean[:, None]) / self.std[:, None] + _REACH) / (steps[1] - steps[0])
        left = np.clip(place, 0, len(steps) - 2).astype(np.intp)
        low, high = (np.take_along_axis(self.scores, left + side, axis=1) for side in (0, 1))
        return ndtr(low + (place - left) * (high - low))

    def nodes(self) -> tuple[Floats, Floats]:
        """The grid, and the density on it up to a constant."""
        density = np.exp(-(self.scores**2) / 2) * np.gradient(self.scores, axis=1)
        return self.mean[:, None] + self.std[:, None] * self.steps, density


def _distribution(
    observation: ObservationModel, precision: float, y: Floats, trials: Floats, link: LinkTable
) -> Floats:
    """P(Y ≤ y) = P(η < T), where T is the family's threshold.

    The sum runs over whichever of η and T is narrower, so that the other's CDF is smooth on it.
    """
    y, trials, result = y[:, None], trials[:, None], np.empty(len(y))
    family, from_own = observation.family, observation.from_own
    center, variance, _ = family.threshold(y, trials, precision)
    widths = from_own(center + np.sqrt(variance)) - from_own(center - np.sqrt(variance))
    sharp = widths[:, 0] < 2 * link.std
    if sharp.any():
        center, variance, log_density = family.threshold(y[sharp], trials[sharp], precision)
        logs = log_density(t := center + np.sqrt(variance) * _GRID)
        weights = np.exp(logs - logs.max(axis=1, keepdims=True))
        below = link.take(sharp).distribution(from_own(t))
        result[sharp] = np.average(below, axis=1, weights=weights)
    if not sharp.all():
        eta, weights = link.take(~sharp).nodes()
        below = family.distribution(y[~sharp], trials[~sharp], observation.to_own(eta), precision)
        result[~sharp] = np.average(below, axis=1, weights=np.ascontiguousarray(weights))
    return result


def response_cdf(
    observation: ObservationModel, precision: float, y: Floats, trials: Floats, link: LinkTable
) -> Floats:
    """P(Y ≤ y), for any real y."""
    family = observation.family
    y = np.floor(y) if family.discrete else y
    reached = y >= trials if family.has_trials else np.zeros(len(y), dtype=bool)
    inside, result = (y >= 0 if family.discrete else y > 0) & ~reached, 1.0 * reached
    result[inside] = _distribution(
        observation, precision, y[inside], trials[inside], link.take(inside)
    )
    return np.clip(result, 0.0, 1.0)


def rate_cdf(inverse: Link, rate: Floats, link: LinkTable) -> Floats:
    """P(rate of η ≤ rate). A link has only its inverse, so the rate's η is found by bisection."""
    low, width = link.mean - _NO_CHANCE * link.std, 2 * _NO_CHANCE * link.std
    for _ in range(50):
        width = width / 2
        low = low + width * (inverse.inverse(low + width) <= rate)
    certain = link.std == 0
    below = link._replace(std=link.std + certain).distribution(low[:, None])[:, 0]
    return np.where(certain, inverse.inverse(link.mean) <= rate, below)


def response_quantiles(
    observation: ObservationModel, precision: float, level: float, trials: Floats, link: LinkTable
) -> Floats:
    """The least y whose distribution function reaches `level`, by bisection."""
    family = observation.family
    if not family.discrete:
        return _continuous_quantiles(observation, precision, level, trials, link)
    tail = max((1 - level) / 2, 1e-16)
    eta = np.minimum(observation.to_own(link.quantile(1 - tail)), _LARGEST_LINK)
    low, high = np.full(len(eta), -1.0), np.ceil(family.upper_bound(eta, trials, tail, precision))
    while len(rows := np.flatnonzero(high - low > np.maximum(1, 1e-15 * high))):
        middle = np.floor((low[rows] + high[rows]) / 2)
        enough = (
            _distribution(observation, precision, middle, trials[rows], link.take(rows)) >= level
        )
        high[rows[enough]], low[rows[~enough]] = middle[enough], middle[~enough]
    return high


def _continuous_quantiles(
    observation: ObservationModel, precision: float, level: float, trials: Floats, link: LinkTable
) -> Floats:
    """Of a positive y, on its logarithm. The last bracket is interpolated."""
    bounds = []
    for share in np.clip([level / 2, (1 + level) / 2], 1e-15, 1 - 1e-15):
        eta = np.minimum(observation.to_own(link.quantile(share)), 600.0)
        bounds.append(observation.family.upper_bound(eta, trials, 1 - share, precision))
    ends, rows = np.log(np.maximum(bounds, 1e-300)), np.arange(len(trials))
    reached = np.outer([0.0, 1.0], np.ones(len(rows)))
    for _ in range(12):
        middle = (ends[0] + ends[1]) / 2
        below = _distribution(observation, precision, np.exp(middle), trials, link)
        side = (below >= level).astype(np.intp)
        ends[side, rows], reached[side, rows] = middle, below
    share = (level - reached[0]) / (reached[1] - reached[0])
    return np.exp(ends[0] + share * (ends[1] - ends[0]))
