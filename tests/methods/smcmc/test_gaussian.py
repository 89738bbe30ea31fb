"""RandomInterceptSMCMC against exact posteriors."""

import numpy as np
import pytest
from chance import assert_within_error
from numpy.testing import assert_allclose
from scipy import stats
from support import assert_posterior_means, mixing_aside, private_data

from skmixed import RandomInterceptPrior, RandomInterceptSMCMC
from skmixed.datasets import make_random_intercept

SAMPLERS = ["collapsed", "smcmc2", "smcmc1", "smcmc", "gibbs"]


@pytest.mark.parametrize("sampler", SAMPLERS)
@pytest.mark.parametrize(
    ("features", "rows", "exact", "intercept_std"),
    [
        ([], None, [5.9678, 0.5230, 0.5364], 0.2117),
        pytest.param(["age"], 36, [2.9460, 0.0491, 0.4906, 0.3358], 0.2798, marks=pytest.mark.slow),
        (["age"], 99, [2.9060, 0.0496, 0.4925, 0.3339], 0.2788),
    ],
)
def test_cholesterol(sampler, features, rows, exact, intercept_std):
    table = private_data("cholesterol_twisk").groupby("doctor").head(rows or 99)
    model = RandomInterceptSMCMC(
        group_col="doctor", sampler=sampler, prior="vague", n_draws=10_000, random_state=0
    )
    summary = model.fit(table[["doctor", *features]], table["chol"]).summary().drop("icc")
    assert_posterior_means(summary, exact, bias=5e-5)  # of rounding
    intercept = summary.loc["intercept"]
    error = 0.85 / np.sqrt(intercept["ess_bulk"])  # for the kurtosis of t with 11 df
    assert_within_error(intercept["std_error"] / intercept_std, 1, error, bias=3e-4)


def small_unequal_data():
    X, y = make_random_intercept(9, 6, coef=(0.5, -1.0), random_state=3)
    kept = X.index % 6 < np.repeat([2, 6, 3, 5, 4, 6, 3, 5, 4], 6)
    return X[kept], y[kept]


def by_brute_force(X, y, log_prior):
    """Posterior moments from dense matrices, on a grid over the logs of both variances."""
    features = np.column_stack([np.ones(len(y)), X[["x1", "x2"]]])
    members = np.equal.outer(X["group"].to_numpy(), np.unique(X["group"])).astype(float)
    D, k, weights, moments = np.hstack([features, members]), 3, [], []
    for group in np.exp(np.linspace(-12, 6, 90)):
        for residual in np.exp(np.linspace(-3, 2, 40)):
            Q = D.T @ D / residual + np.diag([0] * k + [1 / group] * members.shape[1])
            covariance = np.linalg.inv(Q)
            mean = covariance @ D.T @ y / residual
            deviance = len(y) * np.log(residual) + members.shape[1] * np.log(group)
            deviance += np.linalg.slogdet(Q)[1] + y @ (y - D @ mean) / residual
            weights.append(log_prior(group, residual) + np.log(group * residual) - deviance / 2)
            fitted = D @ mean
            spread = np.einsum("ij,jk,ik->i", D, covariance, D)
            moments.append(np.r_[mean[:k], group, residual, fitted, fitted**2 + spread])
    average = np.average(moments, axis=0, weights=np.exp(weights - np.max(weights)))
    fitted, squares = np.split(average[k + 2 :], 2)
    return average[: k + 2], fitted, np.sqrt(squares - fitted**2)


@pytest.fixture(scope="module", params=["own", "auto"])
def exact(request):
    X, y = small_unequal_data()
    if request.param == "own":
        prior = RandomInterceptPrior(group_shape=3, group_rate=1, residual_shape=2, residual_rate=4)

        def log_prior(group, residual):
            return -4 * np.log(group) - 1 / group - 3 * np.log(residual) - 4 / residual

    else:  # as documented, from the residual variances with and without an intercept per group
        prior, variances = "auto", []
        for constants in (np.ones(len(y)), np.eye(9)[X["group"]]):
            design = np.column_stack([constants, X[["x1", "x2"]]])
            variances.append(np.linalg.lstsq(design, y)[1][0] / (len(y) - design.shape[1]))
        pooled, within = variances

        def log_prior(group, residual):
            scale = np.sqrt(residual * pooled / within)
            half_t = -2 * np.log1p(group / scale**2 / 3) - np.log(scale * np.sqrt(group))
            return half_t - 1.5 * np.log(residual) - within / 2 / residual

    return prior, by_brute_force(X, y.to_numpy(), log_prior)


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_every_sampler_matches_brute_force(sampler, exact):
    (X, y), (prior, (means, fitted, stds)) = small_unequal_data(), exact
    model = RandomInterceptSMCMC(
        group_col="group", sampler=sampler, prior=prior, n_draws=30_000, random_state=0
    )
    summary = model.fit(X, y).summary().drop("icc")
    assert_posterior_means(summary, means)
    predicted, predicted_stds = model.predict(X, return_std=True)
    error = stds / np.sqrt(summary["ess_bulk"].min())
    assert_within_error(predicted, fitted, error)
    assert_within_error(predicted_stds, stds, 0.8 * error)  # for a kurtosis up to 3.5


@mixing_aside
def test_the_samplers_differ_in_their_draws_and_gibbs_mixes_worst():
    X, y = make_random_intercept(60, random_state=0)  # in 12 groups, chance may leave no variance
    models = {
        sampler: RandomInterceptSMCMC(
            group_col="group", sampler=sampler, n_draws=4000, random_state=0
        ).fit(X, y)
        for sampler in SAMPLERS
    }
    assert len({round(model.intercept_, 9) for model in models.values()}) == 5
    sizes = {name: model.summary().loc["intercept", "ess_bulk"] for name, model in models.items()}
    assert 10 * sizes.pop("gibbs") < min(sizes.values())


def test_without_groups_the_interval_is_students():
    X, y = make_random_intercept(1, 40, random_state=0)
    with pytest.warns(UserWarning, match="no random effect"):
        model = RandomInterceptSMCMC(prior="vague", n_draws=20_000, random_state=0).fit(
            X[["x1"]], y
        )
    design = np.column_stack([np.ones(40), X["x1"]])
    hat = design @ np.linalg.pinv(design)
    scale = np.sqrt(np.sum((y - hat @ y) ** 2) / 38 * (1 + np.diag(hat)))
    expected = np.column_stack(stats.t.interval(0.9, 38, hat @ y, scale))
    assert_allclose(model.predict_interval(X[["x1"]]), expected, atol=0.01)


def test_the_summary_warns_of_a_feature_named_like_a_parameter():
    X, y = make_random_intercept(coef=[0.5], random_state=0)
    model = RandomInterceptSMCMC(group_col="group", random_state=0)
    model.fit(X.rename(columns={"x1": "icc"}), y)
    with pytest.warns(UserWarning, match="'icc' share a name"):
        model.summary()
