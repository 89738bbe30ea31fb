"""A normal response, with the identity link."""

import math
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from skmixed.compiled.decorators import row_step
from skmixed.core.typing import ByRow, Floats
from skmixed.families.family import Family, RowTerms, Threshold
from skmixed.families.links.identity import IDENTITY


class Gaussian(Family):
    name = "gaussian"
    link = IDENTITY
    discrete = False
    linear = True
    precision_name = "residual_variance"
    largest_precision = 1e10  # for a y in standard form

    @staticmethod
    @row_step
    def row_terms(y: float, size: float, eta: float, first: float, second: float) -> RowTerms:
        precision, residual = math.exp(first), y - size * eta
        value = -0.5 * precision * residual * residual / (size + 1e-300)
        return value, precision * residual, precision * size, value, 0.0

    def weight_growth(self, eta: Floats, precision: ByRow) -> ByRow:
        return 0.0

    def constants(self, y: Floats, trials: Floats) -> Floats:
        return np.full(y.shape, -np.log(2 * np.pi) / 2)

    def normalizers(self, y: Floats, precision: Any) -> tuple[Floats, Floats]:
        half = np.full(np.broadcast(y, precision).shape, 0.5)
        return half * np.log(precision), half

    def tally(self, y: Floats, weights: Floats) -> tuple[Floats, Floats]:
        return np.ones(1), np.array([weights.sum()])

    def starting_precision(self, y: Floats, mean: Floats) -> float:
        return 1.8 / max(float(np.mean((y - mean) ** 2)), 1e-10)  # the effects will take a share

    def reported(self, dispersion: Any) -> Any:
        return dispersion

    def deviances(self, y: Floats, trials: Floats, mean: Floats, precision: ByRow) -> Floats:
        return (y - mean) ** 2

    def empirical_link(self, y: Floats, trials: Floats) -> Floats:
        return y

    def draw(
        self, eta: Floats, sizes: Floats, rng: np.random.Generator, precision: ByRow = 1.0
    ) -> Floats:
        return rng.normal(sizes * eta, np.sqrt(sizes / precision))

    def bounds(self, trials: Floats) -> tuple[ByRow, ByRow]:
        return -np.inf, np.inf

    def distribution(self, y: Floats, trials: Floats, eta: Floats, precision: ByRow) -> Floats:
        return ndtr((y - eta) * np.sqrt(precision))

    def threshold(self, y: Floats, trials: Floats, precision: ByRow) -> Threshold:
        return Threshold(y, np.ones_like(y) / precision, lambda t: -precision * (t - y) ** 2 / 2)

    def upper_bound(self, eta: Floats, trials: Floats, tail: ByRow, precision: ByRow) -> Floats:
        return eta - ndtri(tail) / np.sqrt(precision)
