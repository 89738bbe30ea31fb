"""Several quantiles at once."""

import copy
from collections.abc import Callable, Sequence
from operator import methodcaller
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn import get_config
from sklearn.metrics import d2_pinball_score
from sklearn.pipeline import Pipeline
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from skmixed.base.wrapper import ModelWrapper
from skmixed.core.arguments import check_fraction, check_n_jobs
from skmixed.core.parallel import parallel_map
from skmixed.core.saving import public
from skmixed.core.typing import Floats, Seed
from skmixed.design.reading import read_response
from skmixed.design.target import response_or_column
from skmixed.results.text import Report
from skmixed.results.unwrapping import last_step, transformed, with_last_step


@public
class MultiQuantile(ModelWrapper):
    """One model for each quantile, with predictions that never cross.

    Each row's predictions are put in order, which can only bring them nearer to the true
    quantiles (Chernozhukov, Fernández-Val and Galichon).

    Parameters
    ----------
    estimator : BayesENQuantile, PenalizedQuantileRI, or a Pipeline that ends in one
        It is cloned for each quantile.
    quantiles : list of float, default=(0.1, 0.5, 0.9)
        The columns of the predictions, in this order.
    n_jobs : int, optional
        Quantiles fitted at once.
    random_state : int, RandomState or Generator, optional
        If given, it replaces the estimator's.

    Attributes
    ----------
    estimators_ : list
        The fitted clones.
    quantiles_ : ndarray of shape (n_quantiles,)
        Their quantiles.
    """

    estimators_: list[Any]
    quantiles_: Floats

    def __init__(
        self,
        estimator: Any,
        quantiles: Sequence[float] = (0.1, 0.5, 0.9),
        *,
        n_jobs: int | None = None,
        random_state: Seed = None,
    ) -> None:
        self.estimator = estimator
        self.quantiles = quantiles
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None, groups: Any = None) -> Self:
        """Fit every quantile. X, y and `groups` are as the estimator takes them."""
        check_n_jobs(self.n_jobs)
        if not hasattr(last_step(self.estimator), "quantile"):
            raise ValueError(
                "estimator must have a quantile parameter, as BayesENQuantile and "
                f"PenalizedQuantileRI do; got {type(last_step(self.estimator)).__name__}."
            )
        quantiles = np.ravel(self.quantiles).tolist()
        for quantile in quantiles:
            check_fraction("each of quantiles", quantile)
        if not quantiles or len(set(quantiles)) < len(quantiles):
            raise ValueError(f"quantiles must list one or more, each once; got {quantiles}.")
        with self._refitting():
            models = [self._clone_with(quantile=quantile) for quantile in quantiles]
            fit = methodcaller("fit", X, y, **self._group_keywords(groups))
            fitted = parallel_map(fit, models, self.n_jobs)
            self._publish({"estimators_": fitted, "quantiles_": np.array(quantiles)})
            self._adopt_input(self.estimators_[0])
        return self

    def condition(self, X: Any, y: Any = None, groups: Any = None) -> Self:
        """A copy whose fits also know these rows, of new or known groups, without a refit."""
        check_is_fitted(self)
        twin = copy.copy(self)
        twin.estimators_ = [
            with_last_step(model, last_step(model).condition(transformed(model, X), y, groups))
            for model in self.estimators_
        ]
        return twin

    def predict(self, X: Any, groups: Any = None, *, random_effects: bool = True) -> Floats:
        """The quantiles, of shape (n_rows, n_quantiles)."""
        check_is_fitted(self)
        columns = np.column_stack(
            [
                last_step(model).predict(
                    transformed(model, X), groups, random_effects=random_effects
                )
                for model in self.estimators_
            ]
        )
        return np.sort(columns, axis=1)[:, np.argsort(np.argsort(self.quantiles_))]

    @available_if(lambda self: hasattr(last_step(self.estimator), "predict_cdf"))
    def predict_cdf(self, X: Any, y: Any = None, *, groups: Any = None) -> Floats:
        """The chance that a new observation is at most y, for fits that have a distribution.

        It is each quantile's level at that column of `predict`. Between and beyond those it has
        the shape of the fits' mean distribution. y is as the estimator takes it.
        """
        curves = np.sort(self.predict(X, groups), axis=1).T
        models = [(last_step(model), transformed(model, X)) for model in self.estimators_]

        def mean_cdf(values: Any) -> Floats:
            chances = [model.predict_cdf(seen, values, groups=groups) for model, seen in models]
            return np.asarray(np.mean(chances, axis=0))

        found, zeros = mean_cdf(y), np.zeros(curves.shape[1])
        knots, levels = list[Floats]([zeros]), list[Floats]([zeros])
        for curve, level in zip(curves, np.sort(self.quantiles_), strict=True):
            knots.append(mean_cdf(curve))
            # A curve that lies on a floor or a ceiling of y says nothing of the share there.
            piled = (mean_cdf(np.nextafter(curve, -np.inf)) == 0) | (knots[-1] == 1)
            levels.append(np.maximum(np.where(piled, knots[-1], level), levels[-1]))
        gaps, rises = (np.diff(part, axis=0, append=1.0) for part in (knots, levels))
        shares = np.clip(found - np.array(knots), 0.0, gaps) / np.maximum(gaps, 1e-300)
        return np.asarray(np.sum(rises * np.where(gaps == 0, found >= knots, shares), axis=0))

    def score(self, X: Any, y: Any = None, sample_weight: Any = None, groups: Any = None) -> float:
        """The mean over the quantiles of D² of each one's pinball loss."""
        check_is_fitted(self)
        first = self.estimators_[0]
        model, seen = last_step(first), transformed(first, X)
        y = response_or_column(model.formula, X, y)
        observed = model._observed(seen, y, sample_weight)
        X, y, groups, sample_weight = observed.of(X, y, self._scoring_groups(groups), sample_weight)
        y = read_response(model, observed.of_table(seen), y, model._fit_.schema)
        pairs = zip(self.predict(X, groups).T, self.quantiles_, strict=True)
        return float(
            np.mean(
                [d2_pinball_score(y, p, sample_weight=sample_weight, alpha=q) for p, q in pairs]
            )
        )

    def summary(self, coverage: float = 0.95) -> pd.DataFrame:
        """The summaries of the fits, indexed by quantile and parameter."""
        check_is_fitted(self)
        tables = [last_step(model).summary(coverage) for model in self.estimators_]
        return pd.concat(tables, keys=self.quantiles_, names=["quantile", "parameter"])

    def report(self, coverage: float = 0.95) -> str:
        """The reports of the fits, one after another."""
        check_is_fitted(self)
        return Report(
            "\n\n\n".join(last_step(model).report(coverage) for model in self.estimators_)
        )

    def _table_of(self, method: Callable[[Any], pd.DataFrame]) -> pd.DataFrame:
        tables = [method(last_step(model)) for model in self.estimators_]
        return pd.concat(tables, keys=self.quantiles_, names=["quantile"])

    def _group_keywords(self, groups: Any) -> dict[str, Any]:
        if groups is None:  # a pipeline refuses even groups=None
            return {}
        if isinstance(self.estimator, Pipeline) and not get_config()["enable_metadata_routing"]:
            return {f"{self.estimator.steps[-1][0]}__groups": groups}
        return {"groups": groups}

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags
