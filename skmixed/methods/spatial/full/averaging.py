"""Standard errors that allow for the estimated covariance.

A map a few ranges wide hardly tells a long range with a large variance from a short one with a
small variance, and the error of the intercept or of a smooth feature differs greatly between the
two. So the squared errors are averaged along that ridge: over a grid of log φ, at each point of
which θ and the logs of the variances are integrated out by Laplace's method, as in INLA (Rue,
Martino and Chopin 2009). Integrating θ out is what REML does. A smooth's variance, and the
correlations of a group's effects, stay at their estimates.
"""

from typing import NamedTuple

import numpy as np

from skmixed.core.typing import Floats
from skmixed.methods.ascent import Box, newton_step
from skmixed.methods.spatial.full.propagation import FullLikelihood
from skmixed.methods.spatial.problem import Problem, Uncertainty, sandwich

# The weights' prior on σ and τ is exponential with this mean (Fuglstad et al. 2019).
_PRIOR_STD = 1.5
# The grid's step is this many standard deviations of log φ, at which the trapezoid rule is within
# 1e-4 for a normal curve, but at most `_LONGEST_STEP`.
_STEP_IN_STDS, _LONGEST_STEP = 1.4, 0.7
# Each way, it ends after so many steps, or when the log weight is this far below its peak.
_MOST_STEPS, _NEGLIGIBLE = 10, 4.0
# At each range, Newton's search stops once a step gains under `_SMALL_GAIN`, which is then added to
# the value. Weights need little precision, so propagation stops early too.
_MOST_NEWTON_STEPS, _LONGEST_NEWTON_STEP, _SMALL_GAIN, _PROPAGATION_TOLERANCE = 8, 3.0, 0.5, 5e-3
# Variances may pass the estimate's bound by this factor, so that one on it still has a spread.
_PAST_BOUND = 4
# Near zero the likelihood is level in a log variance. So one on its boundary starts from at least
# this, and the nugget from no further than this below log σ².
_LEAST_START, _DEEPEST_START = 0.02, 7


class _Slice(NamedTuple):
    """The normal approximation at one range, in the terms of a place."""

    log_weight: float
    mean: Floats
    covariance: Floats  # zero for log φ
    tangent: Floats  # the change of the mean with log φ
    range_precision: float  # of log φ, with the rest free
    # (variances, k, k): the change in θ's covariance as each log variance rises by its own error
    growth: Floats


class _Ridge:
    """The posterior along log φ. A `place` is the parameters, with the variances `logged`."""

    def __init__(self, problem: Problem, likelihood: FullLikelihood) -> None:
        self.likelihood, self.k = likelihood, problem.k
        bounds, parts = problem.box(), problem.parts
        self.logged, self.held = bounds.growth > 0, np.zeros(len(bounds.growth), dtype=bool)
        self.prior_stds = np.full(len(self.held), _PRIOR_STD * np.sqrt(problem.unit))
        self.prior_stds[parts.family] = _PRIOR_STD
        if problem.effects is not None:
            self.held[parts.effects] = problem.effects.of_smooths | ~problem.effects.variances
        self.logged &= ~self.held
        self.free = ~self.held & (np.arange(len(self.held)) != problem.k + 1)
        self.lower, self.upper = np.full((2, len(self.held)), [[-np.inf], [np.inf]])
        self.upper[self.logged] = np.log(_PAST_BOUND * bounds.upper[self.logged])
        extras = slice(parts.family.start + 1, parts.family.stop)
        self.lower[extras], self.upper[extras] = bounds.lower[extras], bounds.upper[extras]
        steps = np.full(self.free.sum(), _LONGEST_NEWTON_STEP)
        self.box = Box(self.lower[self.free], self.upper[self.free], steps, 0 * steps)
        self.spacing, self.width = problem.spacing(), problem.width()

    def _log_prior(self, place: Floats) -> float:
        """Level in log φ from the sites' spacing to the map's width, and falling outside."""
        logs, length = place[self.logged], np.exp(place[self.k + 1])
        of_variances = np.sum(logs / 2 - np.exp(logs / 2) / self.prior_stds[self.logged])
        return float(of_variances - self.spacing / length - np.log1p((length / self.width) ** 2))

    def slice_at(self, start: Floats) -> _Slice:
        k, free, logged, place = (
            self.k,
            self.free,
            self.logged,
            np.clip(start, self.lower, self.upper),
        )
        for _ in range(_MOST_NEWTON_STEPS):
            stretch = np.exp(np.where(logged, place, 0.0))
            found = self.likelihood.expand(np.where(logged, stretch, place), _PROPAGATION_TOLERANCE)
            value, score, information = found.value, found.score, found.information()
            # REML adds −log|θ's curvature|/2, whose derivatives are half of these traces.
            restriction = np.einsum(
                "ab,jab->j", np.linalg.inv(information[:k, :k]), found.curvature_slopes
            )
            score = stretch * (score + np.r_[np.zeros(k), restriction / 2])
            score += logged * (1 - np.sqrt(stretch) / self.prior_stds) / 2
            information = information * np.outer(stretch, stretch) + np.diag(logged / 2)
            curvature, value = information[np.ix_(free, free)], value + self._log_prior(place)
            step = newton_step(place[free], score[free], curvature, self.box) - place[free]
            place[free] += step
            if (gain := score[free] @ step / 2) < _SMALL_GAIN:
                break
        covariance = np.zeros_like(information)
        covariance[np.ix_(free, free)] = np.linalg.inv(curvature)
        tangent = (np.arange(len(free)) == k + 1) - covariance @ information[k + 1]
        log_weight = value + gain - np.linalg.slogdet(curvature)[1] / 2
        given, stds = np.linalg.inv(information[:k, :k]), np.sqrt(np.diag(covariance).clip(0, 1))
        growth = (
            (stretch * stds)[logged, None, None]
            * given
            @ found.curvature_slopes[logged[k:]]
            @ given
        )
        # A variance's mean exceeds its mode on the log scale, by about the variance of its log.
        covariance[:k, :k] += np.tensordot(stds[logged], growth, 1)
        range_precision = tangent @ information[k + 1]
        return _Slice(log_weight, place, covariance, tangent, range_precision, growth)

    def walk(self, start: Floats) -> list[_Slice]:
        """Both ways from `start`, until the weights are negligible."""
        slices = [self.slice_at(start)]
        least_precision = (_STEP_IN_STDS / _LONGEST_STEP) ** 2
        step = _STEP_IN_STDS / np.sqrt(max(slices[0].range_precision, least_precision))
        for direction in (step, -step):
            last = slices[0]
            for _ in range(_MOST_STEPS):
                try:
                    last = self.slice_at(last.mean + direction * last.tangent)
                except np.linalg.LinAlgError:  # so smooth a field cannot pass through the data
                    break
                slices.append(last)
                if last.log_weight < max(one.log_weight for one in slices) - _NEGLIGIBLE:
                    break
        return slices


def averaged(problem: Problem, likelihood: FullLikelihood, estimates: Floats) -> Uncertainty:
    """The mean products of the parameters' distances from their estimates.

    That of σ² is measured on the log scale, on which its interval is drawn, and then scaled back.
    """
    ridge, k = _Ridge(problem, likelihood), problem.k
    center = estimates.copy()
    center[ridge.logged] = np.log(np.maximum(estimates[ridge.logged], 1e-300))
    start, stuck = center.copy(), problem.stuck(estimates)
    least = np.log(_LEAST_START * (ridge.prior_stds / _PRIOR_STD) ** 2)
    start = np.where(ridge.logged & stuck, np.maximum(start, least), start)
    if problem.has_nugget:
        start[k + 2] = max(start[k + 2], start[k] - _DEEPEST_START)
    if stuck[k + 1]:
        start[k + 1] = np.clip(start[k + 1], np.log(ridge.spacing), np.log(ridge.width))
    slices = ridge.walk(start)
    weights = np.array([one.log_weight for one in slices])
    weights, total = np.exp(weights - weights.max()), np.zeros((len(center),) * 2)
    weights /= weights.sum()
    typical = np.tensordot(weights, [one.covariance[:k, :k] for one in slices], 1)
    covariance_errors, natural = [], ridge.logged & (np.arange(len(center)) > k)
    for weight, one in zip(weights, slices, strict=True):
        covariance_errors.extend(
            np.sqrt(weight) * np.array([one.covariance[:k, :k] - typical, *one.growth])
        )
        stretch = np.exp(np.where(natural, one.mean, 0.0))
        gap = np.where(natural, stretch - estimates, one.mean - center)
        total += weight * (np.outer(gap, gap) + one.covariance * np.outer(stretch, stretch))
    if (held := ridge.held & ~stuck).any():
        information = likelihood.expand(estimates, _PROPAGATION_TOLERANCE).information()
        total += sandwich(information, information, stuck) * np.outer(held, held)
    scale = np.where(stuck, 0.0, 1.0)
    scale[k] *= estimates[k]
    return Uncertainty(
        total * np.outer(scale, scale),
        len(estimates),
        covariance_errors=np.array(covariance_errors),
    )
