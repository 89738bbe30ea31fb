"""rate = η."""

import numpy as np

from skmixed.core.typing import Floats
from skmixed.families.links.link import Link


class Identity(Link):
    name = "identity"

    def inverse(self, eta: Floats) -> Floats:
        return eta

    def forward(self, rate: Floats) -> Floats:
        return rate

    def moments(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        return mean, np.sqrt(variance)

    def constant(self, y: Floats, sizes: Floats, offset: Floats) -> float:
        return float(np.sum(y - sizes * offset) / sizes.sum())


IDENTITY = Identity()
