"""MixedClassifier over ordinal models, and over learners."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit
from sklearn.linear_model import Ridge
from sklearn.metrics import get_scorer, roc_auc_score
from sklearn.model_selection import GroupKFold, cross_val_predict, cross_val_score
from typical import normals

from skmixed import MixedClassifier, MixedGLM, MixedLearner

ORDER = ["low", "middle", "high"]  # which sorting would change


def classifier(learned=False, formula=None, **options):
    options = {"family": "ordinal", "group_col": None if formula else "g"} | options
    model = MixedGLM(formula, **options)
    return MixedClassifier(MixedLearner(Ridge(), model) if learned else model, random_state=0)


with_learner = pytest.mark.parametrize("learned", [False, True], ids=["linear", "learner"])


@pytest.fixture
def table():
    rng, groups = np.random.default_rng(0), np.repeat(np.arange(40), 15)
    X = pd.DataFrame({"g": groups, "x": normals(600, rng)})
    latent = 3 * X["x"] + normals(40, rng)[groups] + rng.logistic(size=600)
    return X, np.searchsorted([-1.5, 1.5], latent)


def test_the_chances_are_those_of_the_thresholds(table):
    X, places = table
    model, new = classifier().fit(X, places), X[:5].assign(g=-1)
    inner, (nodes, weights) = model.estimator_, np.polynomial.hermite_e.hermegauss(40)
    eta = inner.coef_[0] * new[["x"]].to_numpy() + np.sqrt(inner.group_variance_) * nodes
    below = expit(inner.thresholds_[:, None, None] - eta) @ weights / weights.sum()
    assert_allclose(model.predict_proba(new), np.diff(below.T, prepend=0, append=1), atol=1e-5)


LABELS = {
    "categorical": lambda places: pd.Series(pd.Categorical.from_codes(places, ORDER, ordered=True)),
    "enum": lambda places: pl.Series(np.array(ORDER)[places], dtype=pl.Enum(ORDER)),
    "falling numbers": lambda places: pd.Categorical.from_codes(places, [30, 10, 20], ordered=True),
    "with an empty class": lambda places: pd.Categorical.from_codes(places + 1, ["none", *ORDER]),
}


@pytest.mark.parametrize(
    ("learned", "kind"), [(True, "categorical"), *((False, k) for k in LABELS)]
)
def test_labels_keep_their_order_and_scorers_get_the_right_columns(table, learned, kind):
    X, places = table
    y, chances = LABELS[kind](places), classifier(learned).fit(X, places).predict_proba(X)
    model, labels = classifier(learned).fit(X, y), np.array(list(y))
    in_order = np.array([labels[places == place][0] for place in range(3)])
    assert_array_equal(model.classes_, np.sort(in_order))
    assert_allclose(model.predict_proba(X), chances[:, np.argsort(in_order)], atol=1e-6)
    assert_array_equal(model.predict(X), in_order[chances.argmax(axis=1)])
    expected = {
        "neg_log_loss": np.log(chances[np.arange(600), places]).mean(),
        "roc_auc_ovr": roc_auc_score(places, chances, multi_class="ovr"),
        "accuracy": np.mean(chances.argmax(axis=1) == places),
    }
    for name, value in expected.items():
        assert get_scorer(name)(model, X, y) == pytest.approx(value, abs=1e-5)
    assert model.score(X, y) == pytest.approx(expected["accuracy"])


@with_learner
def test_text_in_the_order_of_a_formula_and_conditioning(table, learned):
    X, places = table
    rated, plain = X.assign(y=np.array(ORDER)[places]), classifier(learned).fit(X, places)
    left = 'factor(y, levels=c("low", "middle", "high"))'
    model = classifier(learned, f"{left} ~ {'' if learned else 'x + '}(1 | g)").fit(rated)
    model = pickle.loads(pickle.dumps(model))
    assert model.score(rated) == plain.score(X, places)
    new = rated[:9].assign(g=-1)
    expected = plain.condition(new[["g", "x"]], places[:9]).predict_proba(new[["g", "x"]])
    assert_allclose(model.condition(new).predict_proba(new), expected[:, [2, 0, 1]], atol=1e-6)
    assert not np.allclose(expected, plain.predict_proba(new[["g", "x"]]))


def test_an_order_that_may_be_wrong_is_warned_of(table):
    X, places = table
    y, options = LABELS["categorical"](places), {"cv": GroupKFold(2), "groups": X["g"]}
    scores = (cross_val_score(classifier(), X, own, **options) for own in (y, places))
    assert_allclose(*scores)
    with pytest.warns(UserWarning, match="sorted order|are taken in the order"):
        classifier().fit(X, y.astype(str))
    with pytest.warns(UserWarning, match="cross_val_predict numbers labels"):
        cross_val_predict(classifier(), X, y, method="predict_proba", **options)


@with_learner
def test_rows_with_a_missing_class_are_dropped(table, learned):
    X, places = table
    y, kept = LABELS["categorical"](places), np.arange(600) % 9 > 0
    model = classifier(learned, missing="drop").fit(X, y.where(kept))
    whole = classifier(learned).fit(X[kept], y[kept])
    assert_allclose(model.predict_proba(X), whole.predict_proba(X))
    assert model.score(X, y.where(kept)) == whole.score(X[kept], y[kept])


def test_two_classes_over_a_learner(table):
    X, places = table
    y = np.where(places > 0, "yes", "no")
    model = classifier(True, family="gaussian").fit(X, y)
    inner = MixedLearner(Ridge(), MixedGLM(group_col="g", family="binomial"), random_state=0)
    assert_allclose(model.predict_proba(X)[:, 1], inner.fit(X, places > 0).predict(X))
    assert model.score(X, y) == np.mean(model.predict(X) == y)
    assert model.estimator.model.family == "gaussian"
    assert model.report().startswith("The chance of yes, against no\nMixedLearner")
    new = X[:9].assign(g=-1)
    assert (model.condition(new, ["yes"] * 9).predict_proba(new) > model.predict_proba(new))[0, 1]
