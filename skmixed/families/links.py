"""Links: from a linear predictor η to the rate, the expected response of one observation."""

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy.special import expit

from skmixed.compiled import simd
from skmixed.compiled.decorators import kernel, step
from skmixed.core.typing import Floats


class Link(ABC):
    # Effects of variance v flatten the pooled slopes by √(1 + flattening·v) (Zeger et al.).
    flattening = 0.0
    multiplicative = False  # whether the rate at a + b is the product of those at a and b

    @abstractmethod
    def inverse(self, eta: Floats) -> Floats: ...

    @abstractmethod
    def moments(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """The mean and standard deviation of the rate, where η is N(mean, variance)."""

    @abstractmethod
    def constant(self, y: Floats, sizes: Floats, offset: Floats) -> float:
        """About the η that, added to the offsets, gives the total of y."""


class Identity(Link):
    def inverse(self, eta: Floats) -> Floats:
        return eta

    def moments(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        return mean, np.sqrt(variance)

    def constant(self, y: Floats, sizes: Floats, offset: Floats) -> float:
        return float(np.sum(y - sizes * offset) / sizes.sum())


class Log(Link):
    multiplicative = True

    def inverse(self, eta: Floats) -> Floats:
        return np.exp(eta)

    def moments(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        rate = np.exp(mean + variance / 2)
        return rate, rate * np.sqrt(np.expm1(np.minimum(variance, 700.0)))

    def constant(self, y: Floats, sizes: Floats, offset: Floats) -> float:
        peak = offset.max()
        return float(np.log((y.sum() or 1e-3) / np.sum(sizes * np.exp(offset - peak))) - peak)


class Logit(Link):
    flattening = 0.346

    def inverse(self, eta: Floats) -> Floats:
        return expit(eta)

    def moments(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        out = np.empty((2, mean.size))
        std = np.sqrt(np.broadcast_to(variance, mean.shape))
        _fill_logistic_moments(mean.flatten(), std.flatten(), out)
        return out[0].reshape(mean.shape), out[1].reshape(mean.shape)

    def constant(self, y: Floats, sizes: Floats, offset: Floats) -> float:
        total = max(y.sum(), 1e-3)
        return float(np.log(total / max(sizes.sum() - total, 1e-3)) - offset.mean())


IDENTITY, LOG, LOGIT = Identity(), Log(), Logit()


@step
def softplus_and_chance(eta: float) -> tuple[float, float]:
    """log(1 + e^η) and its derivative, with one division."""
    odds = simd.exp(-abs(eta))
    inverse = 1.0 / ((1.0 + odds) * (2.0 + odds))
    softplus = max(eta, 0.0) + simd.log_ratio(odds * (1.0 + odds) * inverse)
    return softplus, (1.0 if eta > 0.0 else odds) * (2.0 + odds) * inverse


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
