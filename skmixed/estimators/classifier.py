"""A classifier over a binomial or an ordinal GLMM."""

import copy
import inspect
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import ClassifierMixin
from sklearn.metrics import accuracy_score
from sklearn.utils import get_tags
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, has_fit_parameter

from skmixed.base.glmm import GeneralizedModel
from skmixed.base.wrapper import ModelWrapper
from skmixed.checks.class_order import warn_of_class_order
from skmixed.core.messages import holding, listed, recording
from skmixed.core.saving import public
from skmixed.core.typing import Floats, Seed
from skmixed.design.formula.expressions import constant
from skmixed.design.labels import factorize, positions_in, warn_of_misspellings
from skmixed.design.missing import Selection, is_missing
from skmixed.design.numbers import missing_error, read_numbers
from skmixed.design.reading import read_response
from skmixed.design.table import read_table
from skmixed.design.target import Target, computed_left_side, response_column, response_or_column
from skmixed.estimators.learner import MixedLearner
from skmixed.results.text import Report, inert


@public
class MixedClassifier(ClassifierMixin, ModelWrapper):
    """A classifier over any of the GLMMs, for scorers such as `roc_auc` and `neg_log_loss`.

    Parameters
    ----------
    estimator : MixedGLM, DataCloningGLMM, SpatialGLMM_APEM or MixedLearner
        A clone of it is fitted, with `family="binomial"` and one trial a row. One with
        `family="ordinal"` keeps that, and takes any number of ordered classes.
    random_state : int, RandomState or Generator, optional
        If given, it replaces the estimator's.

    Attributes
    ----------
    estimator_ : MixedGLM, DataCloningGLMM, SpatialGLMM_APEM or MixedLearner
        The fitted model of the chance of `classes_[1]`, or of the ordered classes.
    classes_ : ndarray of shape (n_classes,)
        The labels, sorted as scikit-learn's scorers need them, whatever their own order.
    """

    classes_: Any
    estimator_: Any

    __metadata_request__fit: ClassVar[dict[str, Any]] = {"groups": True, "sample_weight": None}
    __metadata_request__predict_proba: ClassVar = {"groups": True}

    def __init__(self, estimator: Any, *, random_state: Seed = None) -> None:
        self.estimator = estimator
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None, groups: Any = None, **params: Any) -> Self:
        """Fit to two classes of any labels, or to ordered ones.

        X and `groups` are as the estimator takes them. So is `sample_weight`, by keyword, which
        `MixedGLM` has.
        """
        params = {name: value for name, value in params.items() if value is not None}
        _check_model(model := _glmm(self.estimator), weighted="sample_weight" in params)
        with self._refitting():
            estimator = self._clone_with()
            _glmm(estimator).set_params(family="ordinal" if self._is_ordinal() else "binomial")
            with recording() as warned:
                if not computed_left_side(model.formula):
                    column = response_or_column(model.formula, X, y)
                    column = response_column(column, read_table(X).n_rows)
                    if self._is_ordinal():
                        _refuse_fractions(y := column)
                    else:
                        classes, y = _read_classes(column, model.missing == "drop")
                model = _glmm(estimator.fit(X, y, groups, **params), fitted=True)
                if self._is_ordinal():
                    _refuse_fractions(classes := np.sort(_ordered_labels(model)))
                    _check_order(estimator, X, y, groups, params.get("sample_weight"))
                elif computed_left_side(model.formula):
                    classes = _classes_of(model._fit_.schema.target)
            known = {caution.message for caution in model._fit_.cautions}
            model._fit_ = model._fit_.cautioned({m: d for m, d in warned.items() if m not in known})
            self._publish({"classes_": classes, "estimator_": estimator})
            self._adopt_input(estimator)
        return self

    def condition(self, X: Any, y: Any = None, groups: Any = None) -> Self:
        """A copy whose estimator also knows these rows, of new or known groups, without a refit."""
        twin, model = copy.copy(self), self._model()
        if not (computed_left_side(model.formula) or _has_order(model)):
            column = response_column(response_or_column(model.formula, X, y), read_table(X).n_rows)
            y = _events(column, self.classes_)
        twin.estimator_ = self.estimator_.condition(X, y, groups)
        return twin

    def predict_proba(self, X: Any, groups: Any = None) -> Floats:
        """The chance of each of `classes_`, of shape (n_rows, n_classes)."""
        if _has_order(model := self._model()):
            seen = _as_seen(self.estimator_, X, groups)
            chances = model._by_row(model._predictive(uncertain=False).chances, seen, groups)
            return chances[:, np.argsort(_ordered_labels(model))]
        chance = self.estimator_.predict(X, groups)
        return np.column_stack([1 - chance, chance])

    def predict(self, X: Any, groups: Any = None) -> Any:
        """The likeliest class. With `missing="drop"`, a row that lacks a value gets NaN."""
        chances = self.predict_proba(X, groups)
        likelier, unknown = self.classes_[chances.argmax(axis=1)], np.isnan(chances[:, 1])
        if not unknown.any():
            return likelier
        return np.where(
            unknown, np.nan, likelier.astype(float if likelier.dtype.kind in "fiu" else object)
        )

    def score(self, X: Any, y: Any = None, sample_weight: Any = None, groups: Any = None) -> float:
        """The accuracy. With `missing="drop"`, rows with a missing value are skipped."""
        model, twin, groups = self._model(), copy.copy(self), self._scoring_groups(groups)
        twin.estimator_, X = model, _as_seen(self.estimator_, X, groups)
        y = response_or_column(model.formula, X, y)
        observed = model._observed(X, y, sample_weight)
        X, y, groups, sample_weight = observed.of(X, y, groups, sample_weight)
        predicted = twin.predict(X, groups)
        if _has_order(model):
            values, declared = (
                read_response(model, X, y, model._fit_.schema),
                model._fit_.schema.target.classes,
            )
            y = values if declared is None else declared[values.astype(int)].tolist()
        elif computed_left_side(model.formula):
            y = self.classes_[read_response(model, X, y, model._fit_.schema).astype(int)]
        elif observed.chosen is not None:
            y = y.tolist()  # its gaps may have made it a column of objects
        return float(accuracy_score(y, predicted, sample_weight=sample_weight))

    def report(self, coverage: float = 0.95) -> str:
        """The report of `estimator_`, and the class whose chance it models."""
        if _has_order(self._model()):
            return self.estimator_.report(coverage)
        other, event = map(inert, self.classes_)
        return Report(f"The chance of {event}, against {other}\n{self.estimator_.report(coverage)}")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = self._is_ordinal()
        # scikit-learn's check of accuracy has two features, and group_col takes one of them.
        grouped = getattr(_glmm(self.estimator), "group_col", None) is not None
        tags.classifier_tags.poor_score = grouped
        if isinstance(self.estimator, MixedLearner):
            own = get_tags(self.estimator)
            tags.input_tags, tags.no_validation = own.input_tags, own.no_validation
        return tags

    def _is_ordinal(self) -> bool:
        return getattr(_glmm(self.estimator), "family", None) == "ordinal"

    def _model(self) -> Any:
        check_is_fitted(self)
        return _glmm(self.estimator_, fitted=True)


def _glmm(estimator: Any, fitted: bool = False) -> Any:
    """The estimator itself, or a learner's model."""
    if not isinstance(estimator, MixedLearner):
        return estimator
    return estimator.model_ if fitted else estimator.model


def _as_seen(estimator: Any, X: Any, groups: Any) -> Any:
    """X as that model reads it."""
    return estimator._for_model(X, groups) if isinstance(estimator, MixedLearner) else X


def _check_model(model: Any, weighted: bool) -> None:
    if not isinstance(model, GeneralizedModel):
        raise ValueError(
            "estimator must be a MixedGLM, a DataCloningGLMM, a SpatialGLMM_APEM or a MixedLearner "
            f"of one; got {type(model).__name__}. In a pipeline, wrap only the last step."
        )
    default = inspect.signature(type(model)).parameters.get("family")
    accepted = ("binomial", "ordinal", "poisson", getattr(default, "default", None))
    if model.trials_col is not None or model.family not in accepted:
        raise ValueError(
            "A classifier has one binomial trial a row. Set family='binomial' or 'ordinal', "
            "and leave trials_col unset."
        )
    if weighted and not has_fit_parameter(model, "sample_weight"):
        raise ValueError(f"{type(model).__name__} takes no sample_weight. Use MixedGLM.")


def _refuse_fractions(labels: Any) -> None:
    values = np.asarray(labels)
    if values.dtype.kind == "f" and (values[np.isfinite(values)] % 1).any():
        raise ValueError(
            "y has fractions, which scikit-learn takes for a continuous target. Multiply it up to "
            "whole numbers, or use the model without MixedClassifier."
        )


def _check_order(estimator: Any, X: Any, y: Any, groups: Any, sample_weight: Any) -> None:
    model = _glmm(estimator, fitted=True)
    if sample_weight is not None:  # rows of weight zero may hold anything
        return
    with holding():  # the fit has said all that there is to say of these rows
        X = _as_seen(estimator, X, groups)
        X, y, groups, _ = model._observed(X, y).of(X, y, groups)
        eta = model.predict(X, groups, kind="link", random_effects=False)
        values = read_response(model, X, y, model._fit_.schema)
    warn_of_class_order(eta, values, _ordered_labels(model).tolist())


def _has_order(model: Any) -> bool:
    return bool(model._predictive(uncertain=False).classes)


def _ordered_labels(model: Any) -> Any:
    """Of the classes that training saw, from the lowest."""
    values, declared = np.array(model._predictive(False).classes), model._fit_.schema.target.classes
    if declared is not None:
        return np.array(declared[values.astype(int)].tolist())
    return values.astype(int) if (values == np.round(values)).all() else values


def _classes_of(target: Target) -> Any:
    """Those of a left side that the estimator has computed."""
    assert target.expression is not None
    if target.trials not in (None, constant(1)):
        raise ValueError(
            f"A classifier has one binomial trial a row, and {target.name} may have more. Put "
            "the class on the left, or for counts use the estimator's predict(kind='rate')."
        )
    if target.classes is None:
        return np.array([0, 1], dtype=bool if target.expression.logical else int)
    classes = _read_classes(pd.Series(target.classes.tolist()), drops=False)[0]
    if classes[0] != target.classes[0]:
        raise ValueError(
            f"scikit-learn's scorers need sorted classes, and {target.name} has "
            f"{listed(target.classes)}. Put the plain column on the left, or a comparison."
        )
    return classes


def _events(column: pd.Series, classes: Any) -> Floats:
    """Each row's place among the classes, or NaN where it is missing."""
    codes, labels = factorize(column, "y")
    places = positions_in(factorize(pd.Series(classes), "y")[1], labels)
    if (places < 0).any():
        raise ValueError(
            f"y has the class(es) {listed(labels[places < 0])}, but they were "
            f"{listed(classes.tolist())} at fit. Map it to those."
        )
    return np.append(places, np.nan)[codes]


def _read_classes(column: pd.Series, drops: bool) -> tuple[Any, Floats]:
    """The two labels, and each row's place among them. That is NaN if the row is to be dropped."""
    missing = is_missing(column, "y") if drops else column.isna().to_numpy()
    if missing.any() and not drops:
        raise missing_error("y", int(missing.sum()))
    labelled = Selection(~missing if missing.any() else None)
    column = labelled.of_vector(column, "y")
    if column.dtype.kind in "fc":
        read_numbers(column, "y")
    labels = np.asarray(column if column.dtype.kind in "fiu" else column.tolist())
    check_classification_targets(labels)
    classes, events = np.unique(labels, return_inverse=True)
    warn_of_misspellings(classes.astype(object), "y")
    if len(classes) != 2:
        raise ValueError(
            f"Only binary classification is supported. y has {len(classes)} class(es): "
            f"{listed(classes.tolist())}. Recode it to two, or if they are ordered use "
            "family='ordinal'."
        )
    return classes, labelled.padded(events.astype(float))
