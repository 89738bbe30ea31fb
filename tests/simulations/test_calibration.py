"""Frequencies in simulation. Each is within Monte Carlo error of its target, give or take 0.01."""

import numpy as np
import pytest
from chance import assert_within_error
from scipy import stats

from skmixed import BayesENQuantile, PenalizedQuantileRI, RandomInterceptSMCMC, SkewLaplaceRI
from skmixed.datasets import make_quantile_panel, make_random_intercept, make_skew_laplace

# Among a thousand fits some are false alarms, whose rate is tested with each warning.
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]
SHORT = {"n_draws": 200, "n_warmup": 100, "n_chains": 1, "thin": 1}


def assert_frequency(shares, target):
    """Of one share for each simulated data set, in such numbers that chance adds about 0.01."""
    assert_within_error(np.mean(shares), target, stats.sem(shares), bias=0.01, df=len(shares) - 1)


@pytest.mark.parametrize(
    ("model", "simulate"),
    [
        (RandomInterceptSMCMC(), make_random_intercept),
        (SkewLaplaceRI(**SHORT), make_skew_laplace),
        (BayesENQuantile(quantile=0.9, **SHORT), make_quantile_panel),
    ],
    ids=["gaussian", "skew_laplace", "quantile"],
)
def test_prediction_intervals_cover_known_and_new_groups(model, simulate):
    known, new = [], []
    for seed in range(200):
        X, y = simulate(300, 8, random_state=seed)
        is_new, is_late = X["group"] >= 100, X.index % 8 >= 5
        train = ~is_new & ~is_late
        model.set_params(group_col="group", random_state=seed).fit(X[train], y[train])
        lower, upper = model.predict_interval(X, 0.9).T
        inside = (lower <= y) & (y <= upper)
        known.append(inside[~is_new & is_late].mean())
        new.append(inside[is_new].mean())
    assert_frequency(known, 0.9)
    assert_frequency(new, 0.9)


@pytest.mark.parametrize(
    "model", [BayesENQuantile(**SHORT), PenalizedQuantileRI()], ids=["bayes", "lasso"]
)
@pytest.mark.parametrize(
    ("quantile", "errors"), [(0.1, "t3"), (0.5, "heteroscedastic"), (0.9, "normal")]
)
def test_new_groups_fall_below_the_prediction_at_the_quantile(model, quantile, errors):
    below = []
    for seed in range(300):
        X, y = make_quantile_panel(600, errors=errors, random_state=seed)
        model.set_params(group_col="group", quantile=quantile, random_state=seed).fit(
            X[:500], y[:500]
        )
        below.append(np.mean(y[500:] < model.predict(X[500:])))
    assert_frequency(below, quantile)


def test_corrected_intervals_cover_where_the_posteriors_do_not():
    truth, corrected, plain = np.array([3, 1.5, 0, 0, 2, 0, 0, 0]), [], []
    for seed in range(400):
        model = BayesENQuantile(
            group_col="group", quantile=0.9, random_state=seed, **SHORT | {"thin": 10}
        )
        table = model.fit(*make_quantile_panel(random_state=seed)).summary()[1:9]
        corrected.append((table["lower"] < truth) & (truth < table["upper"]))
        lower, upper = np.quantile(model.posterior_["coef"], [0.025, 0.975], axis=(0, 1))
        plain.append((lower < truth) & (truth < upper))
    assert_frequency(np.mean(corrected, axis=1), 0.95)
    assert np.mean(plain) < 0.9
