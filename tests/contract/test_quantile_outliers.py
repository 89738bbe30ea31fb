"""A quantile depends on which side of it an outlier lies, and not on how far."""

import numpy as np
import pytest
from chance import assert_within_error
from numpy.testing import assert_allclose
from scipy.stats import norm

from skmixed import BayesENQuantile, PenalizedQuantileRI
from skmixed.datasets import make_quantile_panel

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
MODELS = {
    "lasso": PenalizedQuantileRI(),
    "gibbs": BayesENQuantile(n_chains=2, n_draws=1500, thin=1),
    "variational": BayesENQuantile(sampler="variational"),
    "vague": BayesENQuantile(sampler="variational", prior="vague"),
    "slopes": BayesENQuantile(sampler="variational", slope_cols=["x1"]),
}


def observed(model, X):
    found = {"known": model.predict(X), "new": model.predict(X.assign(group=-1))}
    found |= {"coef": model.coef_, "spread": np.sqrt(np.diag(model.group_covariance_))}
    if hasattr(model, "predict_interval"):
        found["intervals"] = [model.predict_interval(rows) for rows in (X, X.assign(group=-1))]
        found["std"] = model.predict(X, return_std=True)[1]
        found["errors"] = model.summary()["std_error"][:3]
    return found


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("quantile", [0.5, 0.9])
def test_a_quantile_ignores_how_far_outliers_are(name, quantile):
    X, y = make_quantile_panel(100, 6, coef=[2, -1], random_state=0)
    X.loc[0, "group"], X.loc[[6, 7], "group"] = 100, 101  # outliers alone, and in a pair
    model = MODELS[name].set_params(group_col="group", quantile=quantile, random_state=0)

    def with_outliers(size):
        spoiled = y.copy()
        spoiled[[0, 6, 20, 40]] = size * np.array([1, 1, 1, -1])
        return observed(model.fit(X, spoiled), X)

    near, tolerance = with_outliers(300.0), 0.05 if name == "gibbs" else 0.005  # Monte Carlo error
    for size in (1e11, 1e40):
        for key, values in with_outliers(size).items():
            assert np.mean(np.abs(np.subtract(values, near[key]))) < tolerance, key


@pytest.mark.parametrize("name", ["lasso", "variational"])
def test_what_is_large_for_a_reason_is_no_outlier(name):
    """Two groups lie far from the rest, and the rows of a rare kind vary a hundred times more."""
    X, y = make_quantile_panel(300, 10, coef=[1], random_state=0)
    rng = np.random.default_rng(0)
    X["rare"] = (rng.random(len(y)) < 0.04) & (X["group"] > 1)
    y = y + 1e3 * (X["group"] < 2) + 100 * X["rare"] * rng.standard_normal(len(y))
    model = MODELS[name].set_params(group_col="group", quantile=0.8).fit(X, y)
    assert_allclose(model.random_effects_["intercept"][:2], 1e3, atol=8)
    # The standard error of that quantile, among 120 rows, is 13. At a common fence it would be 10.
    assert_within_error(model.coef_[1], 100 * norm.ppf(0.8), 13)
