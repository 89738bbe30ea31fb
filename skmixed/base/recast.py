"""A model recast to read only the columns that have a role, beside numbers made for it."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils.extmath import randomized_svd

from skmixed.base.glmm import GeneralizedModel
from skmixed.core.messages import Held, holding
from skmixed.core.rows import Rows
from skmixed.core.typing import Floats, Ints
from skmixed.design.kept import kept_rows
from skmixed.design.shares import Shares, as_frame
from skmixed.design.stand_ins import stand_ins
from skmixed.design.table import Table, read_table, read_vector
from skmixed.design.target import given_response

# A first guess with more columns would cost more than the learner.
_MOST_STAND_INS = 300
_HUGE_VARIANCE = 10.0  # on a log or logit scale: typical groups then differ twentyfold


class Fitted(NamedTuple):
    """A recast model, with what it made of the rows that count."""

    model: GeneralizedModel
    rows: Rows
    y: Floats
    columns: Floats  # that were made for it
    coefficients: Floats  # theirs
    warnings: Held  # none has been shown


@dataclass(frozen=True)
class Recast:
    model: GeneralizedModel  # not fitted; its roles are names in `frame`
    frame: pd.DataFrame
    y: pd.Series | None
    groups: pd.Series | None
    sample_weight: Any
    kept: Ints  # the rows that have some weight, and are not dropped
    weights: Floats  # theirs
    name: str  # for a column that is made; X has none that starts so

    @classmethod
    def of(
        cls,
        model: GeneralizedModel,
        shares: Shares,
        table: Table,
        y: Any,
        groups: Any = None,
        sample_weight: Any = None,
    ) -> Self:
        roles, frame, name = shares.schema.roles, as_frame(table, shares.of_model), "learner"
        while any(column.startswith(name) for column in frame):
            name = f"_{name}"
        model = clone(model)
        for argument, located in roles.locate(table).items():
            if names := [table.name(position) for position in located]:
                single = argument in ("offset_col", "trials_col")
                model.set_params(**{argument: names[0] if single else names})
        y = given_response(roles.formula, frame, y, table.n_rows)
        groups = None if groups is None else read_vector(groups, "groups", table.n_rows)
        numbered = read_table(frame.assign(**{name: np.arange(table.n_rows)}))
        complete = set(range(frame.shape[1])) if model.missing == "drop" else None
        kept = kept_rows(numbered, y, groups, sample_weight, complete)
        rows = kept.table.columns[frame.shape[1]].to_numpy()
        weights = np.ones(len(rows)) if kept.weights is None else kept.weights
        return cls(model, frame, y, groups, sample_weight, rows, weights, name)

    def on_rows(self, chosen: Ints) -> Self:
        """For a model without weights or `groups=`: as if the table had only these kept rows."""
        assert self.y is not None
        rows = self.kept[chosen]
        return replace(
            self,
            frame=self.frame.iloc[rows],
            y=self.y.iloc[rows],
            kept=np.arange(len(rows)),
            weights=self.weights[chosen],
        )

    def stand_ins(self, shares: Shares, table: Table) -> Floats:
        """For the kept rows of the features that the model has no terms for."""
        features = [position for position in shares.of_learner if position not in shares.written]
        columns = stand_ins(table.take(self.kept), features)
        most = _MOST_STAND_INS if self._takes_ridge else min(_MOST_STAND_INS, len(columns) // 10)
        if columns.shape[1] <= most:
            return columns
        leading = randomized_svd(columns, max(most, 1), random_state=0)[0][:, :most]
        return leading * np.sqrt(len(columns))

    def first_guess(self, columns: Floats) -> Fitted:
        """Linear in the stand-ins, under a ridge if the model has one.

        A ridge rules out quadrature, and for rare events in small groups Laplace's approximation
        runs to a huge variance, or fails. The model is then fitted without, to one column or none.
        """
        names = [f"{self.name}{place}" for place in range(columns.shape[1])]
        if not (self._takes_ridge and names):
            return self.fit(columns, names)
        try:
            fitted = self.fit(columns, names, penalty="ridge")
        except ValueError:  # if the data are at fault, this raises it again
            return self.fit(columns[:, :0], [])
        in_units = fitted.model._predictive(uncertain=False).observation.in_units
        if in_units or getattr(fitted.model, "group_variance_", 0.0) < _HUGE_VARIANCE:
            return fitted
        part = columns @ fitted.coefficients
        return self.fit(part[:, None], names[:1]) if np.ptp(part) else self.fit(columns[:, :0], [])

    def fit(self, columns: Floats, names: list[str], **changes: Any) -> Fitted:
        """With these further fixed terms, which have a value for each kept row."""
        model = clone(self.model).set_params(**changes)
        if model.formula is not None:
            model.set_params(formula=" + ".join([model.formula, *names]))
        whole = np.full((len(self.frame), len(names)), np.nan)
        whole[self.kept] = columns
        made = pd.DataFrame(whole, self.frame.index, names)
        frame = pd.concat([self.frame, made], axis=1)
        if not frame.shape[1]:  # a table needs a column, which the formula leaves unread
            frame[self.name], model.formula = 0.0, model.formula or "1"
        weights = {} if self.sample_weight is None else {"sample_weight": self.sample_weight}
        with holding() as held:
            model.fit(frame, self.y, self.groups, **weights)
        with holding():  # it has said all that there is to say of these rows
            parts = (frame, self.y, self.groups)
            frame, y, groups = (None if part is None else part.iloc[self.kept] for part in parts)
            rows = replace(model._read(frame, groups), weights=self.weights)
            response = model._read_response(frame, y, rows)
        coefficients = pd.Series(model.coef_, model.coef_names_)[names].to_numpy()
        return Fitted(model, rows, response, columns, coefficients, held)

    @property
    def _takes_ridge(self) -> bool:
        return hasattr(self.model, "penalty")
