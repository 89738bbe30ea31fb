"""mean = η, for a family whose own link is the log. Where η is negative, the mean is zero."""

import numpy as np
from scipy.special import ndtr

from skmixed.compiled import simd
from skmixed.compiled.decorators import row_step
from skmixed.core.typing import Floats
from skmixed.families.links.link import AlternativeLink
from skmixed.families.links.log import LOG

# Below this η the mean is ε²/(2ε − η): as good as zero, but with a slope that leads a search back.
_EPSILON = 1e-30


class PositiveIdentity(AlternativeLink):
    name = "identity"
    replaces = LOG
    in_units = True

    @staticmethod
    @row_step
    def own(eta: float) -> tuple[float, float, float]:
        distance = _EPSILON + abs(eta - _EPSILON)
        logarithm, first = simd.log(distance), 1.0 / distance
        if eta > _EPSILON:
            return logarithm, first, -first * first
        return 2 * np.log(_EPSILON) - logarithm, first, first * first

    def to_own(self, eta: Floats) -> Floats:
        return LOG.forward(eta)

    def from_own(self, zeta: Floats) -> Floats:
        return np.exp(np.minimum(zeta, 700.0))

    def inverse(self, eta: Floats) -> Floats:
        return np.maximum(eta, 0.0)

    def moments(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """Of a normal variable that is censored at zero."""
        std = np.sqrt(variance)
        z = np.clip(mean / np.maximum(std, 1e-150), -40.0, 40.0)
        above, density = ndtr(z), np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
        share = above + z * z * above * (1 - above) + z * density * (1 - 2 * above) - density**2
        return mean * above + std * density, std * np.sqrt(np.maximum(share, 0.0))
