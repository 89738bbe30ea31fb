"""Each family against SciPy's distribution, and its derivatives against differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

from skmixed.families import FAMILIES, fill_terms, fill_weights
from skmixed.prediction.counts import LinkTable, response_quantiles

SCIPY = {
    "poisson": lambda eta, trials, shape: stats.poisson(np.exp(eta)),
    "binomial": lambda eta, trials, shape: stats.binom(np.int64(trials), expit(eta)),
    "gaussian": lambda eta, trials, shape: stats.norm(eta, shape**-0.5),
    "gamma": lambda eta, trials, shape: stats.gamma(shape, scale=np.exp(eta) / shape),
    "negative_binomial": lambda eta, trials, shape: stats.nbinom(shape, expit(np.log(shape) - eta)),
}
every_family = pytest.mark.parametrize("family", FAMILIES.values(), ids=FAMILIES)


def rows_of(family, precision):
    rng = np.random.default_rng(0)
    eta, trials = rng.normal(1, 2, 40), rng.integers(1, 30, 40) ** family.has_trials * 1.0
    return family.draw(eta + rng.normal(size=40), trials, rng, precision), trials, eta


def slope(function, step=1e-4):
    return (function(step) - function(-step)) / (2 * step)


@every_family
@pytest.mark.parametrize("precision", [0.3, 5.0, 3000.0])
def test_the_likelihood_and_its_derivatives(family, precision):
    y, trials, eta = rows_of(family, precision)
    exact = SCIPY[family.name](eta, trials, precision)
    expected = exact.logpmf(y) if family.discrete else exact.logpdf(y)
    assert_allclose(family.log_likelihoods(y, trials, eta, precision), expected, 1e-9, 1e-9)

    terms = family.terms(y, trials, eta, precision)
    found = [terms[1], -terms[2], family.weight_slopes(y, trials, *terms[1:], precision)]
    assert_allclose(found, slope(lambda h: family.terms(y, trials, eta + h, precision)), 1e-5, 1e-6)

    through_codes = np.empty_like(terms)
    fill_terms(family.code, precision, y, trials, eta, through_codes[0], through_codes[1])
    fill_weights(family.code, precision, y, trials, through_codes[1], through_codes[2])
    assert_allclose(through_codes, terms, 1e-12, 1e-12)

    def at(h):
        given = y, trials, eta, precision * np.exp(h)
        return np.vstack([family.log_likelihoods(*given), family.terms(*given)[1:]])

    if family.precision_name:
        assert_allclose(family.precision_slopes(y, trials, eta, precision), slope(at), 1e-5, 1e-6)


@every_family
def test_a_deviance_is_twice_the_loss_of_likelihood(family):
    (y, trials, eta), precision = rows_of(family, 2.5), 2.5
    first, second = (
        family.deviances(y, trials, trials * family.link.inverse(eta + h), precision)
        for h in (0, 0.7)
    )
    gain = np.subtract(*(family.log_likelihoods(y, trials, eta + h, precision) for h in (0, 0.7)))
    assert_allclose((second - first) * (1 if family.discrete else precision), 2 * gain, 1e-7, 1e-9)
    assert_allclose(family.deviances(y, trials, y, precision), 0, atol=1e-9)


@every_family
def test_draws_follow_the_distribution(family):
    trials, n = np.array([20.0 if family.has_trials else 1.0]), 20_000
    y = family.draw(np.full(n, 1.2), trials, np.random.default_rng(0), 2.5)
    exact = SCIPY[family.name](1.2, trials[0], 2.5)
    points = exact.ppf([0.1, 0.5, 0.9])
    assert_allclose((y[:, None] <= points).mean(axis=0), exact.cdf(points), atol=2 / np.sqrt(n))


def test_an_infinite_shape_is_the_poisson():
    y, trials, eta = rows_of(poisson := FAMILIES["poisson"], 1.0)
    found = FAMILIES["negative_binomial"].log_likelihoods(y, trials, eta, 1e13)
    assert_allclose(found, poisson.log_likelihoods(y, trials, eta), atol=1e-6)


@pytest.mark.parametrize("name", ["negative_binomial", "gamma"])
@pytest.mark.parametrize("shape", [0.4, 3.0, 500.0])
@pytest.mark.parametrize("std", [0.0, 0.3, 1.5])
def test_quantiles_about_a_normal_link(name, shape, std):
    z, family = np.linspace(-7, 7, 2801), FAMILIES[name]
    exact, table = SCIPY[name](3 + std * z, 1, shape), LinkTable.normal(np.r_[3.0], np.r_[std**2])
    for level in (0.05, 0.5, 0.99):
        (y,) = response_quantiles(family, shape, level, np.ones(1), table)
        below, upto = (
            np.average(exact.cdf(value), weights=stats.norm.pdf(z))
            for value in (y - family.discrete, y)
        )
        assert below - 1e-4 < level < upto + 1e-4
