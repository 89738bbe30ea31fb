"""Any regressor, with random effects."""

import copy
import textwrap
from typing import Any, ClassVar, Self

import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import get_tags
from sklearn.utils.validation import check_is_fitted, has_fit_parameter

from skmixed.base.glmm import GeneralizedModel
from skmixed.base.learning import Learned, learn
from skmixed.base.recast import Recast
from skmixed.base.wrapper import Wrapper
from skmixed.checks.learner import check_learner, warn_of_group_features
from skmixed.core.arguments import check_integer, check_n_jobs, generator
from skmixed.core.messages import holding, listed, recording, warn
from skmixed.core.saving import public
from skmixed.core.typing import Floats, Seed
from skmixed.design.shares import Shares, learn_shares, read_training_table
from skmixed.design.stand_ins import stand_ins
from skmixed.design.table import take_rows
from skmixed.methods.learner.fit import mean_prediction, seeded, weight_keyword
from skmixed.methods.learner.folds import deal, fold_groups
from skmixed.methods.learner.shifts import Shifts
from skmixed.results.text import Report, inert

_WIDTH = 88
# The fitted attributes of the model that describe its effects and its errors.
_OF_MODEL = (
    "random_effects_", "factor_effects_", "factor_covariances_", "group_covariance_",
    "group_variance_", "residual_variance_", "shape_", "precision_", "dispersion_", "power_",
    "thresholds_",
    "process_variance_", "autocorrelation_", "length_scale_", "spatial_variance_",
    "nugget_", "nu_",
)  # fmt: skip


@public
class MixedLearner(RegressorMixin, Wrapper):
    """A mixed model whose fixed part is any scikit-learn regressor.

    The regressor is trained on y less the effects, in folds that keep groups whole. The model is
    then fitted to its out-of-fold predictions, so the variances and the intervals allow for its
    errors. New rows get the mean of the folds' regressors.

    Parameters
    ----------
    estimator : scikit-learn regressor
        It gets the columns that have no role in `model`, as they are. It learns on the scale of
        the link, so it is a regressor with a squared loss whatever the family.
    model : MixedGLM or SpatialGLMM_APEM
        The family and the random effects. Fixed terms in its formula stay beside the regressor.
    cv : int, default=4
        The number of folds.
    n_jobs : int, optional
        Folds trained at once. The result is the same.
    random_state : int, RandomState or Generator, optional
        For the folds. If given, it also replaces those of `estimator` and `model`.

    Attributes
    ----------
    estimators_ : list
        The regressor of each fold. It is empty if every column has a role.
    model_ : MixedGLM or SpatialGLMM_APEM
        Fitted to the role columns and `"learner"`, the regressors' prediction.
    n_rounds_ : int
        How often the regressors were trained, up to those that were kept. It is 0 if they
        predict nothing out of fold, and `model_` then has no term for them.
    random_effects_, factor_effects_, group_variance_, residual_variance_
        These and the other attributes of effects and errors are those of `model_`.

    Examples
    --------
    >>> from sklearn.ensemble import HistGradientBoostingRegressor
    >>> from skmixed import MixedGLM, MixedLearner
    >>> from skmixed.datasets import make_random_intercept
    >>> X, y = make_random_intercept(random_state=0)
    >>> trees = HistGradientBoostingRegressor(max_iter=20)
    >>> MixedLearner(trees, MixedGLM(group_col="group")).fit(X, y).predict_interval(X).shape
    (432, 2)
    """

    estimators_: list[Any]
    n_rounds_: int
    model_: GeneralizedModel
    _shares_: Shares
    _shifts_: Shifts | None
    _name_: str  # of the learners' prediction, among the model's columns

    __metadata_request__fit: ClassVar[dict[str, Any]] = {"groups": True, "sample_weight": None}

    def __init__(
        self,
        estimator: Any,
        model: Any,
        *,
        cv: int = 4,
        n_jobs: int | None = None,
        random_state: Seed = None,
    ) -> None:
        self.estimator = estimator
        self.model = model
        self.cv = cv
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None, groups: Any = None, **params: Any) -> Self:
        """Fit the regressor and the model.

        X, y and `groups` are as the model takes them. So is `sample_weight`, by keyword, if the
        regressor takes it too.
        """
        weights = params.pop("sample_weight", None)
        if params:
            raise TypeError(f"fit takes no {listed(params)}; its only option is sample_weight.")
        self._check_arguments(weighted=weights is not None)
        rng, model = generator(self.random_state), self.model
        learners = [self.estimator] * self.cv
        if self.random_state is not None:
            learners, model = [seeded(learner, rng) for learner in learners], seeded(model, rng)
        with self._refitting():
            table = read_training_table(X)
            shares = learn_shares(self, table, model._roles())
            recast = Recast.of(model, shares, table, y, groups, weights)
            if (n_rows := len(recast.kept)) < self.cv:
                raise ValueError(f"X has {n_rows} samples, too few for cv={self.cv}. Lower cv.")
            learned = Learned([], recast.first_guess(recast.stand_ins(shares, table)))
            numbers = stand_ins(table.take(recast.kept), shares.of_learner)
            if shares.of_learner:
                guess, features = learned.fitted, take_rows(shares.read(self, X)[1], recast.kept)
                folds = deal(fold_groups(guess.rows, numbers, self.cv, rng), self.cv, rng)
                learned = learn(recast, guess, learners, features, folds, self.n_jobs)
            model = learned.fitted.model
            for message, category in learned.fitted.warnings:
                warn(message, category)
            with recording() as warned:
                if learned.n_rounds:
                    warn_of_group_features(model._fit_.schema, learned.fitted.rows, numbers)
            model._fit_ = model._fit_.cautioned(warned)
            self._publish({"estimators_": learned.learners, "n_rounds_": learned.n_rounds})
            self._publish({"model_": model, "_shifts_": learned.shifts})
            self._publish({"_shares_": shares, "_name_": recast.name})
        return self

    def condition(self, X: Any, y: Any = None, groups: Any = None) -> Self:
        """A copy whose effects also follow these rows, of new or known groups, without a refit."""
        table, twin = self._for_model(X, groups), copy.copy(self)
        twin.model_ = self.model_.condition(table, y, groups)
        return twin

    def predict(
        self,
        X: Any,
        groups: Any = None,
        *,
        kind: str = "mean",
        random_effects: bool = True,
        return_std: bool = False,
    ) -> Any:
        """Predict, as `MixedGLM.predict` does.

        The standard deviation covers the effects, but not the regressor's error in each row.
        """
        table = self._for_model(X, groups, kind, random_effects)
        return self.model_.predict(
            table, groups, kind=kind, random_effects=random_effects, return_std=return_std
        )

    def predict_interval(
        self, X: Any, coverage: float = 0.9, *, groups: Any = None, kind: str = "observation"
    ) -> Floats:
        """Equal-tailed intervals for new observations, of shape (n_rows, 2), as in `MixedGLM`.

        Those of `kind="rate"` take the regressor's prediction as exact, and so are too narrow.
        """
        table = self._for_model(X, groups, kind)
        return self.model_.predict_interval(table, coverage, groups=groups, kind=kind)

    def predict_cdf(
        self, X: Any, y: Any = None, *, groups: Any = None, kind: str = "observation"
    ) -> Floats:
        """The chance that a new observation is at most y: the inverse of `predict_interval`."""
        table = self._for_model(X, groups, kind)
        return self.model_.predict_cdf(table, y, groups=groups, kind=kind)

    def sample_y(
        self,
        X: Any,
        n_samples: int = 1,
        random_state: Seed = 0,
        *,
        groups: Any = None,
        kind: str = "observation",
    ) -> Floats:
        """Joint draws of new observations, of shape (n_rows, n_samples), as in `MixedGLM`."""
        table = self._for_model(X, groups, kind)
        return self.model_.sample_y(table, n_samples, random_state, groups=groups, kind=kind)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None, groups: Any = None) -> float:
        """R², or for other families D² of the deviance. The baseline is the best constant."""
        table = self._for_model(X, self._scoring_groups(groups))
        return self.model_.score(table, y, sample_weight, groups)

    def summary(self, coverage: float = 0.95) -> pd.DataFrame:
        """That of `model_`. The row `learner` is the slope on the regressors' prediction.

        It is about 1. Well below that, the regressor overfits; above, it stops too early.
        """
        check_is_fitted(self)
        return self.model_.summary(coverage)

    def variance_explained(self) -> pd.Series:
        """That of `model_`, in which the regressors' share is measured out of fold."""
        check_is_fitted(self)
        return self.model_.variance_explained()

    def report(self, coverage: float = 0.95) -> str:
        """The regressor and its columns, and then the report of `model_`."""
        check_is_fitted(self)
        names = [feature.name for feature in self._shares_.schema.fixed.features]
        head = f"{type(self).__name__}: no regressor, as every column has a role"
        if self.n_rounds_:
            kind, n_folds = type(self.estimators_[0]).__name__, len(self.estimators_)
            head = f"{type(self).__name__}: {self._name_!r} is {kind}, in {n_folds} folds, on "
        elif names:
            head = f"{type(self).__name__}: no regressor, as out of fold it learned nothing from "
        lines = textwrap.fill(inert(head + listed(names, most=20)), _WIDTH, subsequent_indent="  ")
        return Report(f"{lines}\n{self.model_.report(coverage)}")

    def __getattr__(self, name: str) -> Any:
        if name in _OF_MODEL and "model_" in self.__dict__:
            return getattr(self.model_, name)
        return object.__getattribute__(self, name)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        if isinstance(self.model, GeneralizedModel) and isinstance(self.estimator, BaseEstimator):
            own, takes_nan = get_tags(self.model), get_tags(self.estimator).input_tags.allow_nan
            tags.target_tags.positive_only = own.target_tags.positive_only
            tags.input_tags.allow_nan = takes_nan and own.input_tags.allow_nan
            # The features go on unchecked, with their NaN, while a role column may have none.
            tags.no_validation = takes_nan and not own.input_tags.allow_nan
        return tags

    def _takes_groups(self) -> bool:
        return isinstance(self.model, GeneralizedModel) and self.model._takes_groups()

    def _check_arguments(self, weighted: bool) -> None:
        check_integer("cv", self.cv, 2)
        check_n_jobs(self.n_jobs)
        if not isinstance(self.model, GeneralizedModel) or hasattr(self.model, "n_draws"):
            raise ValueError(
                "model must be a MixedGLM or a SpatialGLMM_APEM, and comes after the regressor; "
                f"got {type(self.model).__name__}."
            )
        self.model._check_arguments()
        check_learner(self.estimator, self.model._roles(), bool(self.model.fit_intercept))
        if weighted and not has_fit_parameter(self.model, "sample_weight"):
            raise ValueError(f"{type(self.model).__name__} takes no sample_weight. Use MixedGLM.")
        if weighted and weight_keyword(self.estimator) is None:
            raise ValueError(
                f"{type(self.estimator).__name__} takes no sample_weight. Repeat the rows, or use "
                "a regressor that does."
            )

    def _for_model(
        self, X: Any, groups: Any = None, kind: str = "mean", effects: bool = True
    ) -> pd.DataFrame:
        """The role columns, and the regressors' prediction."""
        check_is_fitted(self)
        frame, features = self._shares_.read(self, X, exposure=kind != "rate")
        predicted: Floats | float = 0.0
        if self.estimators_ and len(frame):  # even if they add nothing, they check the features
            predicted = mean_prediction(self.estimators_, features, self.n_jobs)
        if self._name_ in (self.model_._fit_.schema.names or ()):
            frame[self._name_] = predicted
        if effects and self._shifts_ is not None:
            with holding():  # the model will read these rows again
                frame[self._name_] += self.model_._by_row(
                    self._shifts_.at, frame, groups, exposure=kind != "rate"
                )
        return frame
