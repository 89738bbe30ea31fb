"""A positive response of variance μ²/shape, with the log link."""

from typing import Any

import numpy as np
from scipy.special import digamma, gammainc, gammainccinv, gammaln, polygamma

from skmixed.compiled import simd
from skmixed.compiled.decorators import kernel, step
from skmixed.core.typing import Floats
from skmixed.families.by_row import ByRow, of_row
from skmixed.families.family import Family, Threshold
from skmixed.families.links.log import LOG

_LARGEST_LOG = 600.0  # of a mean or a ratio, which leaves room to multiply by the shape


class Gamma(Family):
    name = "gamma"
    link = LOG
    discrete = False
    precision_name = "shape"
    scales_with_precision = True
    largest_precision = 1e7

    @staticmethod
    @kernel
    def fill_terms(
        precision: ByRow, y: Floats, sizes: Floats, eta: Floats, values: Floats, scores: Floats
    ) -> None:
        for i in range(len(eta)):
            ratio = y[i] * simd.exp(min(-eta[i], 300.0))
            values[i] = -of_row(precision, i) * (ratio + sizes[i] * eta[i])
            scores[i] = of_row(precision, i) * (ratio - sizes[i])

    @staticmethod
    @step
    def weight(precision: Any, y: Any, size: Any, eta: Any, score: Any) -> Any:
        return np.maximum(score + precision * size, 0.0)

    def weight_slopes(
        self, y: Floats, sizes: Floats, eta: Floats, terms: Floats, precision: ByRow = 1.0
    ) -> Floats:
        return -terms[2]

    def constants(self, y: Floats, trials: Floats) -> Floats:
        return -np.log(y)

    def normalizers(self, y: Floats, precision: Any) -> tuple[Floats, Floats]:
        logs = np.log(precision) + np.log(y)
        return precision * logs - gammaln(precision), precision * (logs + 1 - digamma(precision))

    def tally(self, y: Floats, weights: Floats) -> tuple[Floats, Floats]:
        return np.exp([np.average(np.log(y), weights=weights)]), np.array([weights.sum()])

    def starting_precision(self, y: Floats, mean: Floats) -> float:
        return 1.5 / max(float(np.mean(self.deviances(y, y, mean, 1.0))), 1e-6)

    def check(self, y: Floats, trials: Floats, trials_col: object) -> None:
        if n_outside := int((y <= 0).sum()):
            raise ValueError(
                f"y has {n_outside} value(s) that are zero or negative, but family='gamma' models "
                "positive amounts. Model the zeros apart, or use 'negative_binomial' for counts."
            )

    def check_training(self, y: Floats, trials: Floats) -> None:
        if y.min() == y.max():
            raise ValueError(
                f"y is constant (always {y[0]:g}), so there is no variation to model. Check that "
                "the right column was passed."
            )

    def deviances(self, y: Floats, trials: Floats, mean: Floats, precision: ByRow) -> Floats:
        return 2 * (y / mean - 1 - np.log(y / mean))

    def empirical_link(self, y: Floats, trials: Floats) -> Floats:
        return np.log(np.maximum(y, 1e-300))

    def draw(
        self, eta: Floats, sizes: Floats, rng: np.random.Generator, precision: ByRow = 1.0
    ) -> Floats:
        # At a small shape a draw can underflow to zero, which the family cannot take.
        scale = np.exp(np.minimum(eta, _LARGEST_LOG)) / precision
        return np.maximum(rng.gamma(sizes * precision, scale), 1e-300)

    def distribution(self, y: Floats, trials: Floats, eta: Floats, precision: ByRow) -> Floats:
        return gammainc(precision, precision * np.exp(np.minimum(np.log(y) - eta, _LARGEST_LOG)))

    def threshold(self, y: Floats, trials: Floats, precision: ByRow) -> Threshold:
        """log(shape·y), less the log of a Gamma(shape) variable."""
        logs = np.log(y)
        return Threshold(
            logs + np.log(precision) - digamma(precision),
            np.full(y.shape, polygamma(1, precision)),
            lambda t: precision * (logs - t - np.exp(np.minimum(logs - t, 600.0))),
        )

    def upper_bound(self, eta: Floats, trials: Floats, tail: float, precision: ByRow) -> Floats:
        return np.exp(eta) * gammainccinv(precision, tail) / precision
