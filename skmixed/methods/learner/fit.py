"""The learners of the folds: training them, and their predictions."""

from functools import partial
from typing import Any

import numpy as np
from sklearn import get_config
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from skmixed.core.parallel import parallel_map
from skmixed.core.typing import Floats, Ints
from skmixed.design.table import take_rows


def weight_keyword(learner: Any) -> str | None:
    """By which its `fit` takes weights, if it does."""
    if get_config()["enable_metadata_routing"] and hasattr(learner, "get_metadata_routing"):
        routing = learner.get_metadata_routing()
        if hasattr(routing, "route_params"):  # it passes them on only to those who have asked
            return "sample_weight" if routing.consumes("fit", ["sample_weight"]) else None
    if isinstance(learner, Pipeline):
        name, last = learner.steps[-1]
        return (inner := weight_keyword(last)) and f"{name}__{inner}"
    return "sample_weight" if has_fit_parameter(learner, "sample_weight") else None


def seeded(learner: Any, rng: np.random.Generator) -> Any:
    """A clone, in which every `random_state` is drawn from this generator."""
    twin = clone(learner)
    names = [name for name in twin.get_params() if name.split("__")[-1] == "random_state"]
    return twin.set_params(**{name: int(rng.integers(2**31)) for name in sorted(names)})


def cross_fit(
    learners: list[Any],
    features: Any,
    target: Floats,
    weights: Floats | None,
    folds: Ints,
    n_jobs: int | None,
) -> tuple[list[Any], Floats]:
    """Clones, each trained without its fold, and each row's prediction by the one without it."""
    train = partial(_train, features, target, weights)
    tasks = [(learner, folds == fold) for fold, learner in enumerate(learners)]
    fitted, parts = zip(*parallel_map(train, tasks, n_jobs), strict=True)
    predicted = np.empty(len(target))
    for fold, part in enumerate(parts):
        predicted[folds == fold] = part
    return list(fitted), predicted


def _train(
    features: Any, target: Floats, weights: Floats | None, task: tuple[Any, Any]
) -> tuple[Any, Floats]:
    learner, held_out = clone(task[0]), task[1]
    train, keyword = np.flatnonzero(~held_out), weight_keyword(learner)
    options = {keyword: weights[train]} if keyword and weights is not None else {}
    try:
        learner.fit(take_rows(features, train), target[train], **options)
    except (TypeError, ValueError) as error:
        error.add_note(
            "MixedLearner gives its regressor the columns without a role as they are, and a target "
            "about zero on the scale of the link. Encode what it cannot read in a pipeline, and "
            "leave its loss squared."
        )
        raise
    return learner, _predicted(take_rows(features, np.flatnonzero(held_out)), learner)


def mean_prediction(learners: list[Any], features: Any, n_jobs: int | None) -> Floats:
    parts = parallel_map(partial(_predicted, features), learners, n_jobs, require="sharedmem")
    return sum(parts[1:], parts[0]) / len(parts)


def _predicted(features: Any, learner: Any) -> Floats:
    values = np.asarray(learner.predict(features), dtype=float).reshape(len(features))
    if n_bad := int((~np.isfinite(values)).sum()):
        raise ValueError(
            f"{type(learner).__name__} predicted {n_bad} value(s) that are NaN or inf. Check the "
            "features that it is given, and its parameters."
        )
    return values
