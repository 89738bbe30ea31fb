"""The variables of a formula, such as `age`, `factor(wave)` or `bs(age, df=4)`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skmixed.core.saving import saved_as
from skmixed.core.typing import Floats, Ints, Objects
from skmixed.design.features import at_levels, learn_feature, level_codes
from skmixed.design.formula import curves
from skmixed.design.formula.arguments import arguments_of, flag
from skmixed.design.formula.calls import CURVES, Scope
from skmixed.design.formula.contrasts import TREATMENT, Contrast
from skmixed.design.formula.curves import MOST_DEGREE, MOST_DF, Polynomial, Sample, Spline
from skmixed.design.formula.expressions import Expression
from skmixed.design.formula.factors import gives_labels, learn_categories
from skmixed.design.formula.options import numbers, whole_number
from skmixed.design.formula.syntax import Node
from skmixed.design.numbers import check_computed
from skmixed.design.table import Table
from skmixed.latent.components import PenalizedCurve


@saved_as("variable")
@dataclass(frozen=True)
class Variable:
    """One number a row, or a factor with `levels`, or the columns of a `curve`."""

    name: str
    expression: Expression
    levels: Objects | None = None
    curve: Polynomial | Spline | PenalizedCurve | None = None
    contrast: Contrast = TREATMENT

    @property
    def spans_constant(self) -> bool:
        """Whether its columns add up to 1, so that one fewer is needed beside an intercept."""
        return self.levels is not None or (self.curve is not None and self.curve.spans_constant)

    @property
    def width(self) -> int:
        if self.levels is not None:
            return len(self.levels)
        return 1 if self.curve is None else self.curve.width

    def coding(self, skipped: int) -> Floats:
        """A row for each level, or column of a curve, and a column for each that a term has."""
        columns = [self._coding_column(index, skipped) for index in range(self.width - skipped)]
        return np.reshape(columns, (-1, self.width)).T

    def column_name(self, index: int, skipped: int) -> str:
        if self.levels is None:
            return self.name if self.curve is None else f"{self.name}[{index + skipped + 1}]"
        label = self.contrast.column_name(self.levels, index) if skipped else self.levels[index]
        return f"{self.name}[{label}]"

    def column(self, table: Table, index: int = 0, skipped: int = 0) -> Floats:
        """The rows' values in one column of `coding(skipped)`."""
        if self.name not in table.derived:
            table.derived[self.name] = self._read(table)
        values = table.derived[self.name]
        if self.levels is None:
            return values[index + skipped]
        return at_levels(self._coding_column(index, skipped), values)

    def _coding_column(self, index: int, skipped: int) -> Floats:
        return (
            self.contrast.column(self.width, index) if skipped else np.eye(1, self.width, index)[0]
        )

    def _read(self, table: Table) -> Any:
        what = self.expression.describe(self.name, table)
        if self.levels is not None:
            column = self.expression.series(table, what)
            return level_codes(self.levels, column, what, table.averages_unknown)
        values = self.expression.numbers(table)
        if self.expression.operation != "column":
            check_computed(values, what)
        if self.curve is None:
            return [values]
        with np.errstate(all="ignore"):
            return [check_computed(column, what) for column in self.curve.columns(values, what)]


def learn_variable(scope: Scope, node: Node, groups: Ints | None) -> Variable:
    if node.is_call_of(*CURVES):
        return _learn_curve(scope, node)
    if gives_labels(scope, node):
        found = learn_categories(scope, node)
        return Variable(node.label, found.expression, found.levels, contrast=found.contrast)
    if node.kind == "name":
        scope.position(node)  # a constant, such as pi, is no term
    name, expression = node.value if node.kind == "name" else node.label, scope.varying(node)
    if expression.operation == "column":
        levels = learn_feature(scope.table, expression.positions[0], groups).levels
        return Variable(name, expression, levels)
    levels = np.array([False, True], dtype=object) if expression.logical else None
    return Variable(name, expression, levels)


def learn_offset(scope: Scope, call: Node) -> Variable:
    return Variable(call.label, scope.varying(arguments_of(call, ("x",))["x"]))


_OPTIONS = {
    "poly": ("degree", "raw"),
    "bs": ("df", "knots", "degree", "intercept", "Boundary.knots"),
    "ns": ("df", "knots", "intercept", "Boundary.knots"),
    "cr": ("df", "knots", "Boundary.knots"),
}


def _learn_curve(scope: Scope, call: Node) -> Variable:
    given = arguments_of(call, ("x",), *_OPTIONS[call.value])
    expression = scope.expression(given["x"])
    sample = scope.sample(expression, given["x"])
    learn = _learn_polynomial if call.value == "poly" else _learn_spline
    with np.errstate(all="ignore"):  # the columns are checked when they are read
        return Variable(call.label, expression, curve=learn(scope, call, given, sample))


def _degree(scope: Scope, given: dict[str, Node], default: int) -> int:
    node = given.get("degree")
    return default if node is None else whole_number(scope, node, "degree", 1, MOST_DEGREE)


def _learn_polynomial(
    scope: Scope, call: Node, given: dict[str, Node], sample: Sample
) -> Polynomial:
    degree = _degree(scope, given, 1)
    if flag(given, "raw"):
        return Polynomial(np.zeros(degree), None)
    if degree >= (n_distinct := len(pd.unique(sample.values))):
        raise call.mistake(
            f"the degree must be below the {n_distinct} distinct value(s). Lower it."
        )
    return curves.orthogonal_polynomial(sample, degree)


def _learn_spline(scope: Scope, call: Node, given: dict[str, Node], sample: Sample) -> Spline:
    degree = _degree(scope, given, 3)
    intercept, bounds = flag(given, "intercept"), [sample.values.min(), sample.values.max()]
    if "Boundary.knots" in given:
        bounds = sorted(numbers(scope, given["Boundary.knots"]))
    if len(bounds) != 2 or bounds[0] == bounds[1]:
        raise call.mistake("a spline needs a column that varies, and two distinct boundary knots.")
    if "df" in given and "knots" in given:
        raise call.mistake("df and knots both set the knots. Give one of the two.")
    if "df" in given:
        knotless = {"bs": degree + intercept, "ns": 1 + intercept, "cr": 2}[call.value]
        count = whole_number(scope, given["df"], "df", knotless, MOST_DF) - knotless
        if call.value == "cr":
            inner = list(curves.distinct_knots(sample, count, *bounds))
        else:
            inner = list(curves.quantile_knots(sample, count, bounds[0], bounds[1], degree))
    else:
        inner = sorted(numbers(scope, given["knots"]) if "knots" in given else ())
    knots = np.array([bounds[0], *inner, bounds[1]])
    if len(inner) > MOST_DF or not all(bounds[0] < knot < bounds[1] for knot in inner):
        raise call.mistake(
            f"the knots must lie between {bounds[0]:g} and {bounds[1]:g}, and number at "
            f"most {MOST_DF}. Move them, or widen Boundary.knots."
        )
    # Each repeat of a knot frees one more derivative there, and at last the value itself.
    if curves.most_repeats(knots) > (most := 1 if call.value == "cr" else degree + 1):
        raise call.mistake(f"a knot is repeated, and may stand at most {most} time(s). Remove it.")
    if call.value == "bs":
        return curves.b_spline(knots, degree, intercept)
    if call.value == "ns":
        return curves.natural_spline(knots, intercept)
    return curves.cardinal_spline(knots)
