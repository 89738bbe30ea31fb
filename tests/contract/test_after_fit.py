"""Marginal means, contrasts, R² and the design, of every estimator and every saved format."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.exceptions import NotFittedError
from support import CASES, ROOT, every_case, fit, mixing_aside, quietly

from skmixed import MixedClassifier, MixedGLM, MultiQuantile, PenalizedQuantileRI

LEVELS = ["p", "q", "r"]


def cells_of(case):
    """A row for each level of `kind`, with the numbers at their means."""
    X = case.data()[0]
    return X[:3].assign(a=X["a"].mean(), b=X["b"].mean(), kind=LEVELS)


@every_case
def test_means_are_the_design_times_the_coefficients(case):
    model = case.fitted()
    design, means = model.design_matrix(cells_of(case)), model.marginal_means("kind")
    assert list(design.columns) == list(model.coef_covariance_.columns)
    assert list(means.index) == LEVELS
    origin = np.mean(getattr(model, "thresholds_", 0.0))
    assert_allclose(means["estimate"] + origin, design @ np.r_[model.intercept_, model.coef_])
    if case.family == "ordinal":  # whose origin has an error too
        return
    errors = np.sqrt(np.diag(design @ model.coef_covariance_ @ design.T))
    assert_allclose(means["std_error"], errors, rtol=2e-3)  # draws give n or n − 1


@every_case
def test_rates_are_predictions_at_zero_effects_and_offset(case):
    model, options = case.fitted(), {"kind": "rate"} if case.glmm else {}
    predicted = model.predict(cells_of(case), random_effects=False, **options)
    assert_allclose(model.marginal_means("kind", kind="rate")["estimate"], predicted)


@every_case
def test_a_coefficient_has_the_uncertainty_that_the_summary_gives_it(case):
    model = case.fitted()
    found = pd.concat(
        [
            model.marginal_means(None, slope="a", coverage=0.8),
            model.contrasts("kind", versus="p", adjust="none", coverage=0.8),
        ]
    )
    summary = model.summary(0.8).loc[["a", "kind[q]", "kind[r]"]]
    shared = ["estimate", "std_error", "lower", "upper", *({"df"} & set(summary))]
    assert_allclose(
        found[shared],
        summary[shared],
        rtol=1e-5,
        atol=5e-4 * (case.name == "DataCloningGLMM") + 1e-8,
    )


@every_case
@pytest.mark.filterwarnings("ignore:.*variances are taken as known")  # at a level that just rejects
def test_adjustment_widens_intervals_and_agrees_with_its_p_values(case):
    model = case.fitted()
    none, tukey = model.contrasts("kind", adjust="none"), model.contrasts("kind")
    if case.name == "PenalizedQuantileRI":
        assert tukey.drop(columns="estimate").isna().all(axis=None)
        return
    assert (tukey["upper"] - tukey["lower"] > none["upper"] - none["lower"]).all()
    p_value = tukey.loc["p - r", "p_value"]
    if 0.02 < p_value < 0.98:
        bounds = model.contrasts("kind", coverage=1 - p_value).loc["p - r"]
        assert min(abs(bounds[["lower", "upper"]])) < 0.2 * bounds["std_error"]


@every_case
def test_variance_explained_is_in_the_report_and_is_saved(case):
    model = case.fitted()
    if "Quantile" in case.name or case.family == "beta" or "zero_formula" in case.options:
        with pytest.raises(ValueError, match=r"not defined for .*(quantile|beta|zero_formula)"):
            model.variance_explained()
        assert "R²" not in model.report()
        return
    marginal, conditional, icc = shares = model.variance_explained()
    assert 0 < marginal < conditional < 1
    assert icc == pytest.approx((conditional - marginal) / (1 - marginal))
    assert f"marginal {marginal:.3f}, conditional {conditional:.3f}" in model.report()
    loaded = pickle.loads(pickle.dumps(model))
    assert_allclose(loaded.variance_explained(), shares)
    assert_frame_equal(loaded.contrasts("kind"), model.contrasts("kind"))


def test_gaussian_estimators_agree_on_the_variance_explained():
    X, y = CASES[0].data()
    expected = MixedGLM(group_col="g").fit(X, y).variance_explained()
    for case in CASES:
        if case.family == "gaussian" and not (
            case.crossed or case.spatial or "Quantile" in case.name
        ):
            assert_allclose(
                case.fit(X, y).variance_explained(), expected, atol=0.1, err_msg=str(case)
            )


def test_r2_of_counts_is_free_of_the_exposures_unit_and_repeats_no_warning():
    rng, model = np.random.default_rng(0), MixedGLM("a + offset(t) + (1 | g)", family="poisson")
    X = pd.DataFrame(
        {"g": np.arange(400) // 8, "a": rng.normal(size=400), "t": rng.uniform(1, 9, 400)}
    )
    y = rng.poisson(X["t"] * np.exp(X["a"] / 2 + rng.normal(0, 0.5, 50)[X["g"]]))
    hours, days = (
        model.fit(X.assign(t=np.log(X["t"] / unit)), y).variance_explained() for unit in (1, 24)
    )
    assert_allclose(hours, days, rtol=1e-4)
    with quietly():
        assert "raw exposure" in model.fit(X, y)._fit_.cautions[0].message
    assert np.isfinite(model.variance_explained()).all()


@mixing_aside
def test_wrappers_pass_the_request_on():
    X, y = CASES[0].data()
    classifier = fit(MixedClassifier(MixedGLM(group_col="g")), X, y > y.median())
    odds = classifier.contrasts("kind", kind="rate")
    assert_frame_equal(odds, classifier.estimator_.contrasts("kind", kind="rate"))
    several = MultiQuantile(PenalizedQuantileRI(group_col="g"), [0.25, 0.75]).fit(X, y)
    means = several.marginal_means("kind")
    assert_frame_equal(means.loc[0.75], several.estimators_[1].marginal_means("kind"))


def test_condition_changes_none_of_them():
    X, y = CASES[0].data()
    model = MixedGLM(group_col="g").fit(X[:150], y[:150])
    further = model.condition(X[150:], y[150:])
    assert_frame_equal(further.marginal_means("kind"), model.marginal_means("kind"))
    assert_allclose(further.variance_explained(), model.variance_explained())


def test_they_need_a_fit():
    model = MixedGLM(group_col="g")
    for call in (model.marginal_means, model.contrasts, model.design_matrix):
        with pytest.raises(NotFittedError):
            call("kind")
    with pytest.raises(NotFittedError):
        model.variance_explained()


@pytest.mark.parametrize(
    "path",
    sorted((ROOT / "tests/saved").glob("format-[12]/*-*")),
    ids=lambda path: f"{path.parent.name}/{path.stem}",
)
def test_a_model_of_an_earlier_release_takes_its_means_through_at(path):
    saved = pickle.loads(path.read_bytes())
    model, row = saved["model"], pd.DataFrame(saved["rows"])[:1]
    at = {name: row[name][0] for name in "ab" if re.search(rf"\b{name}\b", str(model.coef_names_))}
    term = "kind" if "kind[q]" in model.coef_names_ else None
    if at:
        with pytest.raises(ValueError, match=r"earlier release.*'a'.* through at"):
            model.marginal_means(term)
    with pytest.raises(ValueError, match=r"earlier release|quantile model"):
        model.variance_explained()
    means = model.marginal_means(term, at=at)
    design = model.design_matrix(row.iloc[[0] * len(means)].assign(kind=means.index))
    assert_allclose(means["estimate"], design @ np.r_[model.intercept_, model.coef_])
    errors = np.sqrt(np.diag(design @ model.coef_covariance_ @ design.T))
    assert_allclose(means["std_error"], errors, rtol=0.02)  # of 40 draws, with n or n − 1
