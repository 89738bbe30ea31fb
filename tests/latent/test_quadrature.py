"""Quadrature under every observation model, against sums over a grid of the effects."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from laws import Law, observation_model
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.special import logsumexp, softmax
from seed_shift import FixedData
from support import quietly

from skmixed import MixedGLM
from skmixed.families import FAMILIES
from skmixed.latent.cells import make_cells
from skmixed.latent.integrators.quadrature import grouped
from skmixed.latent.observations import Densities, Observations

# The family, its link, and which side formulas there are.
MODELS = [
    *((name, None, "") for name in FAMILIES),
    ("ordinal", "probit", ""),
    ("beta", "cloglog", "dispersion"),
    ("gaussian", "log", "dispersion"),
    ("gamma", "identity", ""),
    ("poisson", None, "zero"),
    ("binomial", None, "zero"),
    ("negative_binomial", None, "zero dispersion"),
    ("gamma", None, "zero"),
    ("tweedie", None, "dispersion"),
]
every_model = pytest.mark.parametrize(("family", "link", "sides"), MODELS)


def simulate(family, link, sides, groups):
    """One table, as the tolerances are those of a grid, and not of chance."""
    rng, n = np.random.default_rng(FixedData(0)), len(groups)
    x, trials = rng.uniform(-1.5, 1.5, n), np.full(n, 9.0 if family == "binomial" else 1.0)
    level = 8.0 if link == "identity" else -0.6 if link == "cloglog" else 0.6
    model = observation_model(
        family,
        link,
        precision=6 * np.exp(-0.4 * x) if "dispersion" in sides else 6.0,
        zero=0.5 * x - 1 if "zero" in sides else None,
    )
    effects = (2.0 if link == "identity" else 0.5) * rng.uniform(-1.7, 1.7, groups.max() + 1)
    y = model.draw(level + 0.3 * x + effects[groups], trials, rng)
    return model, level, pd.DataFrame({"g": groups, "x": x, "n": trials, "y": y})


@every_model
@pytest.mark.parametrize("q", [1, 2])
def test_likelihood_and_score_match_brute_force(family, link, sides, q):
    groups = np.repeat(np.arange(4), [1, 3, 4, 6])
    observation, level, table = simulate(family, link, sides, groups)
    y, trials, offset = table["y"].to_numpy(), table["n"].to_numpy(), np.linspace(-0.3, 0.3, 14)
    X, weights = np.c_[np.ones(14), table["x"]], 1.0 + (np.arange(14) == 5)
    used = (np.c_[offset, X] if name in sides else None for name in ("dispersion", "zero"))
    observation = replace(observation, precision=1.0, zero=0.0 if "zero" in sides else None)
    given = Observations(observation, y, trials, weights, *used)
    alpha = np.resize([-0.5, 0.2], given.n_parameters)
    psi = np.r_[level, 0.3, [0.4, -0.1, 0.25][: 2 * q - 1], alpha]
    model = grouped.make_model(make_cells(given, X, X[:, :q], offset, groups), q)
    model = grouped.with_nodes(model, 41)

    u = np.array(np.meshgrid(*[np.linspace(-6.6, 6.6, 67)] * q)).reshape(q, -1)
    root = np.array([[0.4, 0], [-0.1, 0.25]])[:q, :q]
    eta = (X @ psi[:2] + offset)[:, None] + X[:, :q] @ root @ u
    columns = Densities(given, alpha).model.take(np.s_[:, None])
    rows = weights[:, None] * Law(columns, eta, trials[:, None], 40).log_density(y[:, None])
    prior = np.sum(stats.norm.logpdf(u) + np.log(0.2), axis=0)
    expected = sum(logsumexp(rows[groups == g].sum(axis=0) + prior) for g in range(4))
    assert grouped.log_likelihoods(model, psi[None])[0] == pytest.approx(expected, abs=1e-5)
    value, score, _ = grouped.evaluate(model, psi)
    assert value == pytest.approx(expected, abs=1e-5)
    slopes = optimize.approx_fprime(psi, lambda p: grouped.evaluate(model, p).value)
    assert_allclose(score, slopes, atol=2e-4)


def reported_model(fitted, x):
    """The observation model that a reader of `summary()` would write down."""
    values = fitted.summary()["estimate"]
    model = observation_model(fitted.family, fitted.link)

    def side(name):
        return values[f"{name}[intercept]"] + values[f"{name}[x]"] * x[:, None]

    if fitted.dispersion_formula:
        model = replace(model, precision=np.exp(-side("dispersion")))
    elif name := model.family.precision_name:
        value = getattr(fitted, f"{name}_")
        model = replace(model, precision=value if name in ("shape", "precision") else 1 / value)
    extras = getattr(fitted, "thresholds_", np.atleast_1d(getattr(fitted, "power_", ())))
    model = replace(model, family=replace(model.family, extras=tuple(extras)))
    return replace(model, zero=side("zero")) if fitted.zero_formula else model


@every_model
def test_a_fit_reports_and_predicts_what_its_parameters_imply(family, link, sides):
    table = simulate(family, link, sides, np.repeat(np.arange(150), 6))[2]
    options = {f"{name}_formula": "x" for name in sides.split()}
    options["trials_col"] = "n" if family == "binomial" else None
    with quietly():
        fitted = MixedGLM("y ~ x + (1 | g)", family=family, link=link, reml=False, **options)
        fitted.fit(table)
    x, y, trials = table["x"].to_numpy(), table[["y"]].to_numpy(), table[["n"]].to_numpy()
    z = np.linspace(-5.5, 5.5, 111)
    eta = (fitted.intercept_ + fitted.coef_[0] * x)[:, None] + np.sqrt(fitted.group_variance_) * z
    law = Law(
        reported_model(fitted, x), np.maximum(eta, 1e-9 if link == "identity" else -99), trials, 70
    )
    joint = law.log_density(y).reshape(150, 6, -1).sum(axis=1) + stats.norm.logpdf(z)
    value = logsumexp(joint + np.log(0.1), axis=1).sum()
    assert fitted.log_likelihood_ == pytest.approx(value, abs=0.01)

    posterior = np.repeat(softmax(joint, axis=1), 6, axis=0)
    population = np.broadcast_to(stats.norm.pdf(z), eta.shape)
    means, chances = law.mean(), law.cdf(y)
    for rows, weights in ((table, posterior), (table.assign(g=-1), population)):
        assert_allclose(fitted.predict(rows), np.average(means, 1, weights), 2e-3, 1e-4)
        # Ours also covers the error of the coefficients.
        assert_allclose(fitted.predict_cdf(rows), np.average(chances, 1, weights), atol=0.012)
    # A group that arrives afterwards is predicted as one of the fit's.
    again = table[:60].assign(g=lambda rows: rows["g"] + 1000)
    assert_allclose(fitted.condition(again).predict(again), fitted.predict(table[:60]), 3e-3, 1e-4)
