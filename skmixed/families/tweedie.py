"""Amounts with exact zeros, of variance dispersion·μ^power for a power between 1 and 2; log link.

Y is the sum of N gamma variables of shape α = (2 − power)/(power − 1), where N is Poisson with
the mean λ = precision·μ^(2 − power)/(2 − power).
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, logit

from skmixed.compiled import simd
from skmixed.compiled.decorators import row_step
from skmixed.core.typing import ByRow, Floats
from skmixed.families import compound
from skmixed.families.family import LARGEST_LOG_COUNT, Family, RowTerms, Threshold
from skmixed.families.links.log import LOG

# The power stays this far inside its range. Toward 1 the density becomes a comb of spikes.
_MARGIN = 0.005
_LARGEST_LOG = 300.0  # of a mean


@dataclass(frozen=True)
class Tweedie(Family):
    extras: tuple[float, ...] = (1.5,)

    name = "tweedie"
    link = LOG
    discrete = False
    precision_name = "dispersion"

    @staticmethod
    @row_step
    def row_terms(y: float, size: float, eta: float, first: float, second: float) -> RowTerms:
        precision, below, above = math.exp(first), 1.0 / (second - 1.0), 1.0 / (2.0 - second)
        inside = min(max(eta, -_LARGEST_LOG), _LARGEST_LOG)
        seen = precision * y * simd.exp((1.0 - second) * inside)
        expected = precision * size * simd.exp((2.0 - second) * inside)
        value = -seen * below - expected * above
        weight = seen * (second - 1.0) + expected * (2.0 - second)
        by_power = seen * below * (inside + below) + expected * above * (inside - above)
        return value, seen - expected, weight, value, by_power

    @property
    def power(self) -> float:
        return self.extras[0]

    def constants(self, y: Floats, trials: Floats) -> Floats:
        return -np.log(np.where(y > 0, y, 1.0))

    def normalizers(self, y: Floats, precision: Any) -> tuple[Floats, ...]:
        return tuple(compound.log_series(y, precision, self.power))

    def starting_precision(self, y: Floats, mean: Floats) -> float:
        scale = np.mean(y) ** (2 - self.power)
        return 1.5 / max(float(np.mean(self.deviances(y, y, mean, 1.0))), 1e-6 * scale)

    def reported(self, dispersion: Any) -> Any:
        return dispersion

    def free_extras(self) -> Floats:
        return logit((np.array(self.extras) - 1 - _MARGIN) / (1 - 2 * _MARGIN))

    def extras_at(self, free: Floats) -> tuple[Floats, Floats]:
        share, width = expit(free), 1 - 2 * _MARGIN
        return 1 + _MARGIN + width * share, np.diag(width * share * (1 - share))

    def check(self, y: Floats, trials: Floats, trials_col: object) -> None:
        if n_negative := int((y < 0).sum()):
            raise ValueError(
                f"y has {n_negative} negative value(s), but family='tweedie' models amounts from "
                "zero. Correct them, or use a Gaussian model."
            )

    def at_limit(self, y: Floats, sizes: Floats) -> bool:
        return not y.any()

    def deviances(self, y: Floats, trials: Floats, mean: Floats, precision: ByRow) -> Floats:
        return compound.deviances(y, mean, self.power)

    def empirical_link(self, y: Floats, trials: Floats) -> Floats:
        return np.log(y + 0.1 * (np.median(y[y > 0]) if y.any() else 1.0))

    def draw(
        self, eta: Floats, sizes: Floats, rng: np.random.Generator, precision: ByRow = 1.0
    ) -> Floats:
        rate, shape, scale = compound.parts(_mean(eta), precision, self.power)
        counts = rng.poisson(np.minimum(sizes * rate, np.exp(LARGEST_LOG_COUNT)))
        return rng.gamma(counts * shape, scale)

    def distribution(self, y: Floats, trials: Floats, eta: Floats, precision: ByRow) -> Floats:
        return compound.distribution(y, _mean(eta), precision, self.power)

    def threshold(self, y: Floats, trials: Floats, precision: ByRow) -> Threshold:
        """Near the η at which λ is one more than at a mean of y."""
        gap = 2 - self.power
        count = 1 + precision * y**gap / gap
        variance = (1 + 1 / (gap * count)) / (gap * count)
        return self._threshold_near(
            np.log(count * gap / precision) / gap, variance, y, trials, precision
        )

    def upper_bound(self, eta: Floats, trials: Floats, tail: ByRow, precision: ByRow) -> Floats:
        """By Chernoff's bound, exp(−precision·deviance/2), with bisection on log(y/μ)."""
        mean, needed = _mean(eta), -2 * np.log(np.minimum(tail, 1 - tail)) / precision
        near, far = np.zeros_like(mean), np.where(tail < 0.5, _LARGEST_LOG, -_LARGEST_LOG)
        for _ in range(25):
            middle = (near + far) / 2
            enough = compound.deviances(mean * np.exp(middle), mean, self.power) >= needed
            near, far = np.where(enough, near, middle), np.where(enough, middle, far)
        return mean * np.exp(far)


def _mean(eta: Floats) -> Floats:
    return np.exp(np.clip(eta, -_LARGEST_LOG, _LARGEST_LOG))
