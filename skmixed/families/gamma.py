"""A positive response of variance μ²/shape, with the log link."""

import math
from typing import Any

import numpy as np
from scipy.special import digamma, gammainc, gammainccinv, gammaln, polygamma

from skmixed.compiled import simd
from skmixed.compiled.decorators import row_step
from skmixed.core.typing import ByRow, Floats
from skmixed.families.family import Family, RowTerms, Threshold
from skmixed.families.links.log import LOG

_LARGEST_LOG = 600.0  # of a mean or a ratio, which leaves room to multiply by the shape


class Gamma(Family):
    name = "gamma"
    link = LOG
    discrete = False
    precision_name = "shape"
    positive = True
    largest_precision = 1e7

    @staticmethod
    @row_step
    def row_terms(y: float, size: float, eta: float, first: float, second: float) -> RowTerms:
        shape, ratio = math.exp(first), y * simd.exp(min(-eta, 300.0))
        value = -shape * (ratio + size * eta)
        return value, shape * (ratio - size), shape * ratio, value, 0.0

    def weight_growth(self, eta: Floats, precision: ByRow) -> ByRow:
        return -1.0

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
                "positive amounts. For zeros beside them, set zero_formula='1' in MixedGLM or use "
                "family='tweedie'; for counts, use 'negative_binomial'."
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

    def upper_bound(self, eta: Floats, trials: Floats, tail: ByRow, precision: ByRow) -> Floats:
        return np.exp(eta) * gammainccinv(precision, tail) / precision
