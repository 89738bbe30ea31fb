"""The caution of residuals that are serially correlated along a slope."""

import warnings

import numpy as np
import pandas as pd
import pytest
from chance import binomial_band

from skmixed import MixedGLM, RandomInterceptSMCMC


def panel(walk, family="gaussian", n_groups=80, size=10, seed=0):
    rng, shape = np.random.default_rng(seed), (n_groups, size)
    t = np.tile(np.linspace(0, 1, size), (n_groups, 1))
    eta = 3 + rng.normal(size=(n_groups, 1)) * (0.3 + 0.3 * t) + t
    eta += walk * rng.normal(size=shape).cumsum(axis=1)
    y = rng.poisson(np.exp(eta + 2)) if family == "poisson" else rng.normal(eta, 0.05)
    table = pd.DataFrame(
        {"g": np.repeat(np.arange(n_groups), size), "t": t.ravel(), "y": y.ravel()}
    )
    return table.sample(frac=1, random_state=0)


@pytest.mark.filterwarnings("ignore:Overdispersion")
@pytest.mark.parametrize(
    "model",
    [
        MixedGLM("y ~ t + (t | g)"),
        MixedGLM("y ~ t + (t || g)", family="poisson"),
        RandomInterceptSMCMC("y ~ t + (t | g)", random_state=0),
    ],
    ids=["gaussian", "poisson", "sampler"],
)
def test_a_random_walk_is_warned_of_with_its_remedy(model):
    with pytest.warns(UserWarning, match=r"serially correlated along 't'.*matern\(time \| g\)"):
        model.fit(panel(0.2, getattr(model, "family", "gaussian")))
    assert "serially" in model.report()


def test_the_remedy_silences_it():
    with warnings.catch_warnings(action="ignore"):
        model = MixedGLM("y ~ t + (t | g) + ar1(t | g)").fit(panel(0.2))
    assert "serially" not in model.report()


def test_independent_errors_hardly_ever_are():
    designs = [(4, 15), (8, 6), (20, 4), (15, 12)] * 25
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for seed, design in enumerate(designs):
            MixedGLM("y ~ t + (t | g)").fit(panel(0.0, "gaussian", *design, seed))
    share = sum("serially" in str(warning.message) for warning in caught) / len(designs)
    assert share <= binomial_band(len(designs), 0.003)[1]


@pytest.mark.parametrize("other", ["(1 | h)", "(1 | g:h)"])
def test_effects_that_another_factor_cancels_raise_no_alarm(other):
    """Each effect is then far less certain than their sum, and than the errors."""
    rng, alarms, n_fits = np.random.default_rng(0), 0, 8
    for _ in range(n_fits):
        (g, h), t = rng.integers(12, size=(2, 800)), rng.normal(size=800)
        cells = h if other == "(1 | h)" else 12 * g + h
        y = rng.normal(size=12)[g] * (1 + t) + rng.normal(size=144)[cells]
        table = pd.DataFrame({"g": g, "h": h, "t": t, "y": rng.normal(y, 0.01)})
        with warnings.catch_warnings(action="ignore"):
            alarms += "serially" in MixedGLM(f"y ~ t + (t | g) + {other}").fit(table).report()
    assert alarms / n_fits <= binomial_band(n_fits, 0.003)[1]
