"""Categories with many levels, as numbers."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from skmixed.base.estimator import Estimator
from skmixed.base.recast import Fitted, Recast
from skmixed.core.arguments import check_integer, check_n_jobs, check_option, generator
from skmixed.core.messages import holding, warn
from skmixed.core.parallel import parallel_map
from skmixed.core.saving import public
from skmixed.core.typing import Column, Flags, Floats, Seed
from skmixed.design.grouping import match_groups, read_grouping
from skmixed.design.labels import factorize, sort_order
from skmixed.design.records import Factor
from skmixed.design.roles import Roles, column_list
from skmixed.design.shares import Shares, learn_shares, read_training_table, with_columns
from skmixed.design.target import response_column
from skmixed.estimators.mixed_glm import MixedGLM
from skmixed.methods.learner.folds import deal
from skmixed.prediction.latent import GroupedPredictor

Encodings = list[tuple[Factor, Floats]]  # each column's levels, and their effects


@public
class MixedEncoder(OneToOneFeatureMixin, TransformerMixin, Estimator):
    """Replaces categories by their random effects on y, adjusted for the other columns.

    A target encoder gives a level the mean of its y, and so repeats what the other columns say.
    This gives it only what they leave. Rare levels are shrunk towards 0, and a new level is 0.

    `fit_transform` encodes each row by a fit that has not seen it, so it differs from `fit`
    followed by `transform`. Use it for training rows, as a pipeline does.

    Parameters
    ----------
    cols : label or position, or a list of them
        The columns to encode. The others pass through as they are, whatever they hold.
    cv : int, default=5
        The number of folds in `fit_transform`.
    missing : {"raise", "drop"}, default="raise"
        `"drop"` fits without the rows that lack y or a label. A missing label is encoded as 0.
    n_jobs : int, optional
        Folds fitted at once. The result is the same.
    random_state : int, RandomState or Generator, default=0
        For the folds.

    Attributes
    ----------
    factor_effects_, factor_covariances_ : dict of DataFrame
        For each of `cols`, its levels' effects and their variance, as in `MixedGLM`.
    target_type_ : {"continuous", "binary"}
        A y with two values is binary, and the effects are on the log odds of the greater.

    Examples
    --------
    >>> from skmixed import MixedEncoder
    >>> from skmixed.datasets import make_random_intercept
    >>> X, y = make_random_intercept(random_state=0)
    >>> MixedEncoder("group").fit_transform(X, y).dtypes.astype(str).to_dict()
    {'group': 'float64', 'x1': 'float64'}
    """

    _shares_: Shares
    _encodings_: Encodings
    _positions_: list[int]  # of `cols`

    def __init__(
        self,
        cols: Column | Sequence[Column],
        *,
        cv: int = 5,
        missing: str = "raise",
        n_jobs: int | None = None,
        random_state: Seed = 0,
    ) -> None:
        self.cols = cols
        self.cv = cv
        self.missing = missing
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the effects from all rows. y is continuous, or has two classes of any labels."""
        with self._refitting():
            self._fit(X, y)
        return self

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """Fit, and encode each row by a fit of the folds that it is not in."""
        with self._refitting():
            recast, stand_ins = self._fit(X, y)
            n_rows = len(recast.kept)
            folds = deal(np.arange(n_rows), self.cv, generator(self.random_state))
            held_out = [folds == fold for fold in np.unique(folds)]
            parts = parallel_map(partial(_out_of_fold, recast, stand_ins), held_out, self.n_jobs)
            with holding():  # of labels, of which the fit has warned
                values = _encoded(self._encodings_, recast.frame)
            for own, part in zip(held_out, parts, strict=True):
                values[recast.kept[own]] = part
            return self._in_place(X, values)

    def transform(self, X: Any) -> Any:
        """X in its own kind of table, with the effects in place of `cols`."""
        check_is_fitted(self)
        return self._in_place(X, _encoded(self._encodings_, self._shares_.read(self, X)[0]))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.allow_nan = self.missing == "drop"
        # The other columns go on unchecked, with their NaN, while a label may have none.
        tags.no_validation = self.missing != "drop"
        return tags

    def _takes_groups(self) -> bool:
        return False

    def _fit(self, X: Any, y: Any) -> tuple[Recast, Floats]:
        check_integer("cv", self.cv, 2)
        check_option("missing", self.missing, ("raise", "drop"))
        check_n_jobs(self.n_jobs)
        if not (columns := column_list(self.cols)):
            raise ValueError("cols must name one or more columns of X to encode.")
        table = read_training_table(X)
        positions = [table.locate(column, "cols") for column in columns]
        shares = learn_shares(self, table, Roles(groups=columns))
        response, binary = _read_target(response_column(y, table.n_rows))
        model = MixedGLM(family="binomial" if binary else "gaussian", missing=self.missing)
        recast = Recast.of(model, shares, table, response)
        for position in positions:  # for its warnings, which are the user's affair
            read_grouping(table.take(recast.kept), (position,))
        stand_ins = recast.stand_ins(shares, table)
        fitted = recast.first_guess(stand_ins)
        for message, category in fitted.warnings:
            if category is ConvergenceWarning:
                warn(message, category)
        tables = ("factor_effects_", "factor_covariances_")
        self._publish({name: getattr(fitted.model, name) for name in tables})
        self._publish(
            {"target_type_": "binary" if binary else "continuous", "_positions_": positions}
        )
        self._publish({"_shares_": shares, "_encodings_": _encodings(fitted)})
        return recast, stand_ins

    def _in_place(self, X: Any, values: Floats) -> Any:
        return with_columns(X, dict(zip(self._positions_, values.T, strict=True)))


def _read_target(y: pd.Series) -> tuple[pd.Series, bool]:
    """Two classes become 0 and 1. Anything else is left for the model to read."""
    codes, labels = factorize(y, "y")
    if len(labels) == 2 and not any(label in (np.inf, -np.inf) for label in labels):
        return pd.Series(np.append(np.argsort(sort_order(labels)), np.nan)[codes]), True
    if len(labels) > 2 and all(isinstance(label, str) for label in labels):
        raise ValueError(
            f"y has {len(labels)} different texts, and must be numbers or have two classes. "
            "Convert it, or encode for one class against the rest."
        )
    return y, False


def _encodings(fitted: Fitted) -> Encodings:
    """A column of IDs has none: its effects would be the residuals of y."""
    fit = fitted.model._fit_
    predictor = fit.predictive.predictor
    assert isinstance(predictor, GroupedPredictor)
    return [
        (factor, effects.mean[:, 0] * (len(factor.labels) < len(fitted.y)))
        for factor, effects in zip(fit.schema.factors, predictor.effects, strict=True)
    ]


def _encoded(encodings: Encodings, frame: pd.DataFrame) -> Floats:
    values = np.zeros((len(frame), len(encodings)))
    for (factor, effects), column in zip(encodings, values.T, strict=True):
        codes = match_groups([(frame[factor.name], f"Column {factor.name!r}")], factor.index)
        column[:] = np.append(effects, 0.0)[np.minimum(codes, len(effects))]
    return values


def _out_of_fold(recast: Recast, stand_ins: Floats, held_out: Flags) -> Floats | float:
    others = recast.on_rows(np.flatnonzero(~held_out))
    if others.y is None or others.y.nunique() < 2:  # then no level differs from another
        return 0.0
    encodings = _encodings(others.first_guess(stand_ins[~held_out]))
    with holding():
        return _encoded(encodings, recast.frame.iloc[recast.kept[held_out]])
