"""A binary classifier over a binomial GLMM."""

import inspect
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import ClassifierMixin
from sklearn.metrics import accuracy_score
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted

from skmixed.base.glmm import GeneralizedModel
from skmixed.base.wrapper import Wrapper
from skmixed.core.messages import listed
from skmixed.core.saving import public
from skmixed.core.typing import Floats, Seed
from skmixed.design.labels import warn_of_misspellings
from skmixed.design.numbers import missing_error, read_numbers
from skmixed.design.reading import response_column, response_or_column
from skmixed.design.table import read_table
from skmixed.results.text import Report, inert


@public
class MixedClassifier(ClassifierMixin, Wrapper):
    """A binary classifier over any of the GLMMs, for scorers such as `roc_auc` and `neg_log_loss`.

    Parameters
    ----------
    estimator : MixedGLM, DataCloningGLMM or SpatialGLMM_APEM
        A clone of it is fitted, with `family="binomial"` and one trial a row.
    random_state : int, RandomState or Generator, optional
        If given, it replaces the estimator's.

    Attributes
    ----------
    estimator_ : MixedGLM, DataCloningGLMM or SpatialGLMM_APEM
        The fitted model of the chance of `classes_[1]`.
    classes_ : ndarray of shape (2,)
        The labels, sorted.
    """

    classes_: Any
    estimator_: Any

    __metadata_request__predict_proba: ClassVar = {"groups": True}

    def __init__(self, estimator: Any, *, random_state: Seed = None) -> None:
        self.estimator = estimator
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None, groups: Any = None) -> Self:
        """Fit to two classes of any labels. X and `groups` are as the estimator takes them."""
        if not isinstance(self.estimator, GeneralizedModel):
            raise ValueError(
                "estimator must be a MixedGLM, a DataCloningGLMM or a SpatialGLMM_APEM; got "
                f"{type(self.estimator).__name__}. In a pipeline, wrap only the last step."
            )
        default = inspect.signature(type(self.estimator)).parameters.get("family")
        accepted = ("binomial", "poisson", getattr(default, "default", None))
        if self.estimator.trials_col is not None or self.estimator.family not in accepted:
            raise ValueError(
                "A classifier has one binomial trial a row. Set family='binomial', and leave "
                "trials_col unset."
            )
        with self._refitting():
            y = response_or_column(self.estimator.formula, X, y)
            classes, events = _read_classes(y, read_table(X).n_rows)
            model = self._clone_with(family="binomial").fit(X, events, groups)
            self._publish({"classes_": classes, "estimator_": model})
            self._adopt_input(model)
        return self

    def predict_proba(self, X: Any, groups: Any = None) -> Floats:
        """The chance of each of `classes_`, of shape (n_rows, 2)."""
        check_is_fitted(self)
        chance = self.estimator_.predict(X, groups)
        return np.column_stack([1 - chance, chance])

    def predict(self, X: Any, groups: Any = None) -> Any:
        """The likelier class."""
        likelier = self.predict_proba(X, groups).argmax(axis=1)
        return self.classes_[likelier]

    def score(self, X: Any, y: Any = None, sample_weight: Any = None, groups: Any = None) -> float:
        """The accuracy."""
        predicted = self.predict(X, self._scoring_groups(groups))
        y = response_or_column(self.estimator_.formula, X, y)
        return float(accuracy_score(y, predicted, sample_weight=sample_weight))

    def report(self, coverage: float = 0.95) -> str:
        """The report of `estimator_`, and the class whose chance it models."""
        check_is_fitted(self)
        other, event = map(inert, self.classes_)
        return Report(f"The chance of {event}, against {other}\n{self.estimator_.report(coverage)}")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        # scikit-learn's check of accuracy has two features, and group_col takes one of them.
        tags.classifier_tags.poor_score = getattr(self.estimator, "group_col", None) is not None
        return tags


def _read_classes(y: Any, n_rows: int) -> tuple[Any, Any]:
    column = response_column(y, n_rows)
    if n_missing := int(column.isna().sum()):
        raise missing_error("y", n_missing)
    if column.dtype.kind in "fc":
        read_numbers(column, "y")
    labels = np.asarray(column if column.dtype.kind in "fiu" else column.tolist())
    check_classification_targets(labels)
    classes, events = np.unique(labels, return_inverse=True)
    warn_of_misspellings(classes.astype(object), "y")
    if len(classes) != 2:
        raise ValueError(
            f"Only binary classification is supported. y has {len(classes)} class(es): "
            f"{listed(classes.tolist())}. Recode it to two."
        )
    return classes, events
