"""Weights, sparse output and lazy frames, on their way to a model."""

import pickle

import numpy as np
import polars as pl
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.model_selection import KFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, KBinsDiscretizer, OneHotEncoder
from support import CASES, cases, quietly

from skmixed import DataCloningGLMM, MixedClassifier, MixedGLM, keep_columns

X, Y = CASES[0].data()
HIGH = (Y + np.random.default_rng(0).logistic(size=len(Y))) > Y.median()


@cases(lambda case: case.name == "MixedGLM" and not case.crossed)
def test_weights_that_total_far_fewer_than_the_rows(case):
    X, y = case.data()
    with pytest.raises(ValueError, match=r"adds up to 1 over.*frequencies.*nothing to estimate"):
        case.model().fit(X, y, sample_weight=np.full(len(y), 1 / len(y)))
    with quietly(), pytest.warns(UserWarning, match="frequencies.*divide them by their mean"):
        assert "frequencies" in case.model().fit(X, y, sample_weight=0.2).report()
    with quietly():
        assert "frequencies" not in case.model().fit(X, y, sample_weight=0.5).report()


def test_a_classifier_passes_on_weights():
    weights, classifier = X.index % 3, MixedClassifier(MixedGLM(group_col="g"))
    rows = X.index.repeat(weights)
    with quietly():
        expected = clone(classifier).fit(X.loc[rows], HIGH[rows]).predict_proba(X)
        found = classifier.fit(X, HIGH, sample_weight=weights).predict_proba(X)
    assert_allclose(found, expected, atol=1e-4)
    with sklearn.config_context(enable_metadata_routing=True), quietly():
        classifier.set_fit_request(sample_weight=True).set_score_request(sample_weight=False)
        routed = cross_validate(
            pickle.loads(pickle.dumps(classifier)),
            X,
            HIGH,
            cv=KFold(2, shuffle=True, random_state=0),
            params={"sample_weight": np.full(len(X), 2)},
            return_estimator=True,
        )
    assert sum(fitted.estimator_._fit_.n_rows for fitted in routed["estimator"]) == 2 * len(X)
    with pytest.raises(ValueError, match=r"takes no sample_weight.*MixedGLM"):
        MixedClassifier(DataCloningGLMM(group_col="g")).fit(X, HIGH, sample_weight=weights)


SPARSE = {
    "encoder": (OneHotEncoder(drop="first"), "kind", 2),
    "bins": (KBinsDiscretizer(3, strategy="uniform"), "a", 3),
    "pipeline": (make_pipeline(OneHotEncoder()), "kind", 3),
    "nested": (make_column_transformer((OneHotEncoder(), ["kind"]), sparse_threshold=1), "kind", 3),
    "function": (FunctionTransformer(sparse.csr_array), "a", 1),
}


@pytest.mark.filterwarnings("ignore:When `set_output`")  # scikit-learn's, of a function
@pytest.mark.parametrize("kind", SPARSE)
def test_sparse_output_of_a_kept_transformer(kind):
    transformer, column, width = SPARSE[kind]
    table = X[[column]].assign(g=2**60 + X["g"]).set_axis(X.index[::-1])
    keeper = keep_columns(clone(transformer), ["g"])
    first = keeper.fit_transform(table)
    assert type(keeper.remainder) is type(transformer)
    for output in (first, pickle.loads(pickle.dumps(keeper)).transform(table)):
        assert_array_equal(output["g"], table["g"])
        expected = clone(transformer).fit_transform(table[[column]]).toarray()
        assert_array_equal(output.drop(columns="g"), expected)
        assert set(output.drop(columns="g").dtypes) == {np.dtype(float)}
        assert output.shape[1] == 1 + width


def test_lazy_frames():
    model = MixedGLM("y ~ a + kind + (1 | g)", missing="drop")
    table = X.assign(y=Y, a=X["a"].mask(X.index == 3))
    with pytest.raises(ValueError, match=r"LazyFrame.*collect"):
        model.fit(pl.from_pandas(table).lazy())
    expected = clone(model).fit(table).predict(table)
    lazy = pytest.importorskip("dask.dataframe").from_pandas(table, npartitions=3)
    assert_array_equal(model.fit(lazy).predict(lazy), expected)
    pipeline = make_pipeline(keep_columns("passthrough", ["g"]), model).fit(lazy, lazy["y"])
    assert_array_equal(pipeline.predict(lazy), expected)
    assert model.score(lazy, lazy["y"]) == model.score(table)
