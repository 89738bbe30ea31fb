"""The distribution of a response whose linear predictor η is uncertain."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from skmixed.core.typing import ByRow, Flags, Floats, Ints
from skmixed.families.links.link import Link
from skmixed.families.observation import ObservationModel

_GRID = np.linspace(-12.0, 12.0, 49)  # for a threshold, in its standard deviations
_REACH = 6.0  # of a table, in standard deviations
_NO_CHANCE = 40.0  # standard deviations, beyond which a normal tail underflows
_LARGEST_LINK = 34.0  # keeps the counts exact as floats
# A continuous quantile is bisected so many times, and then until its bracket is this narrow on the
# scale of the family's own link. Interpolation leaves about an eighth of the square of that.
_LEAST_HALVINGS, _MOST_HALVINGS, _NARROW = 12, 60, 0.01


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

    def quantile(self, level: ByRow) -> Floats:
        target, steps, rows = ndtri(level), self.steps, np.arange(len(self.mean))
        right = np.clip(np.sum(target > self.scores.T, axis=0), 1, len(steps) - 1)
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
    observation: ObservationModel, y: Floats, trials: Floats, link: LinkTable
) -> Floats:
    """P(Y ≤ y) = P(η < T), where T is the family's threshold. It leaves out any extra zeros.

    The sum runs over whichever of η and T is narrower, so that the other's CDF is smooth on it.
    """
    y, trials, result = y[:, None], trials[:, None], np.empty(len(y))
    family, to_own, from_own = observation.family, observation.to_own, observation.from_own
    columns = observation.take(np.s_[:, None])
    center, variance, _ = family.threshold(y, trials, columns.precision)
    center, std = center[:, 0], np.sqrt(variance[:, 0])
    # Another link bends the axis, so T must be the narrower on both scales.
    sharp = from_own(center + std) - from_own(center - std) < 2 * link.std
    sharp &= 2 * std < to_own(link.mean + link.std) - to_own(link.mean - link.std)
    if sharp.any():
        precision = columns.take(sharp).precision
        center, variance, log_density = family.threshold(y[sharp], trials[sharp], precision)
        logs = log_density(t := center + np.sqrt(variance) * _GRID)
        weights = np.exp(logs - logs.max(axis=1, keepdims=True))
        below = link.take(sharp).distribution(from_own(t))
        result[sharp] = np.average(below, axis=1, weights=weights)
    if not sharp.all():
        (eta, weights), precision = link.take(~sharp).nodes(), columns.take(~sharp).precision
        below = family.distribution(y[~sharp], trials[~sharp], to_own(eta), precision)
        result[~sharp] = np.average(below, axis=1, weights=np.ascontiguousarray(weights))
    return result


def response_cdf(
    observation: ObservationModel, y: Floats, trials: Floats, link: LinkTable
) -> Floats:
    """P(Y ≤ y), for any real y."""
    family = observation.family
    y, (least, most) = (
        np.floor(y) if family.discrete and not family.ordered else y,
        family.bounds(trials),
    )
    inside, result = (y > least if family.positive else y >= least) & (y < most), 1.0 * (y >= most)
    result[inside] = _distribution(
        observation.take(inside), y[inside], trials[inside], link.take(inside)
    )
    extra = observation.zero_chance
    return np.clip(extra * (y >= 0) + (1 - extra) * result, 0.0, 1.0)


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
    observation: ObservationModel, level: float, trials: Floats, link: LinkTable
) -> Floats:
    """The least y whose distribution function reaches `level`."""
    family, out = observation.family, np.zeros(len(trials))
    if family.classes:
        short = [
            response_cdf(observation, out + y, trials, link) < level for y in family.classes[:-1]
        ]
        return np.array(family.classes)[np.sum(short, axis=0)]
    rows = np.arange(len(trials))
    if observation.zero is not None or not (family.discrete or family.positive or family.linear):
        rows = np.flatnonzero(response_cdf(observation, out, trials, link) < level)
    own, search = (
        observation.take(rows),
        _count_quantiles if family.discrete else _continuous_quantiles,
    )
    levels = np.full(len(rows), (level - own.zero_chance) / (1 - own.zero_chance))
    out[rows] = search(own, levels, trials[rows], link.take(rows))
    return out


def _count_quantiles(
    observation: ObservationModel, levels: Floats, trials: Floats, link: LinkTable
) -> Floats:
    tails = np.maximum((1 - levels) / 2, 1e-16)
    eta = np.minimum(observation.to_own(link.quantile(1 - tails)), _LARGEST_LINK)
    low = np.full(len(eta), -1.0)
    high = np.ceil(observation.family.upper_bound(eta, trials, tails, observation.precision))
    while len(rows := np.flatnonzero(high - low > np.maximum(1, 1e-15 * high))):
        middle = np.floor((low[rows] + high[rows]) / 2)
        below = _distribution(observation.take(rows), middle, trials[rows], link.take(rows))
        enough = below >= levels[rows]
        high[rows[enough]], low[rows[~enough]] = middle[enough], middle[~enough]
    return high


def _continuous_quantiles(
    observation: ObservationModel, levels: Floats, trials: Floats, link: LinkTable
) -> Floats:
    """The last bracket is interpolated."""
    family, bounds = observation.family, []
    for shares in np.clip([levels / 2, (1 + levels) / 2], 1e-15, 1 - 1e-15):
        eta = observation.to_own(link.quantile(shares))
        eta = eta if family.linear else np.minimum(eta, 600.0)
        bounds.append(family.upper_bound(eta, trials, 1 - shares, observation.precision))
    ends, rows = family.link.forward(np.array(bounds)), np.arange(len(trials))
    reached = np.outer([0.0, 1.0], np.ones(len(rows)))
    for count in range(1, _MOST_HALVINGS):
        middle = ends[:, rows].mean(axis=0)
        given = family.link.inverse(middle), trials[rows], link.take(rows)
        below = _distribution(observation.take(rows), *given)
        side = (below >= levels[rows]).astype(np.intp)
        ends[side, rows], reached[side, rows] = middle, below
        if count >= _LEAST_HALVINGS:
            rows = rows[ends[1, rows] - ends[0, rows] > _NARROW]
        if not len(rows):
            break
    shares = (levels - reached[0]) / (reached[1] - reached[0])
    return family.link.inverse(ends[0] + shares * (ends[1] - ends[0]))
