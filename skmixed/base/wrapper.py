"""What the estimators that wrap another share."""

import copy
from typing import Any

from sklearn.base import MetaEstimatorMixin, clone
from sklearn.pipeline import Pipeline

from skmixed.base.estimator import Estimator
from skmixed.core.typing import Seed


class Wrapper(MetaEstimatorMixin, Estimator):
    estimator: Any
    random_state: Seed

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


def last_step(estimator: Any) -> Any:
    return last_step(estimator[-1]) if isinstance(estimator, Pipeline) else estimator


def innermost(fitted: Any) -> Any:
    """The model inside searches, pipelines and classifiers."""
    model = last_step(getattr(fitted, "best_estimator_", fitted))
    if isinstance(model, Wrapper) and hasattr(model, "estimator_"):
        return model.estimator_
    return model if model is fitted else innermost(model)


def transformed(fitted: Any, X: Any) -> Any:
    """X as that model sees it."""
    fitted = getattr(fitted, "best_estimator_", fitted)
    if not isinstance(fitted, Pipeline):
        return X
    return transformed(fitted[-1], fitted[:-1].transform(X) if len(fitted) > 1 else X)
