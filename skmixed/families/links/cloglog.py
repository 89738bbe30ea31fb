"""rate = 1 − exp(−e^η), the chance of any event where e^η are expected."""

import math

import numpy as np

from skmixed.compiled.decorators import row_step
from skmixed.core.typing import Floats
from skmixed.families.links.link import AlternativeLink
from skmixed.families.links.logit import LOGIT

# Of η. Outside them the rate is 0 or 1 to every digit, and e^η would overflow in its square.
_LEAST, _LARGEST = -300.0, 30.0


class ComplementaryLogLog(AlternativeLink):
    name = "cloglog"
    replaces = LOGIT

    @staticmethod
    @row_step
    def own(eta: float) -> tuple[float, float, float]:
        hazard = math.exp(min(max(eta, _LEAST), _LARGEST))
        rate = -math.expm1(-hazard)
        first = hazard / rate
        excess = first * math.exp(-hazard)  # first − hazard, without the cancellation
        return hazard + math.log(rate), first, first * (1 - excess)

    def to_own(self, eta: Floats) -> Floats:
        hazard = np.exp(np.clip(eta, _LEAST, _LARGEST))
        return hazard + np.log(-np.expm1(-hazard))

    def from_own(self, zeta: Floats) -> Floats:
        return np.log(np.logaddexp(0.0, np.maximum(zeta, _LEAST)))

    def inverse(self, eta: Floats) -> Floats:
        return -np.expm1(-np.exp(np.minimum(eta, _LARGEST)))
