"""Arithmetic on columns, as plain data. The tables here are all that a formula can compute."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from skmixed.core.saving import saved_as
from skmixed.core.typing import Floats, Ints, Objects
from skmixed.design.features import at_levels, level_codes, read_levels
from skmixed.design.labels import as_objects, as_text, positions_as_written
from skmixed.design.numbers import check_computed, read_numbers
from skmixed.design.table import Table

COMPARISONS: dict[str, Callable[..., Any]] = {
    "<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal,
    "==": np.equal, "!=": np.not_equal, "&": np.logical_and, "|": np.logical_or,
}  # fmt: skip
ARITHMETIC: dict[str, Callable[..., Any]] = {
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power,
    "%%": np.mod, "%/%": np.floor_divide,
}  # fmt: skip
PREFIXES: dict[str, Callable[..., Any]] = {"-": np.negative, "+": np.positive, "!": np.logical_not}
OF_ONE: dict[str, Callable[..., Any]] = {
    "log": np.log, "log2": np.log2, "log10": np.log10, "log1p": np.log1p, "exp": np.exp,
    "expm1": np.expm1, "sqrt": np.sqrt, "abs": np.abs, "sign": np.sign, "sin": np.sin,
    "cos": np.cos, "tan": np.tan, "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan,
    "sinh": np.sinh, "cosh": np.cosh, "tanh": np.tanh, "asinh": np.arcsinh, "floor": np.floor,
    "ceiling": np.ceil, "round": np.rint, "plogis": expit, "qlogis": logit,
    "trunc": np.trunc, "as.numeric": np.positive,
}  # fmt: skip
OF_SEVERAL: dict[str, Callable[..., Any]] = {
    "pmin": np.minimum,
    "pmax": np.maximum,
    "ifelse": lambda test, yes, no: np.where(np.isnan(test), np.nan, np.where(test, yes, no)),
}
_FUNCTIONS = PREFIXES | OF_ONE | OF_SEVERAL
_OF_LABELS = ("label", "relabel", "choose", "join")
_UNNAMED = "A part of the formula"
_UNSEEN = "(unseen)"  # the new label of a level that has none


@saved_as("expression")
@dataclass(frozen=True)
class Expression:
    """What was learned at `fit`, such as a mean, stands in it as a constant.

    An operation is a function of numbers, or one of these, with its constants:

    column: its position; constant: the number; chain: the operators between the arguments;
    among: the labels that make it true; code: the levels, which it numbers from 1;
    interval: the breaks, and cut()'s `right` and `include.lowest`; label: the text;
    relabel: the old labels and the new; choose, an ifelse() of labels; join: the separator.
    """

    operation: str
    arguments: tuple["Expression", ...] = ()
    constants: tuple[Any, ...] = ()

    @property
    def positions(self) -> tuple[int, ...]:
        """Of the columns that it reads."""
        if self.operation == "column":
            return self.constants
        return tuple(dict.fromkeys(p for part in self.arguments for p in part.positions))

    @property
    def logical(self) -> bool:
        compares = self.operation == "chain" and self.constants[0] in COMPARISONS
        return compares or self.operation in ("among", "!")

    def numbers(self, table: Table) -> Any:
        """Floats, with 1 and 0 for true and false. What is undefined is NaN, with no warning."""
        if self.operation == "constant":
            return np.float64(self.constants[0])
        if self.operation == "column":
            return read_numbers(table.columns[self.constants[0]], table.describe(self.constants[0]))
        if self.operation == "among":
            codes, labels = self.arguments[0].coded(table)
            return 1.0 * (positions_as_written(as_objects(self.constants), labels) >= 0)[codes]
        if self.operation == "code":
            places = self._places_in(self.constants, table)
            return at_levels(1.0 + np.arange(len(self.constants)), places)
        if self.operation == "interval":
            return _intervals(self.arguments[0].numbers(table), *self.constants)
        if self.operation in _OF_LABELS:
            return read_numbers(self.series(table), _UNNAMED)
        values = (argument.numbers(table) for argument in self.arguments)
        with np.errstate(all="ignore"):
            if self.operation == "!":
                return _truth(np.logical_not, *values)
            if self.operation != "chain":
                return _FUNCTIONS[self.operation](*values)
            result = next(values)
            for mark, value in zip(self.constants, values, strict=True):
                if mark in COMPARISONS:
                    result = _truth(COMPARISONS[mark], result, value)
                else:
                    result = ARITHMETIC[mark](result, value)
            return result

    def series(self, table: Table, what: str = _UNNAMED) -> pd.Series:
        """A column as it is, or the result, to be read as labels."""
        if self.operation == "column":
            return table.columns[self.constants[0]]
        if self.operation not in _OF_LABELS:
            values = np.broadcast_to(self.numbers(table), table.n_rows)
            return pd.Series(check_computed(values, what))
        if self.operation == "label":
            labels = np.full(table.n_rows, self.constants[0], dtype=object)
        elif self.operation == "relabel":
            old, new = self.constants
            labels = as_objects([*new, _UNSEEN])[self._places_in(old, table, what)]
        elif self.operation == "choose":
            test, yes, no = self.arguments
            chosen = check_computed(np.atleast_1d(test.numbers(table)), what)
            labels = np.where(chosen, yes._texts(table, what), no._texts(table, what))
        else:
            texts = (argument._texts(table, what) for argument in self.arguments)
            labels = reduce(lambda left, right: left + self.constants[0] + right, texts)
        return pd.Series(labels, dtype=object)

    def coded(self, table: Table, what: str = _UNNAMED) -> tuple[Ints, Objects]:
        """Each row's code, and the distinct labels."""
        codes, labels = read_levels(self.series(table, what), self._source(table, what))
        return codes, labels.astype(bool).astype(object) if self.logical else labels

    def describe(self, name: str, table: Table) -> str:
        """For messages, given what the formula calls it."""
        plain = self.operation == "column" and name == table.name(self.positions[0])
        return table.describe(self.positions[0]) if plain else f"The formula's {name}"

    def _source(self, table: Table, what: str) -> str:
        return table.describe(self.positions[0]) if self.operation == "column" else what

    def _texts(self, table: Table, what: str) -> Objects:
        codes, labels = self.coded(table, what)
        return as_objects(map(as_text, labels))[codes]

    def _places_in(self, levels: tuple[Any, ...], table: Table, what: str = _UNNAMED) -> Ints:
        """Of the labels of its one argument."""
        (inner,) = self.arguments
        column, source = inner.series(table, what), inner._source(table, what)
        return level_codes(as_objects(levels), column, source, table.averages_unknown)


def _intervals(values: Floats, breaks: tuple[float, ...], right: bool, closed: bool) -> Floats:
    """The place of each value among the intervals, from 0."""
    places = np.searchsorted(breaks, values, side="left" if right else "right") - 1
    if closed:
        places[values == breaks[0 if right else -1]] = 0 if right else len(breaks) - 2
    if n_outside := int(((places < 0) | (places > len(breaks) - 2)).sum()):
        raise ValueError(
            f"The formula's cut() has {n_outside} value(s) outside its breaks, {breaks[0]:g} to "
            f"{breaks[-1]:g}. Set include.lowest=TRUE, or let the breaks run from -Inf to Inf."
        )
    return places.astype(float)


def _truth(test: Callable[..., Any], *values: Any) -> Any:
    """As in R, a test of something undefined is undefined."""
    return np.where(reduce(np.logical_or, map(np.isnan, values)), np.nan, test(*values))[()]


def constant(value: float) -> Expression:
    return Expression("constant", constants=(float(value),))


def combined(left: Expression, mark: str, right: Expression) -> Expression:
    return Expression("chain", (left, right), (mark,))
