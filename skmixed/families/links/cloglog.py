"""rate = 1 − exp(−e^η), the chance of any event where e^η are expected."""

import math

import numpy as np

from skmixed.compiled.decorators import kernel
from skmixed.core.typing import Floats
from skmixed.families.links.link import AlternativeLink
from skmixed.families.links.logit import LOGIT

# Of η. Outside them the rate is 0 or 1 to every digit, and e^η would overflow in its square.
_LEAST, _LARGEST = -300.0, 30.0


class ComplementaryLogLog(AlternativeLink):
    name = "cloglog"
    replaces = LOGIT

    @staticmethod
    @kernel
    def fill_own(eta: Floats, out: Floats) -> None:
        for i in range(len(eta)):
            hazard = math.exp(min(max(eta[i], _LEAST), _LARGEST))
            rate = -math.expm1(-hazard)
            first = hazard / rate
            excess = first * math.exp(-hazard)  # first − hazard, without the cancellation
            second = first * (1 - excess)
            out[0, i], out[1, i], out[2, i] = hazard + math.log(rate), first, second
            out[3, i] = second * (1 - excess) - first * excess * (1 - first)

    def from_own(self, zeta: Floats) -> Floats:
        return np.log(np.logaddexp(0.0, np.maximum(zeta, _LEAST)))

    def inverse(self, eta: Floats) -> Floats:
        return -np.expm1(-np.exp(np.minimum(eta, _LARGEST)))
