"""Box and Cox's transform, which lets the spread of a forecast follow its level."""

from dataclasses import dataclass

import numpy as np
from scipy.special import boxcox, inv_boxcox

from skmixed.core.saving import saved_as
from skmixed.core.typing import Floats

_POWERS = (1.0, 2 / 3, 1 / 3, 0.0)
_LOW_LEVEL = 0.01  # of the smallest positive values: a stray one near zero cannot move it
_LARGEST_LOG = 300.0  # which keeps a wild extrapolation, and its square, finite


@saved_as("box_cox")
@dataclass(frozen=True)
class BoxCox:
    """1 + ((y/knee)^power − 1)/power. Below the knee it goes on straight, so it takes any y."""

    power: float
    knee: float

    def __call__(self, y: Floats) -> Floats:
        ratios = y / self.knee
        return np.asarray(np.minimum(ratios, 1.0) + boxcox(np.maximum(ratios, 1.0), self.power))

    def inverse(self, values: Floats) -> Floats:
        above = np.clip(values - 1, 0.0, np.inf if self.power else _LARGEST_LOG)
        return np.asarray(
            self.knee * (np.minimum(values, 1.0) + (inv_boxcox(above, self.power) - 1))
        )

    def log_jacobian(self, y: Floats) -> float:
        logs = np.log(np.maximum(y / self.knee, 1.0))
        return float((self.power - 1) * logs.sum() - len(y) * np.log(self.knee))


def candidates(y: Floats, has_constant: bool) -> list[BoxCox]:
    """A curved transform needs a y with a natural zero, and a model that can move its origin."""
    if y.min() < 0 or not has_constant:
        return [BoxCox(1.0, float(np.abs(y).max()))]
    return [BoxCox(power, least_positive(y)) for power in _POWERS]


def least_positive(y: Floats) -> float:
    """Halfway from zero to the smallest values above it: 0.5 for counts."""
    return float(np.quantile(y[y > 0], _LOW_LEVEL)) / 2
