"""Errors, intervals and tests for combinations of the coefficients, by each model's own means."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtr, stdtrit

from skmixed.core.arguments import check_size
from skmixed.core.typing import Floats
from skmixed.results.hypotheses import satterthwaite
from skmixed.results.marginal.tukey import NORMAL_FREEDOM, tukey_bound, tukey_p
from skmixed.results.posterior import Posterior
from skmixed.results.records import POSTERIOR, Fit


class Inferred(NamedTuple):
    std_error: Floats
    df: Floats
    lower: Floats
    upper: Floats
    p_value: Floats


class Uncertainty:
    """Of a fit's parameters. A row of `gradients` has the derivatives of one estimate in them, or
    in the first of them, θ."""

    def __init__(self, fit: Fit, covariance: Floats, posterior: Posterior | None) -> None:
        self.covariance, self.estimates, self.draws = covariance, fit.estimates, None
        self.n_coefficients = len(fit.schema.basis.center)
        if posterior and fit.estimates.powers[0] == POSTERIOR:
            drawn = np.dstack([posterior["intercept"], posterior["coef"]])
            drawn = drawn.reshape(-1, self.n_coefficients)
            self.draws = fit.schema.basis.from_user((drawn - drawn.mean(axis=0)).T)

    def of(self, values: Floats, gradients: Floats, alpha: float, adjust: str) -> Inferred:
        """For one family of estimates. Holm's method has no intervals, and takes Bonferroni's."""
        n = len(values)
        tukey, stepwise = adjust == "tukey" and n > 1, adjust in ("holm", "bonferroni")
        alpha /= n if stepwise else 1
        if np.isnan(self.estimates.std_errors[: self.n_coefficients]).all():  # a point estimate
            return Inferred(*np.full((5, n), np.nan))
        infer = self._by_student if self.draws is None else self._by_draws
        found = infer(values, gradients, alpha, tukey)
        if adjust == "holm":
            return found._replace(p_value=_holm(found.p_value))
        return found._replace(p_value=np.minimum(n * found.p_value, 1.0)) if stepwise else found

    def _freedom(self, gradients: Floats) -> Floats:
        estimates = self.estimates
        if (errors := estimates.covariance_errors) is None:
            own = np.atleast_1d(estimates.degrees_of_freedom)[: self.n_coefficients]
            return np.full(len(gradients), own.min())
        k = errors.shape[1]
        found = satterthwaite(gradients[:, :k], self.covariance[:k, :k], errors)
        return np.maximum(found, estimates.least_freedom)

    def _by_student(self, values: Floats, gradients: Floats, alpha: float, tukey: bool) -> Inferred:
        covariance = self.covariance[: gradients.shape[1], : gradients.shape[1]]
        errors = np.sqrt(np.maximum(np.sum(gradients @ covariance * gradients, axis=1), 0.0))
        freedom, t = self._freedom(gradients), _ratios(values, errors)
        finite = np.minimum(freedom, NORMAL_FREEDOM)
        if tukey:
            n_means = (1 + np.sqrt(1 + 8 * len(values))) / 2  # that have so many pairs
            bound, p_values = tukey_bound(alpha, n_means, finite), tukey_p(t, n_means, finite)
        else:
            bound, p_values = -stdtrit(finite, alpha / 2), 2 * stdtr(finite, -np.abs(t))
        return Inferred(errors, freedom, values - bound * errors, values + bound * errors, p_values)

    def _by_draws(self, values: Floats, gradients: Floats, alpha: float, tukey: bool) -> Inferred:
        """Tukey's method is here the posterior of the family's largest standardised deviation."""
        assert self.draws is not None
        n_draws = self.draws.shape[1]
        check_size("The draws of the estimates", len(values) * n_draws, "Ask for fewer levels.")
        deviations = gradients @ self.draws
        errors = deviations.std(axis=1, ddof=1)
        if tukey:
            largest = np.abs(deviations / np.where(errors > 0, errors, 1.0)[:, None]).max(axis=0)
            margins = np.quantile(largest, 1 - alpha) * np.array([-errors, errors])
            beyond = n_draws - np.searchsorted(np.sort(largest), np.abs(_ratios(values, errors)))
        else:
            margins = np.quantile(deviations, [alpha / 2, 1 - alpha / 2], axis=1)
            above = np.sum(deviations > -values[:, None], axis=1)
            beyond = 2 * np.minimum(above, n_draws - above)
        p_values = np.where(errors > 0, (beyond + 1) / (n_draws + 1), np.nan)
        lower, upper = values + margins
        return Inferred(errors, np.full(len(values), np.inf), lower, upper, p_values)


def _ratios(values: Floats, errors: Floats) -> Floats:
    """NaN where the model's form makes the estimate zero, as for the slopes of parallel lines."""
    return values / np.where(errors > 0, errors, np.nan)


def _holm(p_values: Floats) -> Floats:
    order, adjusted = np.argsort(p_values), np.empty(len(p_values))
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1.0)
