"""Counts of variance μ + μ²/shape, with the log link. An infinite shape is the Poisson."""

import math
from typing import Any

import numpy as np
from scipy.special import digamma, gammainccinv, gammaln, xlog1py, xlogy

from skmixed.compiled.decorators import row_step
from skmixed.core.typing import ByRow, Floats
from skmixed.families.binomial import logit_beta, logit_beta_survival
from skmixed.families.family import LARGEST_LOG_COUNT, Family, RowTerms, Threshold
from skmixed.families.links.log import LOG
from skmixed.families.links.logit import softplus_and_chances

_LEAST_DISPERSION = 1e-10
_STIRLING_FROM = 1e3  # past this shape, a difference of log-gammas loses more than the series


class NegativeBinomial(Family):
    """In η − log shape, the likelihood is that of y successes in y + shape trials."""

    name = "negative_binomial"
    link = LOG
    precision_name = "shape"
    signed_scale = True

    @staticmethod
    @row_step
    def row_terms(y: float, size: float, eta: float, first: float, second: float) -> RowTerms:
        softplus, chance, rest = softplus_and_chances(eta - first)
        failures = math.exp(first) * size
        total = y + failures
        score = y * rest - failures * chance  # y − total·chance would cancel for a large y
        slope = total * chance - failures * softplus
        return y * eta - total * softplus, score, total * chance * rest, slope, 0.0

    def weight_growth(self, eta: Floats, precision: ByRow) -> ByRow:
        return -np.tanh((eta - np.log(precision)) / 2)

    def constants(self, y: Floats, trials: Floats) -> Floats:
        return -gammaln(y + 1)

    def normalizers(self, y: Floats, precision: Any) -> tuple[Floats, Floats]:
        """log Γ(y + shape) − log Γ(shape) − y log shape."""
        total, logs, large = y + precision, np.log1p(y / precision), precision > _STIRLING_FROM
        tail = y / (12 * precision) / total
        value = np.where(
            large,
            (total - 0.5) * logs - y - tail,
            gammaln(total) - gammaln(precision) - y * np.log(precision),
        )
        slope = np.where(
            large,
            precision * logs + y / (2 * total) + tail * (1 + precision / total),
            precision * (digamma(total) - digamma(precision)),
        )
        return value, slope - y

    def precision_at(self, scale: Any) -> tuple[Any, Any]:
        precision = 1 / (scale**2 + _LEAST_DISPERSION)
        return precision, -2 * scale * precision

    def scale_at(self, precision: float) -> float:
        return float(precision**-0.5)

    def starting_precision(self, y: Floats, mean: Floats) -> float:
        excess = np.sum(((y - mean) ** 2 - mean) / (1 + mean)) / np.sum(mean**2 / (1 + mean))
        return float(1 / np.clip(excess / 2, 0.05, 4.0))  # the effects will take a share

    def deviances(self, y: Floats, trials: Floats, mean: Floats, precision: ByRow) -> Floats:
        excess = xlog1py(y + precision, (y - mean) / (mean + precision))
        return 2 * (xlogy(y, y) - xlogy(y, mean) - excess)

    def empirical_link(self, y: Floats, trials: Floats) -> Floats:
        return np.log(y + 0.5)

    def draw(
        self, eta: Floats, sizes: Floats, rng: np.random.Generator, precision: ByRow = 1.0
    ) -> Floats:
        mean = rng.gamma(sizes * precision, np.exp(np.minimum(eta, LARGEST_LOG_COUNT)) / precision)
        return rng.poisson(np.minimum(mean, np.exp(LARGEST_LOG_COUNT))).astype(float)

    def distribution(self, y: Floats, trials: Floats, eta: Floats, precision: ByRow) -> Floats:
        return logit_beta_survival(y + 1, precision, eta - np.log(precision))

    def threshold(self, y: Floats, trials: Floats, precision: ByRow) -> Threshold:
        return logit_beta(y + 1, precision, np.log(precision))

    def upper_bound(self, eta: Floats, trials: Floats, tail: ByRow, precision: ByRow) -> Floats:
        """Half the tail for the gamma variable, and half for the Poisson count about it."""
        mean = np.exp(eta) * gammainccinv(precision, tail / 2) / precision
        surprise = -np.log(tail / 2)
        return mean + np.sqrt(2 * surprise * mean) + surprise
