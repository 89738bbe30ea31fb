"""Each family and link against SciPy's distribution, and its derivatives against differences."""

import numpy as np
import pytest
from chance import assert_share
from numpy.testing import assert_allclose
from scipy import integrate, stats
from skmixed.families.dispatch import fill_terms, fill_weights

from skmixed.families import FAMILIES, Family
from skmixed.families.observation import ObservationModel, links_of
from skmixed.prediction.counts import LinkTable, response_quantiles

SCIPY = {
    "poisson": lambda rate, trials, shape: stats.poisson(rate),
    "binomial": lambda rate, trials, shape: stats.binom(np.int64(trials), rate),
    "gaussian": lambda rate, trials, shape: stats.norm(rate, shape**-0.5),
    "gamma": lambda rate, trials, shape: stats.gamma(shape, scale=rate / shape),
    "negative_binomial": lambda rate, trials, shape: stats.nbinom(shape, shape / (shape + rate)),
}
RATES = {
    "identity": lambda eta: eta,
    "log": np.exp,
    "logit": stats.logistic.cdf,
    "probit": stats.norm.cdf,
    "cloglog": stats.gumbel_l.cdf,
}
MODELS = {
    f"{name}-{link}": ObservationModel.named(name, link)
    for name, family in FAMILIES.items()
    for link in links_of(family)
}
every_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


def exact_law(model, eta, trials, precision):
    return SCIPY[model.family.name](RATES[model.link.name](eta), trials, precision)


def rows_of(model, precision):
    """Where SciPy's chances keep their digits."""
    rng, family = np.random.default_rng(0), model.family
    eta = rng.uniform(-4, 2 if model.other_link else 6, 40)
    trials = rng.integers(1, 30, 40) ** family.has_trials * 1.0
    moved = model.to_own(eta + rng.uniform(-1, 1, 40))
    return family.draw(moved, trials, rng, precision), trials, eta


def log_likelihoods(model, y, trials, eta, precision):
    return model.family.log_likelihoods(y, trials, model.to_own(eta), precision)


def slope(function, step=1e-4):
    return (function(step) - function(-step)) / (2 * step)


@every_model
@pytest.mark.parametrize(
    "precision", [0.3, 5.0, 3000.0, np.geomspace(0.3, 3000, 40)], ids=["0.3", "5", "3000", "by row"]
)
def test_the_likelihood_and_its_derivatives(model, precision):
    (y, trials, eta), family = rows_of(model, precision), model.family
    exact = exact_law(model, eta, trials, precision)
    expected = exact.logpmf(y) if family.discrete else exact.logpdf(y)
    assert_allclose(log_likelihoods(model, y, trials, eta, precision), expected, 1e-9, 1e-9)

    terms = model.terms(y, trials, eta, precision)
    found = [terms[1], -terms[2], model.weight_slopes(y, trials, eta, terms, precision)]
    assert_allclose(found, slope(lambda h: model.terms(y, trials, eta + h, precision)), 1e-5, 1e-5)
    by_code = np.empty_like(terms)
    fill_terms(model.code, precision, y, trials, eta, by_code[0], by_code[1])
    fill_weights(model.code, precision, y, trials, eta, by_code[1], by_code[2])
    assert_allclose(by_code, terms, 1e-10, 1e-10)

    def at(h):
        given = y, trials, eta, precision * np.exp(h)
        return np.vstack([log_likelihoods(model, *given), model.terms(*given)[1:]])

    if family.precision_name:
        assert_allclose(model.precision_slopes(y, trials, eta, precision), slope(at), 1e-5, 1e-5)


def test_the_default_derivatives_are_those_that_a_family_writes_out():
    model = MODELS["negative_binomial-log"]
    (y, trials, eta), family = rows_of(model, 2.5), model.family
    for name, given in {
        "weight_slopes": (y, trials, eta, family.terms(y, trials, eta, 2.5), 2.5),
        "precision_slopes": (y, trials, eta, 2.5),
    }.items():
        default = getattr(Family, name)(family, *given)
        assert_allclose(default, getattr(family, name)(*given), 1e-6, 1e-6)


@every_model
def test_a_deviance_is_twice_the_loss_of_likelihood(model):
    (y, trials, eta), precision, family = rows_of(model, 2.5), 2.5, model.family
    first, second = (
        family.deviances(y, trials, trials * model.link.inverse(eta + h), precision)
        for h in (0, 0.7)
    )
    gain = np.subtract(*(log_likelihoods(model, y, trials, eta + h, precision) for h in (0, 0.7)))
    assert_allclose((second - first) * (1 if family.discrete else precision), 2 * gain, 1e-7, 1e-7)
    assert_allclose(family.deviances(y, trials, y, precision), 0, atol=1e-9)


@every_model
def test_draws_follow_the_distribution(model):
    trials, n = np.array([20.0 if model.family.has_trials else 1.0]), 50_000
    y = model.family.draw(model.to_own(np.full(n, 0.7)), trials, np.random.default_rng(0), 2.5)
    exact = exact_law(model, 0.7, trials[0], 2.5)
    points = exact.ppf([0.1, 0.5, 0.9])
    assert_share((y[:, None] <= points).mean(axis=0), n, exact.cdf(points))


@every_model
@pytest.mark.parametrize("std", [0.0, 0.5, 2.0])
def test_a_link_averages_its_rate_and_goes_back_from_the_own_scale(model, std):
    def moment(power):
        rate = RATES[model.link.name]
        return integrate.quad(lambda z: rate(0.3 + std * z) ** power * stats.norm.pdf(z), -12, 12)[
            0
        ]

    mean, spread = model.link.moments(np.r_[0.3], np.r_[std**2])
    assert_allclose([mean[0], mean[0] ** 2 + spread[0] ** 2], [moment(1), moment(2)], rtol=1e-6)
    eta = np.linspace(-20, 4, 25)
    assert_allclose(model.from_own(model.to_own(eta)), eta, atol=1e-9)


def test_an_infinite_shape_is_the_poisson():
    y, trials, eta = rows_of(MODELS["poisson-log"], 1.0)
    found = FAMILIES["negative_binomial"].log_likelihoods(y, trials, eta, 1e13)
    assert_allclose(found, FAMILIES["poisson"].log_likelihoods(y, trials, eta), atol=1e-6)


@pytest.mark.parametrize(
    "name", ["negative_binomial-log", "gamma-log", "binomial-probit", "binomial-cloglog"]
)
@pytest.mark.parametrize("shape", [0.4, 3.0, 500.0])
@pytest.mark.parametrize("std", [0.0, 0.3, 1.5])
def test_quantiles_about_a_normal_link(name, shape, std):
    z, model = np.linspace(-7, 7, 2801), MODELS[name]
    center, trials = (-0.5, np.ceil(10 * shape)) if model.family.has_trials else (3.0, 1.0)
    exact = exact_law(model, center + std * z, trials, shape)
    table = LinkTable.normal(np.r_[center], np.r_[std**2])
    for level in (0.05, 0.5, 0.99):
        (y,) = response_quantiles(model, shape, level, np.r_[trials], table)
        below, upto = (
            np.average(exact.cdf(value), weights=stats.norm.pdf(z))
            for value in (y - model.family.discrete, y)
        )
        assert below - 1e-4 < level < upto + 1e-4
