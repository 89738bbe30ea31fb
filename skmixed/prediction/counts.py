"""From a normal linear predictor to the scale of the response: moments, quantiles and draws."""

import math

import numpy as np
from scipy.special import bdtr, digamma, expit, ndtr, ndtri, pdtr, polygamma

from skmixed.compiled import simd
from skmixed.compiled.decorators import kernel
from skmixed.core.typing import Floats
from skmixed.likelihood.families import BINOMIAL, GAUSSIAN, POISSON

_BLOCK = 8192
_GRID = np.linspace(-12.0, 12.0, 49)
_LARGEST_LOG_MEAN = 40.0  # past this NumPy cannot draw a Poisson count


@kernel
def _fill_logistic_moments(mean: Floats, std: Floats, out: Floats) -> None:
    """By the trapezoid rule, whose error is under 1e-8 at this step."""
    for i in range(len(mean)):
        step = min(0.75, 1.0 / std[i])
        center, count = 1.0 / (1.0 + simd.exp(-mean[i])), min(int(8.0 / step), 4000)
        total, first, second = 0.0, 0.0, 0.0
        for node in range(-count, count + 1):
            z = node * 8.0 / count
            weight = simd.exp(-z * z / 2)
            difference = 1.0 / (1.0 + simd.exp(-mean[i] - std[i] * z)) - center
            total, first = total + weight, first + weight * difference
            second += weight * difference**2
        out[0, i] = center + first / total
        out[1, i] = math.sqrt(max(second / total - (first / total) ** 2, 0.0))


def rate_moments(family: int, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """The mean and standard deviation of the inverse link of N(mean, variance)."""
    if family == GAUSSIAN:
        return mean, np.sqrt(variance)
    if family == POISSON:
        rate = np.exp(mean + variance / 2)
        return rate, rate * np.sqrt(np.expm1(np.minimum(variance, 700.0)))
    out = np.empty((2, len(mean)))
    _fill_logistic_moments(np.array(mean), np.sqrt(variance), out)
    return out[0], out[1]


def _distribution(family: int, count: Floats, trials: Floats, mean: Floats, std: Floats) -> Floats:
    """P(Y ≤ count) = P(η < T), where T is the link of a gamma or beta variable.

    The sum runs over whichever of η and T is narrower, so that the other's CDF is smooth on it.
    """
    shapes = (count + 1)[:, None], np.maximum(trials - count, 1)[:, None]
    center, variance = digamma(shapes[0]), polygamma(1, shapes[0])
    if family == BINOMIAL:
        center, variance = center - digamma(shapes[1]), variance + polygamma(1, shapes[1])
    sharp, result = variance[:, 0] < std**2, np.empty(len(count))

    t, a, b = center[sharp] + np.sqrt(variance[sharp]) * _GRID, shapes[0][sharp], shapes[1][sharp]
    log_density = a * t - (np.exp(t) if family == POISSON else (a + b) * np.logaddexp(0, t))
    weights = np.exp(log_density - log_density.max(axis=1, keepdims=True, initial=-np.inf))
    below = ndtr((t - mean[sharp, None]) / std[sharp, None])
    result[sharp] = np.sum(weights * below, axis=1) / weights.sum(axis=1)

    z = _GRID[12:-12]
    eta, weights = mean[~sharp, None] + std[~sharp, None] * z, np.exp(-(z**2) / 2)
    if family == POISSON:
        below = pdtr(count[~sharp, None], np.exp(np.minimum(eta, 700.0)))
    else:
        below = bdtr(count[~sharp, None], trials[~sharp, None].astype(np.int64), expit(eta))
    result[~sharp] = np.sum(weights * below, axis=1) / weights.sum()
    return result


def count_quantiles(family: int, level: float, trials: Floats, mean: Floats, std: Floats) -> Floats:
    """The least count whose distribution function reaches `level`, by bisection."""
    high = np.array(trials)
    if family == POISSON:
        margin = max(float(ndtri(level)), 0.0) + 2
        rate = np.exp(np.minimum(mean + margin * std, 34.0))  # keeps the counts exact as floats
        high = np.ceil(rate + margin * np.sqrt(rate) + margin**2)
    low = np.full(len(mean), -1.0)
    while len(undecided := np.flatnonzero(high - low > 1)):
        for start in range(0, len(undecided), _BLOCK):
            rows = undecided[start : start + _BLOCK]
            middle = np.floor((low[rows] + high[rows]) / 2)
            enough = _distribution(family, middle, trials[rows], mean[rows], std[rows]) >= level
            high[rows[enough]], low[rows[~enough]] = middle[enough], middle[~enough]
    return high


def draw_counts(family: int, eta: Floats, trials: Floats, rng: np.random.Generator) -> Floats:
    if family == POISSON:
        return rng.poisson(np.exp(np.minimum(eta, _LARGEST_LOG_MEAN)) * trials).astype(float)
    return rng.binomial(trials.astype(np.int64), expit(eta)).astype(float)
