"""rate = Φ(η), the normal distribution function."""

import math

import numpy as np
from scipy.special import log_expit, ndtr, ndtri_exp

from skmixed.compiled.decorators import kernel, step
from skmixed.core.typing import Floats
from skmixed.families.links.link import AlternativeLink
from skmixed.families.links.logit import LOGIT

_LARGEST = 35.0  # of |η|; Φ(−η) soon underflows


@step
def _log_chance(eta: float) -> tuple[float, float, float, float]:
    """log Φ(η) and its three derivatives. The first is the inverse Mills ratio."""
    chance = math.erfc(-eta / math.sqrt(2.0)) / 2
    first = math.exp(-eta * eta / 2) / math.sqrt(2 * math.pi) / chance
    second = -first * (eta + first)
    return math.log(chance), first, second, -second * (eta + first) - first * (1 + second)


class Probit(AlternativeLink):
    name = "probit"
    replaces = LOGIT
    flattening = 1.0

    @staticmethod
    @kernel
    def fill_own(eta: Floats, out: Floats) -> None:
        for i in range(len(eta)):
            inside = min(max(eta[i], -_LARGEST), _LARGEST)
            hit, miss = _log_chance(inside), _log_chance(-inside)
            out[0, i], out[1, i] = hit[0] - miss[0], hit[1] + miss[1]
            out[2, i], out[3, i] = hit[2] - miss[2], hit[3] + miss[3]

    def from_own(self, zeta: Floats) -> Floats:
        return -np.sign(zeta) * ndtri_exp(log_expit(-np.abs(zeta)))

    def inverse(self, eta: Floats) -> Floats:
        return ndtr(eta)
