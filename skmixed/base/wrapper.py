"""What the estimators that wrap another share."""

import copy
from collections.abc import Callable
from operator import methodcaller
from typing import Any

import pandas as pd
from sklearn.base import MetaEstimatorMixin, clone
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from skmixed.base.estimator import Estimator
from skmixed.base.inference import Inference
from skmixed.core.typing import Seed
from skmixed.results.unwrapping import innermost, last_step


class Wrapper(MetaEstimatorMixin, Estimator):
    estimator: Any
    random_state: Seed

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = getattr(last_step(self.estimator), "missing", None) == "drop"
        return tags

    def _clone_with(self, **parameters: Any) -> Any:
        estimator = clone(self.estimator)
        if self.random_state is not None and hasattr(last_step(estimator), "random_state"):
            parameters["random_state"] = copy.deepcopy(self.random_state)
        last_step(estimator).set_params(**parameters)
        return estimator

    def _takes_groups(self) -> bool:
        model = last_step(self.estimator)
        return isinstance(model, Estimator) and model._takes_groups()

    def _adopt_input(self, fitted: Any) -> None:
        for name in ("n_features_in_", "feature_names_in_"):
            if hasattr(fitted, name):
                setattr(self, name, getattr(fitted, name))


def _wraps_a_model(wrapper: Wrapper) -> bool:
    return isinstance(last_step(wrapper.estimator), Inference)


class ModelWrapper(Wrapper):
    """One whose `estimator` is a model of ours, or a pipeline that ends in one."""

    @available_if(_wraps_a_model)
    def marginal_means(self, term: Any, **options: Any) -> pd.DataFrame:
        """Those of the model inside, whose options it takes; with several, by quantile."""
        check_is_fitted(self)
        return self._table_of(methodcaller("marginal_means", term, **options))

    @available_if(_wraps_a_model)
    def contrasts(self, term: Any, **options: Any) -> pd.DataFrame:
        """Those of the model inside, whose options it takes; with several, by quantile."""
        check_is_fitted(self)
        return self._table_of(methodcaller("contrasts", term, **options))

    def _table_of(self, method: Callable[[Any], pd.DataFrame]) -> pd.DataFrame:
        return method(innermost(self))
