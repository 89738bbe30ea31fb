"""What the estimators that wrap another share."""

import copy
from typing import Any

from sklearn.base import MetaEstimatorMixin, clone

from skmixed.base.estimator import Estimator
from skmixed.core.typing import Seed
from skmixed.results.unwrapping import last_step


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
