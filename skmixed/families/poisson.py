"""Counts whose variance is their mean, with the log link."""

import numpy as np
from scipy.special import digamma, gammaln, pdtr, polygamma, xlogy

from skmixed.compiled import simd
from skmixed.compiled.decorators import row_step
from skmixed.core.typing import ByRow, Floats
from skmixed.families.family import LARGEST_LOG_COUNT, Family, RowTerms, Threshold
from skmixed.families.links.log import LOG


class Poisson(Family):
    name = "poisson"
    link = LOG
    pools = True
    overdispersion_remedy = "Use family='negative_binomial'."

    @staticmethod
    @row_step
    def row_terms(y: float, size: float, eta: float, first: float, second: float) -> RowTerms:
        mean = size * simd.exp(min(eta, 300.0))
        return y * eta - mean, y - mean, mean, 0.0, 0.0

    def weight_growth(self, eta: Floats, precision: ByRow) -> ByRow:
        return 1.0

    def constants(self, y: Floats, trials: Floats) -> Floats:
        return -gammaln(y + 1)

    def deviances(self, y: Floats, trials: Floats, mean: Floats, precision: ByRow) -> Floats:
        return 2 * (xlogy(y, y) - xlogy(y, mean) - y + mean)

    def empirical_link(self, y: Floats, trials: Floats) -> Floats:
        return np.log(y + 0.5)

    def draw(
        self, eta: Floats, sizes: Floats, rng: np.random.Generator, precision: ByRow = 1.0
    ) -> Floats:
        return rng.poisson(np.exp(np.minimum(eta, LARGEST_LOG_COUNT)) * sizes).astype(float)

    def distribution(self, y: Floats, trials: Floats, eta: Floats, precision: ByRow) -> Floats:
        return pdtr(y, np.exp(np.minimum(eta, 700.0)))

    def threshold(self, y: Floats, trials: Floats, precision: ByRow) -> Threshold:
        """The log of a Gamma(y + 1) variable."""
        return Threshold(digamma(y + 1), polygamma(1, y + 1), lambda t: (y + 1) * t - np.exp(t))

    def upper_bound(self, eta: Floats, trials: Floats, tail: ByRow, precision: ByRow) -> Floats:
        """By Bernstein's inequality."""
        mean, surprise = np.exp(eta), -np.log(tail)
        return mean + np.sqrt(2 * surprise * mean) + surprise
