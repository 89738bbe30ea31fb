"""What the estimators that wrap another share."""

import copy
from typing import Any, ClassVar

from sklearn import get_config
from sklearn.base import BaseEstimator, MetaEstimatorMixin, clone
from sklearn.pipeline import Pipeline

from skmixed._saving import Saved
from skmixed._typing import Seed


class RoutesGroups(Saved, BaseEstimator):
    """Requests `groups`, unless they come from a column: then they are the splitter's."""

    __metadata_request__fit: ClassVar = {"groups": True}
    __metadata_request__predict: ClassVar = {"groups": True}
    __metadata_request__score: ClassVar = {"groups": True}

    def get_metadata_routing(self) -> Any:
        """The requests for metadata, which include `groups` only if no column holds them."""
        routing = super().get_metadata_routing()
        if not self._takes_groups():
            for method in (routing.fit, routing.predict, routing.predict_proba, routing.score):
                if "groups" in method.requests:
                    method.add_request(param="groups", alias=False)
        return routing

    def _takes_groups(self) -> bool:
        raise NotImplementedError

    def _scoring_groups(self, groups: Any) -> Any:
        """The default scorer of older scikit-learn routes groups even if they are not requested."""
        unrequested = get_config()["enable_metadata_routing"] and not self._takes_groups()
        return None if unrequested else groups


class Wrapper(MetaEstimatorMixin, RoutesGroups):
    estimator: Any
    random_state: Seed

    def _clone_with(self, **parameters: Any) -> Any:
        if self.random_state is not None:
            parameters["random_state"] = copy.deepcopy(self.random_state)
        estimator = clone(self.estimator)
        last_step(estimator).set_params(**parameters)
        return estimator

    def _takes_groups(self) -> bool:
        model = last_step(self.estimator)
        return isinstance(model, RoutesGroups) and model._takes_groups()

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
