"""mean = e^η, for a family whose own link is the identity."""

import numpy as np

from skmixed.compiled import simd
from skmixed.compiled.decorators import row_step
from skmixed.core.typing import Floats
from skmixed.families.links.identity import IDENTITY
from skmixed.families.links.link import AlternativeLink
from skmixed.families.links.log import Log

_LARGEST = 150.0  # of η, which leaves room for the mean's square times a precision


class GaussianLog(Log, AlternativeLink):
    replaces = IDENTITY

    @staticmethod
    @row_step
    def own(eta: float) -> tuple[float, float, float]:
        mean = simd.exp(min(eta, _LARGEST))
        return mean, mean, mean

    def to_own(self, eta: Floats) -> Floats:
        return np.exp(np.minimum(eta, _LARGEST))

    def from_own(self, zeta: Floats) -> Floats:
        return self.forward(zeta)
