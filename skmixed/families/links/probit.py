"""rate = Φ(η), the normal distribution function."""

import math

import numpy as np
from scipy.special import log_expit, log_ndtr, ndtr, ndtri_exp

from skmixed.compiled import simd
from skmixed.compiled.decorators import row_step
from skmixed.core.typing import Floats
from skmixed.families.links.link import AlternativeLink
from skmixed.families.links.logit import LOGIT

_LARGEST = 35.0  # of |η|; Φ(−η) soon underflows


class Probit(AlternativeLink):
    name = "probit"
    replaces = LOGIT
    flattening = 1.0

    @staticmethod
    @row_step
    def own(eta: float) -> tuple[float, float, float]:
        size, sign = min(abs(eta), _LARGEST), math.copysign(1.0, eta)
        tail = math.erfc(size / math.sqrt(2.0)) / 2
        first = simd.exp(-size * size / 2) / math.sqrt(2 * math.pi) / (tail * (1 - tail))
        second = first * (first * (1 - 2 * tail) - size)
        return sign * simd.log((1 - tail) / tail), first, sign * second

    def to_own(self, eta: Floats) -> Floats:
        inside = np.clip(eta, -_LARGEST, _LARGEST)
        return log_ndtr(inside) - log_ndtr(-inside)

    def from_own(self, zeta: Floats) -> Floats:
        return -np.sign(zeta) * ndtri_exp(log_expit(-np.abs(zeta)))

    def inverse(self, eta: Floats) -> Floats:
        return ndtr(eta)
