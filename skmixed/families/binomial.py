"""Successes in a known number of trials, with the logit link."""

from typing import Any

import numpy as np
from scipy.special import betainc, digamma, expit, gammaln, polygamma, xlogy

from skmixed.compiled.decorators import row_step
from skmixed.core.typing import ByRow, Floats
from skmixed.families.family import Family, RowTerms, Threshold
from skmixed.families.links.logit import LOGIT, softplus_and_chances


class Binomial(Family):
    name = "binomial"
    link = LOGIT
    has_trials = True
    overdispersion_remedy = (
        "Give each row an effect of its own: number the rows in a column, and add the term "
        "(1 | row) in MixedGLM."
    )

    @staticmethod
    @row_step
    def row_terms(y: float, size: float, eta: float, first: float, second: float) -> RowTerms:
        softplus, chance, rest = softplus_and_chances(eta)
        return y * eta - size * softplus, y - size * chance, size * chance * rest, 0.0, 0.0

    def weight_growth(self, eta: Floats, precision: ByRow) -> ByRow:
        return -np.tanh(eta / 2)

    def constants(self, y: Floats, trials: Floats) -> Floats:
        if trials.max(initial=0) <= 1:
            return np.zeros_like(y)
        return gammaln(trials + 1) - gammaln(trials - y + 1) - gammaln(y + 1)

    def check(self, y: Floats, trials: Floats, trials_col: object) -> None:
        super().check(y, trials, trials_col)
        if n_fractions := int((y != np.round(y)).sum()):
            raise ValueError(
                f"y has {n_fractions} value(s) that are not whole. A binomial y holds the number "
                "of successes, not a proportion: multiply by the trials, and name them in "
                "trials_col, or write cbind(successes, failures) ~ in a formula."
            )
        if n_above := int((y > trials).sum()):
            limit = "1, and trials_col is not set" if trials_col is None else repr(trials_col)
            raise ValueError(
                f"y has {n_above} value(s) above {limit}. Successes cannot exceed trials: give y "
                "as 0 and 1, or name the column with the total number of trials in trials_col."
            )

    def at_limit(self, y: Floats, sizes: Floats) -> bool:
        return not y.any() or bool((y == sizes).all())

    def deviances(self, y: Floats, trials: Floats, mean: Floats, precision: ByRow) -> Floats:
        failures = xlogy(trials - y, trials - y) - xlogy(trials - y, trials - mean)
        return 2 * (xlogy(y, y) - xlogy(y, mean) + failures)

    def empirical_link(self, y: Floats, trials: Floats) -> Floats:
        return np.log((y + 0.5) / (trials - y + 0.5))

    def draw(
        self, eta: Floats, sizes: Floats, rng: np.random.Generator, precision: ByRow = 1.0
    ) -> Floats:
        return rng.binomial(sizes.astype(np.int64), expit(eta)).astype(float)

    def distribution(self, y: Floats, trials: Floats, eta: Floats, precision: ByRow) -> Floats:
        return logit_beta_survival(y + 1, np.maximum(trials - y, 1), eta)

    def threshold(self, y: Floats, trials: Floats, precision: ByRow) -> Threshold:
        return logit_beta(y + 1, np.maximum(trials - y, 1))

    def upper_bound(self, eta: Floats, trials: Floats, tail: ByRow, precision: ByRow) -> Floats:
        return np.array(trials)


def logit_beta(a: Floats, b: Any, shift: ByRow = 0.0) -> Threshold:
    """`shift` plus the logit of a Beta(a, b) variable."""

    def log_density(t: Floats) -> Floats:
        return -a * np.logaddexp(0, shift - t) - b * np.logaddexp(0, t - shift)

    variance = polygamma(1, a) + polygamma(1, b)
    return Threshold(shift + digamma(a) - digamma(b), variance, log_density)


def logit_beta_survival(a: Floats, b: Any, t: Floats) -> Floats:
    """From the smaller of p and 1 − p, which keeps its digits however large a and b are."""
    high = t > 0
    tail = betainc(np.where(high, b, a), np.where(high, a, b), expit(-np.abs(t)))
    return np.where(high, tail, 1 - tail)
