"""What every estimator of a continuous y promises."""

import numpy as np
import pandas as pd
import pytest
from chance import assert_within_error
from numpy.testing import assert_allclose
from support import quietly

import skmixed

SAMPLERS = ["RandomInterceptSMCMC", "SkewLaplaceRI", "BayesENQuantile"]
CONTINUOUS = [
    *((name, {"random_state": 0}) for name in SAMPLERS),
    ("BayesENQuantile", {"sampler": "variational", "random_state": 0}),
    ("PenalizedQuantileRI", {}),
    ("DataCloningGLMM", {"family": "gaussian", "n_draws": 200, "random_state": 0}),
    ("MixedGLM", {"family": "gaussian"}),
    ("MixedGLM", {"family": "gamma"}),
]


@pytest.mark.parametrize("name", SAMPLERS)
@pytest.mark.parametrize("slopes", [None, ["a"]])
@pytest.mark.parametrize("spread", [2, 2000])
def test_a_known_groups_error_is_that_of_its_own_rows(name, slopes, spread):
    """Groups this large and far apart are fitted by their own rows, whatever the intercept does.

    With Laplace errors of scale b, a mean's error is b·√(2/n) and a median's tends to b/√n.
    """
    rng, g = np.random.default_rng(0), np.repeat(np.arange(5), 100)
    a, effects = rng.normal(size=500), spread * rng.normal(size=(2, 5))
    y = effects[0, g] + a * (1 + effects[1, g] * bool(slopes)) + rng.laplace(0, 0.7, 500)
    model = getattr(skmixed, name)(group_col="g", slope_cols=slopes, n_chains=2, random_state=0)
    with quietly():  # five groups leave the variances' tails poorly sampled
        model.fit(pd.DataFrame({"g": g, "a": a}), y)
    mean, std = model.predict(pd.DataFrame({"g": range(5), "a": 0.0}), return_std=True)
    assert_allclose(std, 0.1 if name == "RandomInterceptSMCMC" else 0.08, rtol=0.5)
    assert_within_error(mean, effects[0], std)


def constant_within(n_groups=40):
    rng, g = np.random.default_rng(0), np.repeat(np.arange(n_groups), 5)
    levels = rng.normal(size=n_groups)
    X = pd.DataFrame({"g": g, "x": levels[g] + 0.3 * rng.normal(size=len(g))})
    return X, (9 + levels + rng.normal(size=n_groups))[g]


def warnings_of(model, X, y):
    with pytest.warns(UserWarning) as caught:  # noqa: PT030  others may follow from the same cause
        model.fit(X, y)
    return " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize(("name", "options"), CONTINUOUS)
def test_y_constant_within_groups_warns(name, options):
    X, y = constant_within()
    rounded = y * (1 + np.resize([0, 2e-16], len(y)))
    model = getattr(skmixed, name)(group_col="g", **options)
    assert "constant within each group of 'g'" in warnings_of(model, X, rounded)


@pytest.mark.parametrize("name", ["RandomInterceptSMCMC", "MixedGLM"])
def test_y_constant_within_a_later_factor_warns(name):
    X, y = constant_within()
    model = getattr(skmixed, name)(group_col=["visit", "g"])
    found = warnings_of(model, X.assign(visit=np.resize(range(5), len(X))), y)
    assert "constant within each group of 'g'." in found
