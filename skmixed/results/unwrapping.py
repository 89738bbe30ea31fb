"""The model inside pipelines, searches and wrappers."""

import copy
from typing import Any

from sklearn.pipeline import Pipeline


def last_step(estimator: Any) -> Any:
    return last_step(estimator[-1]) if isinstance(estimator, Pipeline) else estimator


def with_last_step(estimator: Any, model: Any) -> Any:
    """A copy that shares the earlier steps."""
    if not isinstance(estimator, Pipeline):
        return model
    twin, (name, last) = copy.copy(estimator), estimator.steps[-1]
    twin.steps = [*estimator.steps[:-1], (name, with_last_step(last, model))]
    return twin


def innermost(fitted: Any) -> Any:
    """The model inside searches, pipelines and classifiers."""
    model = last_step(getattr(fitted, "best_estimator_", fitted))
    if hasattr(model, "_published_") and hasattr(model, "estimator_"):  # a wrapper of ours
        return model.estimator_
    return model if model is fitted else innermost(model)


def transformed(fitted: Any, X: Any) -> Any:
    """X as that model sees it."""
    fitted = getattr(fitted, "best_estimator_", fitted)
    if not isinstance(fitted, Pipeline):
        return X
    return transformed(fitted[-1], fitted[:-1].transform(X) if len(fitted) > 1 else X)
