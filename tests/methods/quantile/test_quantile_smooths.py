"""`s(x)` in a quantile model."""

import pickle
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

from skmixed import BayesENQuantile

GRID = pd.DataFrame({"x": np.linspace(0.05, 0.95, 37), "g": -1, "a": "p"})


def wave(x):
    return np.sin(2 * np.pi * x)


def panel(mean, spread, n=4000, group_sd=0.5):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"g": np.arange(n) // 5, "x": rng.uniform(size=n)})
    errors = spread(table["x"]) * rng.normal(size=n) + group_sd * rng.normal(size=n)[table["g"]]
    return table.assign(a=np.resize(["p", "q"], n), y=mean(table["x"]) + errors)


def model(formula, quantile=0.9, **arguments):
    defaults = {"sampler": "variational", "n_draws": 2, "n_chains": 1, "random_state": 0}
    return BayesENQuantile(formula, quantile=quantile, **defaults | arguments)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def edf(fit):
    return [term.edf for term in fit._fit_.estimates.penalized]


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("sampler", [{}, {"sampler": "gibbs", "n_draws": 300, "thin": 1}])
def test_a_smooth_finds_the_curve_of_a_quantile(sampler):
    """The curve's standard error is about 0.06, and a line would miss it by 0.9."""
    fit = model("y ~ s(x) + (1 | g)", **sampler).fit(panel(lambda x: 2 * wave(x), np.ones_like))
    truth = 2 * wave(GRID["x"]) + norm.ppf(0.9) * np.hypot(1, 0.5)
    assert rms(fit.predict(GRID) - truth) < 0.22
    assert 6 < edf(fit)[0] < 9
    assert f"{edf(fit)[0]:.2f}" in next(
        r for r in fit.report().splitlines() if r.startswith("s(x)")
    )
    assert_array_equal(pickle.loads(pickle.dumps(fit)).predict(GRID), fit.predict(GRID))


@pytest.mark.parametrize("groups", ["", " + (1 | g)"])
def test_a_quantile_bends_with_the_spread_where_the_mean_is_straight(groups):
    """A line would miss the upper curve by 0.45, and the standard error is about 0.07."""

    def spread(x):
        return 1 + 0.7 * wave(x + 0.25)

    fit = model(f"y ~ s(x){groups}").fit(panel(lambda x: x, spread, group_sd=0.0))
    truth = GRID[["x"]].to_numpy() + np.outer(spread(GRID["x"]), norm.ppf([0.1, 0.9]))
    assert np.all([rms(errors) < 0.25 for errors in (fit.predict_interval(GRID, 0.8) - truth).T])


def test_a_straight_smooth_is_the_line():
    """Each x has the same residuals, so neither the mean nor the spread shows a wiggle."""
    x, errors = np.meshgrid(np.linspace(0, 1, 20), norm.ppf(np.linspace(0.02, 0.98, 30)))
    groups = (np.arange(30)[:, None] + 7 * np.arange(20)) % 30
    table = pd.DataFrame({"g": groups.ravel(), "x": x.ravel(), "y": (3 * x + errors).ravel()})
    smooth, line = (model(f"y ~ {term} + (1 | g)").fit(table) for term in ("s(x)", "x"))
    assert_allclose(edf(smooth), 1, atol=1e-3)
    assert_allclose(smooth.predict(table), line.predict(table), atol=0.02)
    assert_allclose(smooth.feature_importances_, line.feature_importances_, atol=0.02)


@pytest.mark.parametrize("prior", ["auto", "vague"])
@pytest.mark.parametrize("fixed", ["a + s(x, by=a)", "0 + a + s(x)", "s(x) + s(twin) + x"])
def test_smooths_go_with_other_terms(fixed, prior):
    table = panel(lambda x: 2 * wave(x), lambda x: 0.3 + 0 * x, 1000, 0.1)
    fit = model(f"y ~ {fixed} + (x | g)", 0.5, prior=prior)
    with pytest.warns(match="collinear") if "twin" in fixed else nullcontext():
        fit.fit(table.assign(twin=table["x"]))
    found = fit.predict(GRID.assign(twin=GRID["x"]))
    assert rms(found - 2 * wave(GRID["x"])) < 0.17


def test_neither_units_nor_a_gross_outlier_change_a_smooth():
    table = panel(wave, np.ones_like, 600)
    near, far = (table.assign(y=table["y"] + size * (table.index == 7)) for size in (1e3, 1e6))
    plain = model("y ~ s(x) + (1 | g)").fit(near)
    scaled = model("y ~ s(x) + (1 | g)").fit(far.assign(x=1e4 * far["x"], y=1e-5 * far["y"]))
    assert_allclose(edf(scaled), edf(plain), atol=0.05)
    found = 1e5 * scaled.predict(GRID.assign(x=1e4 * GRID["x"]))
    assert_allclose(found, plain.predict(GRID), atol=0.05)


def test_a_smooth_that_is_too_stiff_is_warned_of():
    with pytest.warns(match="too stiff"):
        model("y ~ s(x, k=4) + (1 | g)").fit(panel(lambda x: 2 * wave(3 * x), np.ones_like, 1000))
