"""A proportion strictly between 0 and 1, of variance μ(1 − μ)/(1 + precision); the logit link."""

import math
from typing import Any

import numpy as np
from scipy.special import betainc, betaincinv, digamma, expit, gammaln, polygamma, rel_entr

from skmixed.compiled import simd
from skmixed.compiled.decorators import row_step
from skmixed.compiled.special import log_gamma
from skmixed.core.typing import ByRow, Floats
from skmixed.families.family import Family, RowTerms, Threshold
from skmixed.families.links.logit import LOGIT, softplus_and_chances

_LARGEST_LOGIT = 150.0  # leaves room for the square of 1/μ


class Beta(Family):
    name = "beta"
    link = LOGIT
    discrete = False
    positive = True
    additive = False
    precision_name = "precision"
    largest_precision = 1e7

    @staticmethod
    @row_step
    def row_terms(y: float, size: float, eta: float, first: float, second: float) -> RowTerms:
        _, mean, rest = softplus_and_chances(min(max(eta, -_LARGEST_LOGIT), _LARGEST_LOGIT))
        precision, logit = math.exp(first), simd.log(y / (1.0 - y))
        a, b = mean * precision, rest * precision
        of_a, of_b, rate = log_gamma(a), log_gamma(b), a * rest  # the last is da/dη
        score = rate * (logit - of_a[1] + of_b[1])
        weight = rate * rate * (of_a[2] + of_b[2]) - score * (rest - mean)
        slope = a * (logit - of_a[1]) - b * of_b[1]
        return a * logit - of_a[0] - of_b[0], score, weight, slope, 0.0

    def constants(self, y: Floats, trials: Floats) -> Floats:
        return -np.log(y) - np.log1p(-y)

    def normalizers(self, y: Floats, precision: Any) -> tuple[Floats, Floats]:
        own = precision * np.log1p(-y)
        return gammaln(precision) + own, precision * digamma(precision) + own

    def starting_precision(self, y: Floats, mean: Floats) -> float:
        ratio = np.sum(mean * (1 - mean)) / max(np.sum((y - mean) ** 2), 1e-6 * len(y))
        return float(max(1.5 * ratio - 1, 0.5))  # the effects will take a share

    def check(self, y: Floats, trials: Floats, trials_col: object) -> None:
        if n_outside := int(((y < 0) | (y > 1)).sum()):
            raise ValueError(
                f"y has {n_outside} value(s) below 0 or above 1, but family='beta' models "
                "proportions. Divide a percentage by 100, as in I(y / 100) ~."
            )
        if n_ends := int(((y == 0) | (y == 1)).sum()):
            raise ValueError(
                f"y has {n_ends} value(s) of exactly 0 or 1, which family='beta' cannot take. For "
                "zeros, set zero_formula='1' in MixedGLM, and for ones do so with 1 - y. For "
                "successes out of trials, use family='binomial'. If the ends come from rounding, "
                "move y inside, to (y * (n - 1) + 0.5) / n for n rows."
            )

    def deviances(self, y: Floats, trials: Floats, mean: Floats, precision: ByRow) -> Floats:
        """The binomial's, which the true mean minimises. The beta's own it does not."""
        return 2 * (rel_entr(y, mean) + rel_entr(1 - y, 1 - mean))

    def empirical_link(self, y: Floats, trials: Floats) -> Floats:
        return LOGIT.forward(y)

    def draw(
        self, eta: Floats, sizes: Floats, rng: np.random.Generator, precision: ByRow = 1.0
    ) -> Floats:
        return np.clip(rng.beta(*_shapes(eta, precision)), 1e-300, 1 - 1e-16)

    def bounds(self, trials: Floats) -> tuple[ByRow, ByRow]:
        return 0.0, 1.0

    def distribution(self, y: Floats, trials: Floats, eta: Floats, precision: ByRow) -> Floats:
        return betainc(*_shapes(eta, precision), y)

    def threshold(self, y: Floats, trials: Floats, precision: ByRow) -> Threshold:
        """Far below 1/precision, the distribution function is about y^(μ·precision)."""
        a, b = (
            part * precision + 1 / np.maximum(-np.log(part * precision), 1) for part in (y, 1 - y)
        )
        variance = polygamma(1, np.maximum(a, 1)) + polygamma(1, np.maximum(b, 1))
        return self._threshold_near(np.log(a / b), variance, y, trials, precision)

    def upper_bound(self, eta: Floats, trials: Floats, tail: ByRow, precision: ByRow) -> Floats:
        return betaincinv(*_shapes(eta, precision), 1 - tail)


def _shapes(eta: Floats, precision: ByRow) -> tuple[Floats, Floats]:
    eta = np.clip(eta, -_LARGEST_LOGIT, _LARGEST_LOGIT)
    return expit(eta) * precision, expit(-eta) * precision
