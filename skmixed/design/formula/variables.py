"""The variables of a formula, such as `age`, `factor(wave)` or `bs(age, df=4)`."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from skmixed.core.messages import listed
from skmixed.core.saving import saved_as
from skmixed.core.typing import Floats, Ints, Objects
from skmixed.design.features import declared_levels, learn_feature, level_codes
from skmixed.design.formula import curves
from skmixed.design.formula.calls import CURVES, FACTORS, Scope, arguments_of, flag_of, items_of
from skmixed.design.formula.contrasts import TREATMENT, Contrast
from skmixed.design.formula.curves import Polynomial, Sample, Spline
from skmixed.design.formula.expressions import Expression
from skmixed.design.formula.syntax import Node
from skmixed.design.labels import positions_in
from skmixed.design.numbers import check_finite
from skmixed.design.table import Table

MOST_DEGREE, MOST_DF = 20, 200


@saved_as("variable")
@dataclass(frozen=True)
class Variable:
    """One number a row, or a factor with `levels`, or the columns of a `curve`."""

    name: str
    expression: Expression
    levels: Objects | None = None
    curve: Polynomial | Spline | None = None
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
        return self._coding_column(index, skipped)[values]

    def _coding_column(self, index: int, skipped: int) -> Floats:
        return (
            self.contrast.column(self.width, index) if skipped else np.eye(1, self.width, index)[0]
        )

    def _read(self, table: Table) -> Any:
        what = describe(self.name, self.expression, table)
        if self.levels is not None:
            return level_codes(self.levels, self.expression.series(table), what)
        values = self.expression.numbers(table)
        if self.expression.operation != "column":
            check_finite(values, what)
        if self.curve is None:
            return [values]
        with np.errstate(all="ignore"):
            return [check_finite(column, what) for column in self.curve.columns(values, what)]


def describe(name: str, expression: Expression, table: Table) -> str:
    plain = expression.operation == "column" and name == table.name(expression.positions[0])
    return table.describe(expression.positions[0]) if plain else f"The formula's {name}"


def learn_variable(scope: Scope, node: Node, groups: Ints | None) -> Variable:
    if node.is_call_of(*CURVES):
        return _learn_curve(scope, node)
    if node.is_call_of(*FACTORS):
        contrast = TREATMENT
        if node.value == "C" and len(node.children) == 2 and node.children[1].kind == "name":
            kind = node.children[1].value.removeprefix("contr.")
            if kind not in ("treatment", "sum", "helmert", "poly"):
                raise node.mistake("C() takes contr.treatment, sum, helmert or poly.")
            contrast = Contrast(kind)
            call = replace(node, children=node.children[:1], marks=node.marks[:1])
            return Variable(node.label, *_learn_factor(scope, call), contrast=contrast)
        return Variable(node.label, *_learn_factor(scope, node))
    if node.kind == "name":
        scope.position(node)  # a constant, such as pi, is no term
    name, expression = node.value if node.kind == "name" else node.label, _reading(scope, node)
    if expression.operation == "column":
        levels = learn_feature(scope.table, expression.positions[0], groups).levels
        return Variable(name, expression, levels)
    levels = np.array([False, True], dtype=object) if expression.logical else None
    return Variable(name, expression, levels)


def learn_offset(scope: Scope, call: Node) -> Variable:
    return Variable(call.label, _reading(scope, arguments_of(call, ("x",))["x"]))


def _reading(scope: Scope, node: Node) -> Expression:
    expression = scope.expression(node)
    if not expression.positions:
        raise node.mistake("this is the same in every row. Name a column of X, or remove it.")
    return expression


def _learn_factor(scope: Scope, call: Node) -> tuple[Expression, Objects]:
    if call.value == "relevel":
        given = arguments_of(call, ("x", "ref"))
    else:
        given = arguments_of(call, ("x",), "levels")
    if given["x"].is_call_of(*FACTORS):
        expression, levels = _learn_factor(scope, given["x"])
    else:
        expression = _reading(scope, given["x"])
        column = expression.series(scope.table)
        levels = declared_levels(column, describe(call.label, expression, scope.table))
        if expression.logical:
            levels = levels.astype(bool).astype(object)
    option = given.get("ref") or given.get("levels")
    if option is None:
        return expression, levels
    named = np.array([scope.label(item) for item in items_of(option)], dtype=object)
    first = pd.unique(positions_in(levels, named))
    first = first[first >= 0]
    rest = np.setdiff1d(np.arange(len(levels)), first)
    if len(first) != 1 if "ref" in given else len(rest):
        need = "ref must be one" if "ref" in given else "levels must list all"
        raise option.mistake(f"{need} of the levels, which are {listed(levels, most=10)}.")
    return expression, levels[np.r_[first, rest]]


def _whole(scope: Scope, node: Node, name: str, least: int, most: int) -> int:
    value = scope.number(node)
    if not (value.is_integer() and least <= value <= most):
        raise node.mistake(f"{name} must be a whole number from {least} to the limit of {most}.")
    return int(value)


def _flag(given: dict[str, Node], name: str) -> bool:
    flag = flag_of(given[name]) if name in given else False
    if flag is None:
        raise given[name].mistake(f"{name} must be TRUE or FALSE.")
    return flag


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


def _learn_polynomial(
    scope: Scope, call: Node, given: dict[str, Node], sample: Sample
) -> Polynomial:
    degree = _whole(scope, given["degree"], "degree", 1, MOST_DEGREE) if "degree" in given else 1
    if _flag(given, "raw"):
        return Polynomial(np.zeros(degree), None)
    if degree >= (n_distinct := len(pd.unique(sample.values))):
        raise call.mistake(
            f"the degree must be below the {n_distinct} distinct value(s). Lower it."
        )
    return curves.orthogonal_polynomial(sample, degree)


def _learn_spline(scope: Scope, call: Node, given: dict[str, Node], sample: Sample) -> Spline:
    degree = _whole(scope, given["degree"], "degree", 1, MOST_DEGREE) if "degree" in given else 3
    intercept, bounds = _flag(given, "intercept"), [sample.values.min(), sample.values.max()]
    if "Boundary.knots" in given:
        bounds = sorted(map(scope.number, items_of(given["Boundary.knots"])))
    if len(bounds) != 2 or bounds[0] == bounds[1]:
        raise call.mistake("a spline needs a column that varies, and two distinct boundary knots.")
    if "df" in given and "knots" in given:
        raise call.mistake("df and knots both set the knots. Give one of the two.")
    if "df" in given:
        knotless = {"bs": degree + intercept, "ns": 1 + intercept, "cr": 2}[call.value]
        count = _whole(scope, given["df"], "df", knotless, MOST_DF) - knotless
        place = curves.distinct_knots if call.value == "cr" else curves.quantile_knots
        inner = list(place(sample, count, *bounds))
    else:
        inner = sorted(map(scope.number, items_of(given["knots"]) if "knots" in given else ()))
    knots = np.array([bounds[0], *inner, bounds[1]])
    if len(inner) > MOST_DF or not (np.diff(knots) > 0).all():
        raise call.mistake(
            f"the knots must differ, lie between {bounds[0]:g} and {bounds[1]:g}, and number at "
            f"most {MOST_DF}. Move them, or widen Boundary.knots."
        )
    if call.value == "bs":
        return curves.b_spline(knots, degree, intercept)
    if call.value == "ns":
        return curves.natural_spline(knots, intercept)
    return curves.cardinal_spline(knots)
