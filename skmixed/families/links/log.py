"""rate = e^η."""

import numpy as np

from skmixed.core.typing import Floats
from skmixed.families.links.link import Link


class Log(Link):
    name = "log"
    multiplicative = True

    def inverse(self, eta: Floats) -> Floats:
        return np.exp(eta)

    def forward(self, rate: Floats) -> Floats:
        return np.log(np.maximum(rate, 1e-300))

    def moments(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        rate = np.exp(mean + variance / 2)
        return rate, rate * np.sqrt(np.expm1(np.clip(variance, 0.0, 700.0)))

    def constant(self, y: Floats, sizes: Floats, offset: Floats) -> float:
        peak = offset.max()
        return float(np.log((y.sum() or 1e-3) / np.sum(sizes * np.exp(offset - peak))) - peak)


LOG = Log()
