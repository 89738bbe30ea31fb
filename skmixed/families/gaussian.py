"""A normal response, with the identity link."""

from typing import Any

import numpy as np

from skmixed.compiled.decorators import kernel, step
from skmixed.core.typing import Floats
from skmixed.families.by_row import ByRow, of_row
from skmixed.families.family import Family
from skmixed.families.links.identity import IDENTITY


class Gaussian(Family):
    name = "gaussian"
    link = IDENTITY
    discrete = False
    linear = True
    precision_name = "residual_variance"
    scales_with_precision = True
    largest_precision = 1e10  # for a y in standard form

    @staticmethod
    @kernel
    def fill_terms(
        precision: ByRow, y: Floats, sizes: Floats, eta: Floats, values: Floats, scores: Floats
    ) -> None:
        for i in range(len(eta)):
            residual = y[i] - sizes[i] * eta[i]
            scores[i] = of_row(precision, i) * residual
            values[i] = -0.5 * scores[i] * residual / (sizes[i] + 1e-300)

    @staticmethod
    @step
    def weight(precision: Any, y: Any, size: Any, eta: Any, score: Any) -> Any:
        return precision * size

    def weight_slopes(
        self, y: Floats, sizes: Floats, eta: Floats, terms: Floats, precision: ByRow = 1.0
    ) -> Floats:
        return np.zeros_like(eta)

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
