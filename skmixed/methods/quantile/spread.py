"""m(x), the spread of the residuals at each x. `calibration/spread.py` fits it."""

from dataclasses import dataclass, replace

import numpy as np

from skmixed.compiled.linalg import row_products
from skmixed.core.saving import saved_as
from skmixed.core.typing import Flags, Floats


@saved_as("tails")
@dataclass(frozen=True)
class Tails:
    """Terms log(1 + Σ weight·t^sharpness), where t is how far x lies along a feature's long tail.

    A multiple of such a term in log m makes m level up to a knee, and a power of t beyond it. A
    sharpness of 1 gives a + b·t, and 2 gives √(a² + b²t²).
    """

    axes: Floats  # (k, a)
    origins: Floats  # (a,) t = x'axis − origin, or 0 if that is negative
    weights: Floats  # (a, number of terms)
    sharpness: float

    def distances(self, X: Floats) -> Floats:
        """t, shaped (n, a)."""
        return np.maximum(row_products(X, self.axes) - self.origins, 0.0)

    def terms(self, X: Floats) -> Floats:
        return np.log1p(row_products(self.distances(X) ** self.sharpness, self.weights))


@saved_as("spread")
@dataclass(frozen=True)
class Spread:
    """log m(x) = constant + f'slopes + bend·log(1 + (f'direction − middle)²).

    f is x, followed by the terms of any `tails`. Outside the training range of x, m stays at its
    value on the border, or grows along its linear trend.
    """

    constant: float
    slopes: Floats
    bend: float
    direction: Floats
    middle: float
    log_range: Floats  # (2,) of log m in training
    box: Floats  # (2, k) the range of x in training
    trend: Floats  # (k,)
    tails: Tails | None = None

    def scaled(self, scale: float) -> "Spread":
        shift = float(np.log(scale))
        return replace(
            self,
            constant=self.constant + shift,
            log_range=self.log_range + shift,
            trend=scale * self.trend,
        )

    def beyond(self, X: Floats) -> tuple[Flags, Floats]:
        """The rows outside the training range, and how far."""
        outside = ((self.box[0] > X) | (self.box[1] < X)).any(axis=1)
        return outside, X[outside] - np.clip(X[outside], *self.box)

    def at(self, X: Floats) -> Floats:
        if self.log_range[0] == self.log_range[1]:
            return np.full(len(X), np.exp(self.log_range[0]))
        inside = np.clip(X, *self.box)
        f = inside if self.tails is None else np.hstack([inside, self.tails.terms(inside)])
        logs = self.constant + row_products(f, self.slopes)
        if self.bend:
            logs += self.bend * np.log1p((row_products(f, self.direction) - self.middle) ** 2)
        growth = np.maximum(row_products(X - inside, self.trend), 0.0)
        return np.asarray(np.exp(np.clip(logs, *self.log_range)) + growth)
