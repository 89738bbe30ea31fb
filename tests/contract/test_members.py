"""The members that every estimator shares."""

import inspect

import numpy as np
import pandas as pd
import pytest
from chance import assert_within_error, binomial_band
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize_scalar
from scipy.special import expit, rel_entr
from scipy.stats import binom, nbinom, spearmanr
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.metrics import d2_log_loss_score, d2_pinball_score, d2_tweedie_score, r2_score
from support import (
    cases,
    count_cases,
    every_case,
    grouped_cases,
    leaves_out_a_term,
    monte_carlo_errors,
    one_factor_cases,
    predictive_cases,
    quietly,
    sampler_cases,
    spatial_cases,
)

import skmixed


def rate_at(case, model, eta):
    if case.family == "ordinal":
        return 1 + expit(np.subtract.outer(np.asarray(eta), model.thresholds_)).sum(axis=1)
    kept = expit(-model.summary().loc["zero[intercept]", "estimate"]) if case.zeros else 1
    inverse = {"gaussian": np.positive, "binomial": expit, "beta": expit}.get(case.family, np.exp)
    return kept * inverse(eta)


def mean_from_attributes(case, model, X, effects=0.0):
    features = np.column_stack([X["a"], X["b"], X["kind"] == "q", X["kind"] == "r"])
    eta = model.intercept_ + features @ model.coef_ + effects
    rate = rate_at(case, model, eta + (X["exposure"] if case.has_offset else 0))
    return rate * (X["exposure"] if case.family == "binomial" else 1)


def test_the_public_names_are_these():
    assert set(skmixed.__all__) == {*skmixed._HOMES, *skmixed._MODULES}
    for name in skmixed.__all__:
        assert getattr(skmixed, name).__doc__
    with pytest.raises(AttributeError, match="no_such_name"):
        _ = skmixed.no_such_name


@every_case
def test_arguments_after_the_formula_are_keyword_only_with_the_shared_defaults(case):
    parameters = dict(inspect.signature(getattr(skmixed, case.name)).parameters)
    assert next(iter(parameters)) == "formula"
    assert parameters.pop("formula").default is None
    assert {p.kind for p in parameters.values()} == {inspect.Parameter.KEYWORD_ONLY}
    expected = {"fit_intercept": True, "n_jobs": None, "verbose": False, "random_state": None}
    if case.name == "MixedGLM":  # it draws nothing
        del expected["random_state"]
    if "n_draws" in case.options:
        expected |= {
            "n_draws": 1000,
            "n_chains": 4,
            "prior": "auto",
            "n_warmup": None,
            "thin": None,
        }
    assert {name: parameters[name].default for name in expected} == expected


@every_case
def test_coefficients_are_in_the_users_units(case):
    model, (X, _) = case.fitted(), case.data()
    assert list(model.coef_names_) == ["a", "b", "kind[q]", "kind[r]"]
    assert_allclose(model.predict(X, random_effects=False), mean_from_attributes(case, model, X))
    # Over seeds it has a standard deviation of 0.04 by linear programming, and else of 0.02.
    tolerance = 0.2 if case.name == "PenalizedQuantileRI" else 0.12
    assert model.coef_[0] == pytest.approx(0.5, abs=tolerance)


@grouped_cases
def test_a_known_group_gets_its_effect(case):
    model, (X, _) = case.fitted(), case.data()
    assert list(model.random_effects_.columns) == ["intercept"]
    assert list(model.random_effects_.index) == list(range(40))
    effects = model.random_effects_.loc[X["g"], "intercept"].to_numpy()
    assert effects.std() > 0.4  # of 0.8; shrunk the most, by the lasso, it is 0.63 ± 0.045
    if case.crossed:
        effects = effects + model.factor_effects_["h"].loc[X["h"], "intercept"].to_numpy()
    at_effects = model.predict(X)
    if case.family != "gaussian":  # the mean averages over the effect; the link is at its mode
        trials = X["exposure"] if case.family == "binomial" else 1
        at_effects = trials * rate_at(case, model, model.predict(X, kind="link"))
    both = pd.DataFrame({"found": at_effects, "sum": mean_from_attributes(case, model, X, effects)})
    if case.name == "BayesENQuantile":  # where the spread seems to vary, its curves follow that
        both = both.groupby(X["g"]).mean()
    assert_allclose(both["found"], both["sum"])


@count_cases
def test_a_new_group_has_its_effect_integrated_out(case):
    model, X = case.fitted(), case.as_new(case.data()[0][:5])
    std = np.sqrt(model.spatial_variance_ if case.spatial else model.group_variance_)
    if case.crossed:
        std = np.sqrt(sum(table.iloc[0, 0] for table in model.factor_covariances_.values()))
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    means = [mean_from_attributes(case, model, X, std * node) for node in nodes]
    assert_allclose(model.predict(X), np.average(means, axis=0, weights=weights), rtol=1e-6)


@count_cases
def test_kinds_of_prediction(case):
    model, (X, _) = case.fitted(), case.data()
    exposure = np.exp(X["exposure"]) if case.has_offset else X["exposure"]
    rate = model.predict(X, kind="rate")
    assert_allclose(rate * exposure, model.predict(X))
    assert_array_equal(model.predict(X.drop(columns="exposure"), kind="rate"), rate)
    link = model.predict(X, kind="link", random_effects=False)
    trials = X["exposure"] if case.family == "binomial" else 1
    assert_allclose(trials * rate_at(case, model, link), mean_from_attributes(case, model, X))
    with pytest.raises(ValueError, match="'exposure'"):
        model.predict(X.drop(columns="exposure"))
    with pytest.raises(ValueError, match="'mean', 'rate', 'link'"):
        model.predict(X, kind="response")


@count_cases
def test_rates_from_an_array_without_the_exposure_column(case):
    X, y = case.data()
    model = case.fit(X.to_numpy(), y, **case.roles_by_position())
    short = X.drop(columns="exposure").to_numpy()
    assert_allclose(model.predict(short, kind="rate"), case.fitted().predict(X, kind="rate"))


@predictive_cases
def test_uncertainty_is_larger_for_a_new_group(case):
    model, (X, _) = case.fitted(), case.data()
    kind = {"kind": "link"} if case.glmm else {}
    mean, known = model.predict(X, return_std=True, **kind)
    _, new = model.predict(case.as_new(X), return_std=True, **kind)
    assert_array_equal(mean, model.predict(X, **kind))
    assert (known > 0).all()
    assert np.mean(new > known) >= (0.9 if case.zeros else 1)  # zeros alone can add to the doubt
    widths = [np.diff(model.predict_interval(rows)).mean() for rows in (X, case.as_new(X))]
    assert widths[1] > widths[0] > np.diff(model.predict_interval(X, coverage=0.5)).mean()


@predictive_cases
@pytest.mark.parametrize("new", [False, True])
def test_intervals_and_draws_describe_one_distribution(case, new):
    model, X = case.fitted(), case.data()[0][::20]
    X = case.as_new(X) if new else X
    draws, bounds = model.sample_y(X, 20_000, random_state=1), model.predict_interval(X, 0.8)
    assert draws.shape == (len(X), 20_000)
    assert bounds.shape == (len(X), 2)
    slack = binomial_band(20_000, 0.1, comparisons=bounds.size)[1] - 0.1
    slack += 0.02 * (case.name == "BayesENQuantile")  # its two tables differ a little
    for column, level in enumerate((0.1, 0.9)):
        assert ((draws <= bounds[:, [column]]).mean(axis=1) >= level - slack).all()
        assert ((draws < bounds[:, [column]]).mean(axis=1) <= level + slack).all()


@predictive_cases
def test_rows_of_one_new_group_share_an_effect(case):
    X = case.as_new(case.data()[0].iloc[[0, 0, 0]]).reset_index(drop=True)
    X.loc[2, "east" if case.spatial else "g"] += 1000
    if case.crossed:
        X["h"] += [0, 1, 2]
    if "exposure" in X:  # so large that the effect outweighs the noise of counting
        X["exposure"] = 7.0 if case.has_offset else 1000
    draws = case.fitted().sample_y(X, 4000, random_state=0)
    correlation = spearmanr(draws.T).statistic  # of ranks, as counts have long tails
    assert correlation[0, 1] > (0.9 if case.by_pairs else 0.4)
    # All rows share the error of the intercept, which a field with a long range makes large.
    assert abs(correlation[0, 2]) < (0.8 if case.spatial else 0.2)
    assert_array_equal(draws, case.fitted().sample_y(X, 4000, random_state=0))


@every_case
def test_a_row_does_not_depend_on_the_others(case):
    model, (X, _) = case.fitted(), case.data()
    X = pd.concat([X[:15], case.as_new(X[:15])])
    methods = [model.predict]
    if hasattr(model, "predict_interval"):
        methods += [model.predict_interval, lambda rows: model.predict(rows, return_std=True)[1]]
    for method in methods:
        assert_array_equal(method(X[::-1])[::-1], method(X))
        assert_array_equal(
            np.concatenate([method(X[[i == j for j in range(30)]]) for i in (3, 20)]),
            method(X)[[3, 20]],
        )


@every_case
def test_score(case):
    model, (X, y) = case.fitted(), case.data()
    predicted, weights = model.predict(X), np.linspace(1, 3, len(y))
    if "quantile" in case.options:
        expected = d2_pinball_score(y, predicted, alpha=0.6, sample_weight=weights)
    elif case.family == "gaussian":
        expected = r2_score(y, predicted, sample_weight=weights)
    elif case.family == "poisson":
        time = np.exp(X["exposure"])
        expected = d2_tweedie_score(
            y / time, predicted / time, power=1, sample_weight=weights * time
        )
    elif case.family in ("gamma", "tweedie"):
        power = getattr(model, "power_", 2)
        expected = d2_tweedie_score(y, predicted, power=power, sample_weight=weights)
    elif case.family == "ordinal":
        chances = np.diff([model.predict_cdf(X, value) for value in range(11)], axis=0).T
        expected = d2_log_loss_score(y, chances, sample_weight=weights)
        assert model.score(X, y, sample_weight=weights) == pytest.approx(expected, abs=0.005)
        return  # the distribution function also covers the coefficients' error
    elif case.family == "beta":
        lost, whole = (
            weights @ (rel_entr(y, mean) + rel_entr(1 - y, 1 - mean))
            for mean in (predicted, np.average(y, weights=weights))
        )
        expected = 1 - lost / whole
    elif case.family == "negative_binomial":

        def likelihood(mean):
            return weights @ nbinom.logpmf(y, model.shape_, model.shape_ / (model.shape_ + mean))

        null = -minimize_scalar(lambda rate: -likelihood(np.exp(rate + X["exposure"]))).fun
        expected = (likelihood(predicted) - null) / (likelihood(y) - null)
    else:
        trials = X["exposure"]
        chances = (y / trials, predicted / trials, weights @ y / (weights @ trials))
        best, fitted, null = (weights @ binom.logpmf(y, trials, p) for p in chances)
        expected = (fitted - null) / (best - null)
    assert model.score(X, y, sample_weight=weights) == pytest.approx(expected)


@every_case
def test_summary(case):
    model = case.fitted()
    table, narrow = model.summary(), model.summary(coverage=0.5)
    assert list(table.index[:5]) == ["intercept", *model.coef_names_]
    diagnostics = ["ess_bulk", "ess_tail", "r_hat"] if "n_draws" in case.options else []
    tests = ["df", "p_value"] if case.name == "MixedGLM" else []
    assert list(table.columns) == ["estimate", "std_error", "lower", "upper", *diagnostics, *tests]
    table = table.drop(columns=tests)  # variances have none
    second = (
        {"group_variance[h]": model.factor_covariances_["h"].iloc[0, 0]} if case.crossed else {}
    )
    second |= dict(
        zip(
            table.filter(like="threshold", axis=0).index,
            getattr(model, "thresholds_", []),
            strict=True,
        )
    )
    second |= dict(table["estimate"].filter(like="zero["))  # `rate_at` checks this one
    others = [second.get(name) or getattr(model, f"{name}_") for name in table.index[5:]]
    assert_allclose(table["estimate"], [model.intercept_, *model.coef_, *others])
    if case.family == "ordinal":  # it has no intercept
        table, narrow = table[1:], narrow[1:]
    if case.name != "PenalizedQuantileRI":
        assert np.isfinite(table).all().all()
        assert ((table["lower"] < narrow["lower"]) & (narrow["upper"] < table["upper"])).all()
        widths = ((table["upper"] - table["lower"]) / (3.92 * table["std_error"]))[:5]
        if diagnostics:  # from normal draws that ratio errs by 0.65 / sqrt(ESS)
            assert_within_error(widths, 1, 0.65 / np.sqrt(table["ess_tail"][:5]), bias=0.05)
        else:
            assert_allclose(widths, 1, rtol=0.15)


@sampler_cases
def test_posterior_and_arviz(case):
    model, (X, y) = case.fitted(), case.data()
    assert list(model.posterior_) == ["intercept", "coef", *model.summary().index[5:]]
    for name, draws in model.posterior_.items():
        assert draws.shape == ((2, 300, 4) if name == "coef" else (2, 300))
    assert_allclose(model.posterior_["coef"].mean(axis=(0, 1)), model.coef_)
    data = model.to_arviz(X, y)
    assert_array_equal(data.posterior["coef"].sel(feature="b"), model.posterior_["coef"][..., 1])
    assert data.posterior_predictive["y"].shape == (2, 300, len(y))
    assert_array_equal(data.observed_data["y"], y)


@every_case
@leaves_out_a_term
def test_information_criteria(case):
    model, (X, y) = case.fitted(), case.data()
    if "quantile" in case.options:
        assert not any(hasattr(model, name) for name in ("aic_", "bic_", "log_likelihood_"))
        return
    penalty = model.aic_ + 2 * model.log_likelihood_
    assert model.bic_ + 2 * model.log_likelihood_ == pytest.approx(penalty / 2 * np.log(len(y)))
    gain = 2 if case.family == "ordinal" else 10  # logistic errors hide most of the slope
    assert case.fit(X.drop(columns="a"), y).aic_ > model.aic_ + gain


@every_case
def test_one_seed_gives_one_result_whatever_n_jobs_is(case):
    X, y = case.data()
    pd.testing.assert_frame_equal(
        case.fit(X, y, n_jobs=2).summary(), case.fitted().summary(), check_exact=True
    )


@sampler_cases
def test_seeds_priors_and_lengths_take_effect(case):
    (X, y), table = case.data(), case.fitted().summary()[1:5]
    for change in ({"random_state": 1}, {"prior": "vague"}, {"thin": 7}):
        other = case.fit(X, y, **change)
        assert not np.array_equal(other.posterior_["coef"], case.fitted().posterior_["coef"])
        errors = np.hypot(monte_carlo_errors(table), monte_carlo_errors(other.summary()[1:5]))
        pull = 0.3 * table["std_error"] * ("prior" in change)
        assert_within_error(other.coef_, table["estimate"], errors, bias=pull, df=40)
    with pytest.raises(ValueError, match="'auto', 'vague' or a skmixed"):
        case.fit(X, y, prior="flat")


@cases(lambda case: "n_draws" in case.options and case.name != "RandomInterceptSMCMC")
def test_short_chains_warn(case):
    with pytest.warns(ConvergenceWarning, match="(?i)raise n_"):
        case.model(n_draws=12, n_warmup=0).fit(*case.data())


@every_case
def test_verbose_shows_a_bar(case, capsys):
    case.fit(*case.data())
    assert capsys.readouterr().err == ""
    case.fit(*case.data(), verbose=True)
    assert "it/s" in capsys.readouterr().err


@cases(lambda case: case.family != "ordinal")
def test_without_an_intercept(case):
    X, y = case.data()
    with quietly():
        model = case.fit(X, y, fit_intercept=False)
    skew = 2 * (model.error_gamma_ + model.effect_gamma_) if case.name == "SkewLaplaceRI" else 0
    assert model.intercept_ == pytest.approx(skew)
    assert_allclose(model.predict(X, random_effects=False), mean_from_attributes(case, model, X))


@one_factor_cases
def test_groups_as_an_argument(case):
    (X, y), reference = case.data(), case.fitted()
    features = X.drop(columns="g")
    model = case.fit(features, y, X["g"], group_col=None)
    assert_array_equal(model.predict(features, groups=X["g"]), reference.predict(X))
    assert model.score(features, y, groups=X["g"]) == reference.score(X, y)
    with pytest.warns(UserWarning, match="fitted with groups but was given none"):
        assert_array_equal(model.predict(features), reference.predict(case.as_new(X)))
    with pytest.raises(ValueError, match="Use one of the two"):
        reference.predict(X, groups=X["g"])


@spatial_cases
def test_a_spatial_model_refuses_groups(case):
    X, y = case.data()
    with pytest.raises(ValueError, match="takes no groups"):
        case.fit(X, y, np.arange(len(y)))


@every_case
@leaves_out_a_term
def test_without_structure_there_is_no_random_effect(case):
    X, y = case.data()
    role, columns = (
        ("coord_cols", ["east", "north"]) if case.spatial else ("group_col", case.factors)
    )
    X = X.drop(columns=columns)
    with pytest.warns(UserWarning, match=f"no random effect.*{role}"):
        model = case.fit(X, y, **{role: None})
    assert_allclose(model.predict(X), mean_from_attributes(case, model, X))
    assert np.isfinite(model.summary()["estimate"]).all()


@every_case
def test_a_failed_fit_leaves_the_estimator_as_it_was(case):
    X, y = case.data()
    broken = pd.Series(np.full(len(y), 0.5 * (case.family in ("gamma", "beta"))))
    model = case.model()
    with pytest.raises(ValueError, match="constant"):
        model.fit(X, broken)
    with pytest.raises(NotFittedError):
        model.predict(X)
    model = case.fit(X, y)
    with pytest.raises(ValueError, match="constant"):
        model.fit(X.drop(columns="a"), broken)
    assert_array_equal(model.predict(X), case.fitted().predict(X))


@every_case
def test_the_callers_data_is_not_changed(case):
    X, y = case.data()
    before = X.copy(deep=True), y.copy(deep=True)
    case.fit(X, y).score(X, y)
    pd.testing.assert_frame_equal(X, before[0])
    pd.testing.assert_series_equal(y, before[1])
