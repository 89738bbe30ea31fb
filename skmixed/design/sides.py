"""Side formulas: the fixed terms of the log dispersion, and of the logit of an extra zero."""

from dataclasses import dataclass

import numpy as np

from skmixed.core.saving import saved_as
from skmixed.core.typing import Floats
from skmixed.design.formula.smooths import SmoothTerm
from skmixed.design.formula.terms import columns_named, has_bars, left_side
from skmixed.design.formula.variables import Variable
from skmixed.design.grouping import Grouping
from skmixed.design.plan import plan_of_formula
from skmixed.design.predictors import Predictors, learn_predictors
from skmixed.design.roles import Roles
from skmixed.design.table import Table


@saved_as("side")
@dataclass(frozen=True)
class Side:
    name: str  # "dispersion" or "zero", as in `Rows`
    predictors: Predictors
    offsets: list[Variable]

    @property
    def row_names(self) -> list[str]:
        """In the summary."""
        names = ["intercept"] * self.predictors.intercept + self.predictors.coef_names
        return [f"{self.name}[{name}]" for name in names]

    @property
    def to_user(self) -> Floats:
        """Maps its coefficients to those of `row_names`."""
        return self.predictors.basis.to_user[1 - self.predictors.intercept :]

    def positions(self, exposure: bool) -> set[int]:
        """Of the columns that it reads. A rate needs neither the dispersion nor any offset."""
        if not exposure:
            return self.predictors.positions if self.name == "zero" else set()
        return self.predictors.positions.union(*(o.expression.positions for o in self.offsets))

    def matrix(self, table: Table, exposure: bool, columns: Floats | None = None) -> Floats | None:
        """As `Rows` holds it. The training rows' `columns` are known already."""
        if not exposure and self.name != "zero":
            return None
        offset = sum(
            (part.column(table) for part in self.offsets * exposure), np.zeros(table.n_rows)
        )
        columns = self.predictors.matrix(table) if columns is None else columns
        return np.asfortranarray(np.column_stack([offset, columns]))


def learn_side(
    name: str, roles: Roles, table: Table, weights: Floats | None
) -> tuple[Side, Floats | None]:
    """Also the training rows' matrix."""
    formula, argument = roles.sides[name], f"{name}_formula"
    if left_side(formula) or has_bars(formula):
        raise ValueError(
            f"{argument} takes fixed terms alone, such as '1' or 'sex + age'; got {formula!r}. "
            "Remove its left side and any random term."
        )
    ungrouped = Grouping("groups", (), np.arange(table.n_rows), np.empty(0, object))
    try:
        plan = plan_of_formula(formula, table, roles.locate(table), ungrouped, True, weights)
    except ValueError as error:
        raise ValueError(f"In {argument}: {error}") from None
    if any(isinstance(feature, SmoothTerm) for feature in plan.fixed.features):
        raise ValueError(f"{argument} has no penalised smooths. Use a spline, as in ns(x, df=4).")
    predictors, columns = learn_predictors(*plan.fixed, table, weights=weights)
    side, left = Side(name, predictors, plan.offsets), roles.formula and left_side(roles.formula)
    on_left = {table.places().get(node.value) for node in columns_named(left)} if left else set()
    if len(on_left := on_left - {None}) == 1 and on_left <= side.positions(True):
        raise ValueError(
            f"{argument} uses the response, which new rows would lack. Name its terms one by one."
        )
    return side, side.matrix(table, True, columns)
