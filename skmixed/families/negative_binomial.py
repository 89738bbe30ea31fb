"""Counts of variance μ + μ²/shape, with the log link. An infinite shape is the Poisson."""

from typing import Any

import numpy as np
from scipy.special import digamma, expit, gammainccinv, gammaln, xlog1py, xlogy

from skmixed.compiled.decorators import kernel, step
from skmixed.core.typing import Floats
from skmixed.families.binomial import logit_beta, logit_beta_survival
from skmixed.families.by_row import ByRow, of_row
from skmixed.families.family import LARGEST_LOG_COUNT, Family, Threshold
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
    @kernel
    def fill_terms(
        precision: ByRow, y: Floats, sizes: Floats, eta: Floats, values: Floats, scores: Floats
    ) -> None:
        shift = np.log(precision)
        for i in range(len(eta)):
            softplus, chance, rest = softplus_and_chances(eta[i] - of_row(shift, i))
            failures = of_row(precision, i) * sizes[i]
            values[i] = y[i] * eta[i] - (y[i] + failures) * softplus
            scores[i] = (
                y[i] * rest - failures * chance
            )  # y − total·chance would cancel for a large y

    @staticmethod
    @step
    def weight(precision: Any, y: Any, size: Any, eta: Any, score: Any) -> Any:
        failures = precision * size
        return np.maximum((y - score) * (failures + score), 0.0) / (y + failures + 1e-300)

    def weight_slopes(
        self, y: Floats, sizes: Floats, eta: Floats, terms: Floats, precision: ByRow = 1.0
    ) -> Floats:
        return terms[2] * (1 - 2 * (y - terms[1]) / (y + precision * sizes + 1e-300))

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

    def value_slopes(
        self, y: Floats, sizes: Floats, eta: Floats, terms: Floats, precision: ByRow
    ) -> Floats:
        failures = precision * sizes
        return y - terms[1] - failures / (y + failures + 1e-300) * (y * eta - terms[0])

    def precision_slopes(self, y: Floats, trials: Floats, eta: Floats, precision: ByRow) -> Floats:
        slopes = self.terms(y, trials, eta, precision)
        slopes[0] = self.value_slopes(y, trials, eta, slopes, precision)
        slopes[0] += self.normalizers(y, precision)[1]
        chance, (_, scores, weights) = expit(eta - np.log(precision)), slopes
        slopes[2] = precision * trials * chance * (1 - chance) - weights * (1 - 2 * chance)
        slopes[1] = chance * scores
        return slopes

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

    def upper_bound(self, eta: Floats, trials: Floats, tail: float, precision: ByRow) -> Floats:
        """Half the tail for the gamma variable, and half for the Poisson count about it."""
        mean = np.exp(eta) * gammainccinv(precision, tail / 2) / precision
        surprise = -np.log(tail / 2)
        return mean + np.sqrt(2 * surprise * mean) + surprise
