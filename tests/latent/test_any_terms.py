"""Each newer observation model goes with each kind of component."""

import pickle

import numpy as np
import pandas as pd
import pytest
from chance import assert_share, assert_within_error
from laws import observation_model
from numpy.testing import assert_array_equal
from scipy.signal import lfilter
from support import quietly

from skmixed import MixedGLM

MODELS = {
    "ordinal": {"family": "ordinal", "link": "probit"},
    "beta": {"family": "beta", "dispersion_formula": "x"},
    "tweedie": {"family": "tweedie"},
    "zeros": {"family": "poisson", "zero_formula": "x"},
    "hurdle": {"family": "gamma", "zero_formula": "x", "dispersion_formula": "x"},
    "spread": {"family": "gaussian", "dispersion_formula": "x"},
    "log": {"family": "gaussian", "link": "log"},
}
TERMS = ["(x | g) + (1 | h)", "s(t) + (1 | g)", "ar1(t | g)", "(1 | g) + matern(t | g)", "ridge"]


def simulate(options, terms, rng):
    """60 groups at 12 times."""
    table = pd.DataFrame({"g": np.arange(720) // 12, "t": np.arange(720) % 12})
    table = table.assign(h=rng.integers(10, size=720), x=(x := rng.uniform(-1.5, 1.5, 720)))
    effects = rng.normal(0, [0.4, 0.15], (60, 2))[table["g"]]
    eta = 0.5 + 0.4 * x + effects[:, 0] * ("ar1" not in terms)
    if "h" in terms:
        eta += effects[:, 1] * x + rng.normal(0, 0.2, 10)[table["h"]]
    elif "(t |" in terms:
        eta += lfilter([0.25], [1, -0.8], rng.normal(size=(60, 42)))[:, 30:].ravel()
    elif "s(t)" in terms:
        eta += 0.5 * np.sin(table["t"].to_numpy() / 2)
    model = observation_model(
        options["family"],
        options.get("link"),
        precision=6 * np.exp(-0.5 * x * ("dispersion_formula" in options)),
        zero=0.5 * x - 1 if "zero_formula" in options else None,
    )
    return table.assign(y=model.draw(eta, np.ones(720), rng))


@pytest.mark.parametrize("terms", TERMS)
@pytest.mark.parametrize("options", MODELS.values(), ids=MODELS)
def test_it_finds_the_truth_and_predicts_held_out_rows(options, terms):
    rng = np.random.default_rng(0)
    table = simulate(options, terms, rng)
    held = table["t"] == table["g"] % 12  # one row of each group, so that they are independent
    formula = "y ~ x + " + ("t + (1 | g)" if terms == "ridge" else terms)
    with quietly():
        model = MixedGLM(formula, penalty="ridge" if terms == "ridge" else None, **options)
        summary = model.fit(table[~held]).summary()
    truth = pd.Series({"x": 0.4, "dispersion[x]": 0.5, "zero[x]": 0.5, "power": 1.4})
    found = summary.loc[truth.index.intersection(summary.index)]
    assert model.converged_
    assert_within_error(found["estimate"], truth[found.index], found["std_error"], bias=0.02)

    rows, y = table[held], table["y"][held].to_numpy()
    upto, below = model.predict_cdf(rows), model.predict_cdf(rows, y - 1e-9)
    uniforms = rng.uniform(np.minimum(below, upto), upto)
    assert_share(np.mean(np.abs(uniforms - 0.5) < 0.35), len(y), 0.7)
    draws = model.sample_y(rows[:8], 4000)
    assert_share((draws <= y[:8, None]).mean(axis=1), 4000, np.clip(upto[:8], 1e-4, 1 - 1e-4))
    errors = draws.std(axis=1) / np.sqrt(4000)  # the draws also cover the coefficients' error
    assert_within_error(draws.mean(axis=1), model.predict(rows[:8]), errors, bias=0.02)

    loaded = pickle.loads(pickle.dumps(model))
    assert_array_equal(loaded.predict_interval(rows[:8]), model.predict_interval(rows[:8]))
    own = table[~held][:33]
    again, std = own.assign(g=own["g"] + 100), model.predict(own, return_std=True)[1]
    gaps = np.abs(model.condition(again).predict(again) - model.predict(own)) / std
    assert np.median(gaps) < 0.35
    assert gaps.max() < 0.7
