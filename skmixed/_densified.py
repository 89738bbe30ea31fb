"""A transformer's sparse output as a dense one."""

import math
from typing import Any, Self

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator, TransformerMixin, clone

from skmixed.core.arguments import check_size


class Densified(TransformerMixin, BaseEstimator):
    """Stands in for a transformer whose output is sparse, which a DataFrame cannot hold.

    Saved pipelines refer to this module and this name.
    """

    def __init__(self, transformer: Any) -> None:
        self.transformer = transformer

    def fit(self, X: Any, y: Any = None, **params: Any) -> Self:
        self.fit_transform(X, y, **params)
        return self

    def fit_transform(self, X: Any, y: Any = None, **params: Any) -> Any:
        self.transformer_ = clone(self.transformer)
        if hasattr(self.transformer_, "set_output"):
            self.transformer_.set_output(transform="default")
        output = _dense(self.transformer_.fit_transform(X, y, **params))
        self.n_features_out_ = output.shape[1]
        return output

    def transform(self, X: Any, **params: Any) -> Any:
        return _dense(self.transformer_.transform(X, **params))

    def get_feature_names_out(self, input_features: Any = None) -> Any:
        if hasattr(self.transformer_, "get_feature_names_out"):
            return self.transformer_.get_feature_names_out(input_features)
        return np.array([f"remainder{i}" for i in range(self.n_features_out_)], dtype=object)


def _dense(output: Any) -> Any:
    if not sparse.issparse(output):
        return output
    remedy = "Give a column with many levels a random effect, in place of encoding it."
    check_size("The transformer's output, made dense,", math.prod(output.shape), remedy)
    return output.toarray()
