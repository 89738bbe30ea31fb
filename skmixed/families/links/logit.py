"""rate = 1/(1 + e^−η)."""

import math

import numpy as np
from scipy.special import expit, logit

from skmixed.compiled import simd
from skmixed.compiled.decorators import kernel, row_step
from skmixed.core.typing import Floats
from skmixed.families.links.link import Link


class Logit(Link):
    name = "logit"
    flattening = 0.346

    def inverse(self, eta: Floats) -> Floats:
        return expit(eta)

    def forward(self, rate: Floats) -> Floats:
        return logit(np.clip(rate, 1e-300, 1 - 1e-16))

    def moments(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        out = np.empty((2, mean.size))
        std = np.sqrt(np.broadcast_to(variance, mean.shape))
        _fill_logistic_moments(mean.flatten(), std.flatten(), out)
        return out[0].reshape(mean.shape), out[1].reshape(mean.shape)

    def constant(self, y: Floats, sizes: Floats, offset: Floats) -> float:
        total = max(y.sum(), 1e-3)
        return float(np.log(total / max(sizes.sum() - total, 1e-3)) - offset.mean())


LOGIT = Logit()


@row_step
def softplus_and_chances(eta: float) -> tuple[float, float, float]:
    """log(1 + e^η), its derivative p, and 1 − p with all its digits, by one division."""
    odds = simd.exp(-abs(eta))
    inverse = 1.0 / ((1.0 + odds) * (2.0 + odds))
    softplus = max(eta, 0.0) + simd.log_ratio(odds * (1.0 + odds) * inverse)
    larger, smaller = (2.0 + odds) * inverse, odds * (2.0 + odds) * inverse
    return softplus, larger if eta > 0.0 else smaller, smaller if eta > 0.0 else larger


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
