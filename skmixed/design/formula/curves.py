"""Polynomials and splines: the functions that give several columns. They equal R's.

Each is evaluated row by row, with no matrix product, so a row's value does not depend on others.
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from skmixed.core.messages import warn
from skmixed.core.saving import saved_as
from skmixed.core.typing import Floats

MOST_DEGREE, MOST_DF = 20, 200

# Held-out rows often lie just outside the training range. Past this share of it, a cubic piece
# is no longer to be trusted.
_SAFE_REACH = 0.1


@dataclass(frozen=True)
class Sample:
    """Training values, each of which counts as many times as its weight."""

    values: Floats
    weights: Floats | None

    @property
    def size(self) -> float:
        return float(len(self.values) if self.weights is None else self.weights.sum())

    def mean(self, values: Floats | None = None) -> float:
        return float(np.average(self.values if values is None else values, weights=self.weights))

    def spread(self, center: float) -> float:
        return float(np.sqrt(self.mean((self.values - center) ** 2) * self.size / (self.size - 1)))

    def quantiles(self, levels: Floats) -> Floats:
        if self.weights is None:
            return np.quantile(self.values, levels)
        order, rank = np.argsort(self.values), levels * (self.size - 1)
        ends = np.cumsum(self.weights[order])[:-1]
        below, above = (
            self.values[order[np.searchsorted(ends, whole, side="right")]]
            for whole in (np.floor(rank), np.ceil(rank))
        )
        return below + (rank - np.floor(rank)) * (above - below)

    def between(self, lower: float, upper: float) -> "Sample":
        inside = (self.values >= lower) & (self.values <= upper)
        return Sample(self.values[inside], None if self.weights is None else self.weights[inside])


@saved_as("polynomial")
@dataclass(frozen=True)
class Polynomial:
    """p[k+1] = ((x − shifts[k]) p[k] − norms[k] p[k−1]) / norms[k+1], from p[0] = 1 / norms[0].

    Without norms, the plain powers.
    """

    shifts: Floats
    norms: Floats | None

    spans_constant = False

    @property
    def width(self) -> int:
        return len(self.shifts)

    def columns(self, x: Floats, what: str) -> list[Floats]:
        if self.norms is None:
            return [x**power for power in range(1, self.width + 1)]
        found = [np.zeros_like(x), np.full_like(x, 1 / self.norms[0])]
        for k, shift in enumerate(self.shifts):
            found.append(((x - shift) * found[-1] - self.norms[k] * found[-2]) / self.norms[k + 1])
        return found[2:]


def orthogonal_polynomial(sample: Sample, degree: int) -> Polynomial:
    x, shifts, norms = sample.values, [], [np.sqrt(sample.size)]
    before, last = np.zeros_like(x), np.full_like(x, 1 / norms[0])
    for _ in range(degree):
        shifts.append(sample.size * sample.mean(x * last**2))
        unscaled = (x - shifts[-1]) * last - norms[-1] * before
        norms.append(np.sqrt(sample.size * sample.mean(unscaled**2)))
        before, last = last, unscaled / norms[-1]
    return Polynomial(np.array(shifts), np.array(norms))


@saved_as("spline")
@dataclass(frozen=True)
class Spline:
    """Each column is a combination of the B-splines on `knots`."""

    knots: Floats
    combinations: Floats  # (B-splines, columns)
    degree: int
    natural: bool  # straight beyond the boundary knots; otherwise the outer pieces go on
    spans_constant: bool = False  # the columns add up to 1, so they are coded as a factor's are

    @property
    def width(self) -> int:
        return self.combinations.shape[1]

    def columns(self, x: Floats, what: str) -> list[Floats]:
        curve = BSpline(self.knots, np.array(self.combinations), self.degree)
        lower, upper = self.knots[0], self.knots[-1]
        nearest = np.clip(x, lower, upper)
        beyond = x - nearest
        if self.natural:
            values, outside = curve(nearest), beyond != 0
            values[outside] += beyond[outside, None] * curve(nearest[outside], nu=1)
            return list(values.T)
        if self.degree > 1 and (n_far := (np.abs(beyond) > _SAFE_REACH * (upper - lower)).sum()):
            warn(
                f"{what} has {n_far} value(s) far outside its boundary knots, {lower:g} and "
                f"{upper:g}, where its polynomial pieces can run wild. Use ns(), which goes on "
                "in a straight line."
            )
        return list(curve(np.array(x)).T)


def most_repeats(knots: Floats) -> int:
    return int(np.unique(knots, return_counts=True)[1].max(initial=0))


def quantile_knots(sample: Sample, count: int, lower: float, upper: float, degree: int) -> Floats:
    """Inner knots, as in R. Where ties put one on a boundary, or repeat one so often that the
    curve would break, R's columns are degenerate: then the quantiles of the distinct values."""
    levels, sample = np.linspace(0, 1, count + 2)[1:-1], sample.between(lower, upper)
    if len(sample.values):
        knots = sample.quantiles(levels)
        if ((lower < knots) & (knots < upper)).all() and most_repeats(knots) <= degree:
            return knots
    return distinct_knots(sample, count, lower, upper)


def distinct_knots(sample: Sample, count: int, lower: float, upper: float) -> Floats:
    distinct = np.unique(np.r_[lower, sample.between(lower, upper).values, upper])
    return np.quantile(distinct, np.linspace(0, 1, count + 2)[1:-1])


def b_spline(knots: Floats, degree: int, intercept: bool) -> Spline:
    """`knots` run from one boundary to the other, here and below."""
    columns = np.eye(len(knots) + degree - 1)[:, 1 - intercept :]
    return Spline(np.pad(knots, degree, mode="edge"), columns, degree, natural=False)


def natural_spline(knots: Floats, intercept: bool) -> Spline:
    """The cubic B-splines, projected on those with no curvature at the boundaries."""
    cubic = b_spline(knots, 3, intercept)
    curvature = BSpline(cubic.knots, cubic.combinations, 3)(knots[[0, -1]], nu=2)
    free = np.linalg.qr(curvature.T, mode="complete")[0][:, 2:]
    return Spline(cubic.knots, cubic.combinations @ free, 3, natural=True)


def cardinal_spline(knots: Floats) -> Spline:
    """The natural cubic splines that are 1 at one knot and 0 at the others, as mgcv's "cr"."""
    flat = [(2, np.zeros(len(knots)))]
    curve = make_interp_spline(knots, np.eye(len(knots)), bc_type=(flat, flat))
    return Spline(curve.t, curve.c, 3, natural=True, spans_constant=True)
