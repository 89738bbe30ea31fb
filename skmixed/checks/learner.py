"""What is wrong with a regressor as the fixed part of a model."""

from typing import Any

from sklearn.base import is_classifier

from skmixed.core.messages import warn
from skmixed.core.rows import Rows
from skmixed.core.typing import Floats
from skmixed.design.formula.terms import expand
from skmixed.design.records import Schema
from skmixed.design.roles import Roles
from skmixed.design.stand_ins import n_constant

# Each feature that is constant within groups takes about one group's share of their variance.
_MOST_SHARE = 0.25


def warn_of_group_features(schema: Schema, rows: Rows, features: Floats) -> None:
    """`features` has numbers that stand in for the regressor's."""
    for factor, term in zip(schema.factors, rows.terms, strict=True):
        count = n_constant(features, term.levels) if 1 < term.n_levels < len(rows) else 0
        if count > max(_MOST_SHARE * term.n_levels, 1):
            warn(
                f"{count} features or their levels are constant within the {term.n_levels} groups "
                f"of {factor.name!r}, so the regressor can pass off the groups' effects as theirs. "
                "The groups' variance may then be too small, and intervals for new groups too "
                "narrow. Drop some of those features, or use MixedGLM, which allows for them."
            )


def check_learner(learner: Any, roles: Roles, fit_intercept: bool) -> None:
    is_estimator = hasattr(learner, "fit") and hasattr(learner, "predict")
    if not is_estimator or isinstance(learner, type):
        raise ValueError(
            "estimator must be a scikit-learn regressor, such as HistGradientBoostingRegressor(); "
            f"got {learner!r}."
        )
    if hasattr(learner, "__sklearn_tags__") and is_classifier(learner):
        raise ValueError(
            f"estimator must be a regressor, not {type(learner).__name__}: it learns on the scale "
            "of the link. For classes, wrap the MixedLearner in a MixedClassifier."
        )
    roles.check()
    if not (fit_intercept and expand(roles.formula or "1", [], True).fixed.intercept):
        raise ValueError(
            "The model needs its intercept, as the regressor learns departures from it. Leave "
            "fit_intercept=True, and write no 0 or - 1 among the fixed terms."
        )
    for name, side in roles.sides.items():
        if len(expand(side, ["."], True).variables) != len(expand(side, [], True).variables):
            raise ValueError(
                f"{name}_formula has a dot, which would take in the regressor's prediction too. "
                "Name its terms one by one."
            )
