"""The baseline of `score`."""

import numpy as np
import pytest
from sklearn.metrics import r2_score
from support import cases


@cases(lambda case: case.glmm and case.family == "gaussian")
def test_a_gaussian_score_with_an_offset_is_r2(case):
    X, y = case.data()
    X, y = X.assign(known=5 * X["b"] ** 2), y + 5 * X["b"] ** 2
    model, weights = case.fit(X, y, offset_col="known"), 1 + np.arange(len(y)) % 3
    expected = r2_score(y, model.predict(X), sample_weight=weights)
    assert model.score(X, y, sample_weight=weights) == pytest.approx(expected)
