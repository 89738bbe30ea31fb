"""The left side of a formula, on every estimator and through its tools."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import KFold, cross_val_score
from support import CASES, binomial_cases, cases, model_of, quietly

from skmixed import MixedClassifier, MixedGLM, MultiQuantile, PenalizedQuantileRI
from skmixed.plotting import plot_calibration, plot_centiles, plot_residuals

X, Y = CASES[0].data()
HIGH = (Y + np.random.default_rng(0).logistic(size=len(Y))).pipe(
    lambda noisy: noisy > noisy.median()
)
TABLE = X.assign(y=Y, size=np.exp(Y), use=np.where(HIGH, "Y", "N"), hit=1 * HIGH)


def with_left(case, left, right="a + b + kind", **changes):
    model = model_of(case, True, right, **changes)
    return model.set_params(formula=left + model.formula.removeprefix("y"))


@cases(lambda case: not case.crossed)
def test_an_expression_is_the_response(case):
    X, y = case.data()
    table = X.assign(doubled=2 * y)
    with quietly():
        model = with_left(case, "I(doubled / 2)", "." + " - exposure" * case.has_offset).fit(table)
    model, expected = pickle.loads(pickle.dumps(model)), case.fitted()
    assert_array_equal(model.predict(X), expected.predict(X))
    assert model.score(table) == model.score(table.iloc[:, ::-1], y) == expected.score(X, y)
    for method in (model.score, model.fit):
        with pytest.raises(ValueError, match=r"y must equal the formula's left side, I\(doubled"):
            method(table, 2 * y)
        with pytest.raises(ValueError, match="is computed from X"):
            method(X, y)
    if hasattr(model, "to_arviz"):
        assert_array_equal(model.to_arviz(table)["observed_data"]["y"], y)


def test_a_scale_keeps_its_training_constants():
    train, test = TABLE[::2], TABLE[1::2]
    standard = (TABLE["y"] - train["y"].mean()) / train["y"].std()
    model = MixedGLM("scale(y) ~ a + (1 | g)").fit(train, standard[::2].astype("float32"))
    by_hand = MixedGLM("a + (1 | g)").fit(train, standard[::2])
    assert model.score(test) == pytest.approx(by_hand.score(test, standard[1::2]))


def test_a_y_beside_a_plain_name_replaces_the_column():
    model = MixedGLM("size ~ a + (1 | g)", missing="drop").fit(TABLE.assign(size=np.nan), Y)
    assert_array_equal(model.coef_, MixedGLM("y ~ a + (1 | g)").fit(TABLE).coef_)


def test_a_change_may_be_adjusted_for_its_baseline():
    change, level = (MixedGLM(f"{left} ~ a + (1 | g)").fit(TABLE) for left in ("I(y - a)", "y"))
    assert_allclose(change.coef_, level.coef_ - 1, atol=1e-6)


@binomial_cases
def test_cbind_is_successes_in_trials(case):
    X, y = case.data()
    table, bare = X.assign(hits=y, misses=X["exposure"] - y), X.drop(columns="exposure")
    expected = case.fitted()
    for left, needed in [("hits, exposure - hits", X), ("hits, misses", table)]:
        with quietly():
            model = with_left(case, f"cbind({left})", trials_col=None).fit(table)
        model = pickle.loads(pickle.dumps(model))
        assert_array_equal(model.predict(needed), expected.predict(X))
        assert_array_equal(model.predict(bare, kind="rate"), expected.predict(X, kind="rate"))
        assert model.score(table) == model.score(table, y) == expected.score(X, y)
        with pytest.raises(ValueError, match=r"not in X.*kind='rate'"):
            model.predict(bare)
    with pytest.raises(ValueError, match="no number of failures"):
        model.fit(table.assign(hits=y + 1, misses=-1))
    with pytest.raises(ValueError, match="no trials_col"):
        with_left(case, "cbind(hits, misses)").fit(table)


@binomial_cases
def test_text_is_a_failure_at_its_first_level(case):
    X, y = case.data()
    hit = y > X.pop("exposure") / 2
    table = X.assign(use=np.where(hit, "Y", "N"))
    with quietly():
        model = with_left(case, "use", trials_col=None).fit(table)
        expected = case.fit(X, hit, trials_col=None)
    assert_array_equal(model.predict(X), expected.predict(X))
    assert model.score(table[hit]) == expected.score(X[hit], hit[hit])


BINARY = {
    "use": 1,
    "I(use == 'Y')": 1,
    "use != 'Y'": -1,
    "factor(hit)": 1,
    "ifelse(hit == 1, 'b', 'a')": 1,
    "cbind(hit, 1 - hit)": 1,
    "I(hit > 0)": 1,
}


@pytest.mark.parametrize("left", BINARY)
def test_binary_left_sides_in_a_model_and_a_classifier(left):
    model = MixedGLM(f"{left} ~ a + (1 | g)", family="binomial")
    expected = MixedGLM("hit ~ a + (1 | g)", family="binomial").fit(TABLE)
    assert_allclose(model.fit(TABLE).coef_, BINARY[left] * expected.coef_, rtol=1e-4)
    classifier = pickle.loads(pickle.dumps(MixedClassifier(model).fit(TABLE)))
    assert_array_equal(classifier.predict_proba(X)[:, 1], model.predict(X))
    assert classifier.score(TABLE) == np.mean((expected.predict(X) > 0.5) == HIGH)
    labels = classifier.classes_[1 * ((BINARY[left] > 0) == HIGH)]
    assert classifier.score(TABLE, labels) == classifier.score(TABLE)
    assert len(plot_residuals(classifier, TABLE, along="a").data_) == len(TABLE)
    pyplot.close("all")


def test_classes_follow_a_categorical_and_are_never_guessed():
    model = MixedGLM("use ~ a + (1 | g)", family="binomial")
    slope = model.fit(TABLE).coef_
    with pytest.raises(ValueError, match="'maybe', unseen"):
        model.score(TABLE.assign(use="maybe"))
    reversed_order = TABLE.assign(use=pd.Categorical(TABLE["use"], ["none", "Y", "N"]))
    assert_allclose(model.fit(reversed_order).coef_, -slope, rtol=1e-4)
    with pytest.warns(UserWarning, match="3 classes.*'p' is a failure"):
        model.fit(TABLE.assign(use=TABLE["kind"]))
    with pytest.raises(ValueError, match="holds text, such as 'n/a'"):
        model.fit(TABLE.assign(use=TABLE["hit"].astype(str).mask(TABLE.index == 0, "n/a")))
    refusals = {"relevel(use, 'Y')": "sorted classes", "cbind(hit, 2 - hit)": "one binomial trial"}
    for left, words in refusals.items():
        with quietly(), pytest.raises(ValueError, match=words):
            MixedClassifier(MixedGLM(f"{left} ~ a + (1 | g)")).fit(TABLE)
    with pytest.raises(ValueError, match="need family='binomial'"):
        MixedGLM("factor(hit) ~ a + (1 | g)").fit(TABLE)


def test_wrappers_plots_and_folds_are_on_the_scale_of_the_left_side():
    def results(left):
        formula, folds = f"{left} ~ a + (1 | g)", KFold(3, shuffle=True, random_state=0)
        model = MixedGLM(formula).fit(TABLE)
        plots = (plot_calibration, plot_centiles, plot_residuals)
        return [
            MultiQuantile(PenalizedQuantileRI(formula)).fit(TABLE).score(TABLE),
            cross_val_score(model, TABLE, cv=folds),
            cross_val_score(model, TABLE, Y, cv=folds, scoring="r2"),
            *(plot(model, TABLE, along="a").data_ for plot in plots),
        ]

    with quietly():
        for found, expected in zip(results("log(size)"), results("y"), strict=True):
            assert_allclose(found, expected, atol=1e-5)
    pyplot.close("all")
