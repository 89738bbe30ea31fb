"""Each family and link against SciPy's distribution, and its derivatives against differences."""

from dataclasses import replace

import numpy as np
import pytest
from chance import assert_share
from laws import Law, observation_model
from numpy.testing import assert_allclose
from scipy import integrate, stats

from skmixed.families import FAMILIES, compound
from skmixed.families.observation import links_of
from skmixed.latent.observations import Densities, Observations
from skmixed.prediction.counts import LinkTable, response_cdf, response_quantiles

PLAIN = {
    f"{name}-{link}": observation_model(name, link, precision=2.5)
    for name, family in FAMILIES.items()
    for link in links_of(family)
}
MODELS = PLAIN | {
    f"{name}-zeros": replace(model, zero=-0.8)
    for name, model in PLAIN.items()
    if not (model.family.linear or model.family.ordered or "cloglog" in name)
}
every_link = pytest.mark.parametrize("model", PLAIN.values(), ids=PLAIN)
every_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


def links(model, low, high, n, rng):
    """Where SciPy's chances keep their digits, and a mean is positive."""
    if model.in_units and model.family.positive:
        return np.exp(rng.uniform(low, high, n))
    narrow = model.link_name in ("probit", "cloglog") or model.family.name in ("beta", "tweedie")
    return rng.uniform(low, high, n) / (3.5 if narrow else 1)


def rows_of(model, n=40):
    rng = np.random.default_rng(0)
    eta, trials = links(model, -4, 5, n, rng), rng.integers(1, 30, n) ** model.family.has_trials
    y = model.draw(eta * rng.uniform(0.8, 1.2, n), 1.0 * trials, rng)
    return np.clip(y, 0, 1 - 1e-9) if model.family.name == "beta" else y, 1.0 * trials, eta


def slope(function, step=1e-5):
    return (function(step) - function(-step)) / (2 * step)


@every_model
@pytest.mark.parametrize("precision", [0.6, 5.0, 3000.0, "by row"])
def test_the_likelihood_and_its_derivatives(model, precision):
    precision = np.geomspace(0.6, 3000, 40) if precision == "by row" else precision
    model = replace(model, precision=precision) if model.family.precision_name else model
    y, trials, eta = rows_of(model)
    exact = Law(model, eta, trials, 15_000).log_density(y)
    assert_allclose(model.log_likelihoods(y, trials, eta), exact, 1e-8, 1e-8)

    _, scores, weights = model.terms(y, trials, eta)
    found = [scores, -weights, model.weight_slopes(y, trials, eta, weights)]
    units = np.minimum(eta, 1) if model.in_units and model.family.positive else 1  # of a step
    expected = slope(lambda h: model.terms(y, trials, eta + h * units)) / units
    assert_allclose(found, expected, 1e-4, 1e-4)


@every_model
@pytest.mark.parametrize("sides", [False, True])
def test_the_score_in_the_models_own_parameters(model, sides):
    """Dispersion, zeros, power and thresholds, with frequency weights."""
    y, trials, eta = rows_of(model)
    side = np.c_[np.linspace(-0.2, 0.2, len(y)), np.ones(len(y)), np.cos(np.arange(len(y)))]
    dispersion = side if sides and model.family.precision_name else None
    weights, zero = 1.0 + np.arange(len(y)) % 3, None if model.zero is None else side
    given = Observations(model, y, trials, weights, dispersion, zero)
    alpha = np.resize([-0.3, 0.2, 0.4], given.n_parameters)

    def value(alpha):
        own = Densities(given, alpha).model
        return weights @ Law(own, eta, trials, 400).log_density(y)

    densities = Densities(given, alpha)
    assert densities.constant + densities.terms(eta)[0].sum() == pytest.approx(value(alpha))
    slopes = [slope(lambda h, axis=axis: value(alpha + h * axis)) for axis in np.eye(len(alpha))]
    assert_allclose(densities.score(densities.slopes(eta)[0]), slopes, 1e-5, 1e-5)


@every_model
def test_the_density_adds_up_to_one_and_draws_follow_it(model):
    family, n = model.family, 50_000
    trials = np.array([20.0 if family.has_trials else 1.0])

    def density(y):
        y = np.atleast_1d(y) * 1.0
        return np.exp(model.log_likelihoods(y, trials, np.full(len(y), 0.4)))

    def total(upto):
        if family.discrete:
            support = np.array(family.classes or np.arange(200))
            return density(support[support <= min(upto, family.bounds(trials[0])[1])]).sum()
        lowest, highest = (-12, 12) if family.linear else family.bounds(trials)
        atom = density(0.0)[0] if model.zero is not None or family.name == "tweedie" else 0.0
        return atom + integrate.quad(lambda y: density(y)[0], lowest, min(upto, highest))[0]

    assert total(np.inf) == pytest.approx(1, abs=1e-6)
    y = model.draw(np.full(n, 0.4), trials, np.random.default_rng(0))
    points = np.quantile(model.draw(np.full(999, 0.4), trials, np.random.default_rng(1)), 0.4)
    points = np.array([points, 1.2 * points + 0.01])
    chances = [total(point) for point in points]
    assert_share((y[:, None] <= points).mean(axis=0), n, chances)
    certain = LinkTable.normal(np.full(2, 0.4), np.zeros(2))
    assert_allclose(response_cdf(model, points, np.repeat(trials, 2), certain), chances, atol=1e-6)


@pytest.mark.parametrize(
    "name", [name for name in PLAIN if not name.startswith(("beta", "ordinal"))]
)
def test_a_deviance_is_twice_the_loss_of_likelihood(name):
    (y, trials, eta), family = rows_of(model := PLAIN[name]), PLAIN[name].family
    first, second = (
        family.deviances(y, trials, trials * model.link.inverse(eta + h), 2.5) for h in (0, 0.7)
    )
    gain = np.subtract(*(model.log_likelihoods(y, trials, eta + h) for h in (0, 0.7)))
    assert_allclose((second - first) * (1 if family.discrete else 2.5), 2 * gain, 1e-7, 1e-7)
    assert_allclose(family.deviances(y, trials, y + 1e-300, 2.5), 0, atol=1e-9)


@every_link
@pytest.mark.parametrize("std", [0.0, 0.5, 2.0])
def test_a_link_averages_its_rate_and_goes_back_from_the_own_scale(model, std):
    z = np.linspace(-12, 12, 48_001)
    rates = Law(model, 0.3 + std * z).mean()
    rates = np.maximum(rates, 0) if model.family.positive else rates
    mean, spread = model.link.moments(np.r_[0.3], np.r_[std**2])
    moments = [np.average(rates**power, weights=stats.norm.pdf(z)) for power in (1, 2)]
    assert_allclose([mean[0], mean[0] ** 2 + spread[0] ** 2], moments, rtol=1e-6)
    eta = np.linspace(0.1 if model.in_units else -20, 3, 25)
    assert_allclose(model.from_own(model.to_own(eta)), eta, atol=1e-9)


def test_an_infinite_shape_is_the_poisson():
    rows = rows_of(poisson := MODELS["poisson-log"])
    found = observation_model("negative_binomial", precision=1e13).log_likelihoods(*rows)
    assert_allclose(found, poisson.log_likelihoods(*rows), atol=1e-6)


@pytest.mark.parametrize("power", [1.02, 1.3, 1.7, 1.98])
@pytest.mark.parametrize("precision", [0.05, 1.0, 30.0])
def test_tweedies_series_from_nearly_poisson_to_nearly_gamma(power, precision):
    model = observation_model("tweedie", precision=precision)
    model = replace(model, family=replace(model.family, extras=(power,)))
    eta, ones = np.linspace(-2, 2, 30), np.ones(30)
    y, exact = model.draw(eta, ones, np.random.default_rng(0)), Law(model, eta, ones, 4000)
    assert_allclose(model.log_likelihoods(y, ones, eta), exact.log_density(y), 1e-8, 1e-8)
    assert_allclose(compound.distribution(y, np.exp(eta), precision, power), exact.cdf(y), 0, 2e-4)


@pytest.mark.parametrize("name", [name for name in MODELS if name != "gaussian-identity"])
@pytest.mark.parametrize("shape", [0.4, 3.0, 60.0])
@pytest.mark.parametrize("std", [0.0, 0.3, 1.5])
def test_quantiles_about_a_normal_link(name, shape, std):
    z, model = np.linspace(-6, 6, 601), replace(MODELS[name], precision=shape)
    family, trials = model.family, np.ceil(10 * shape) ** model.family.has_trials
    center = {"identity": 12.0, "log": 1.0}.get(model.link.name, -0.5)
    if family.name == "tweedie" or (family.name == "beta" and model.other_link):
        std /= 2  # SciPy's sum would be too long, or its rate round to 1
    exact = Law(model, center + std * z, trials, 700)
    table = LinkTable.normal(np.r_[center], np.r_[std**2])
    for level in (0.05, 0.5, 0.99):
        (y,) = response_quantiles(model, level, np.r_[trials], table)
        gap = 1e-9 * max(abs(y), 1e-30)
        below, upto = (np.average(exact.cdf(y + h), weights=stats.norm.pdf(z)) for h in (-gap, gap))
        assert below - 5e-4 < level < upto + 5e-4
