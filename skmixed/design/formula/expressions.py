"""Arithmetic on columns, as plain data. The tables here are all that a formula can compute."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from skmixed.core.saving import saved_as
from skmixed.design.features import read_levels
from skmixed.design.labels import positions_in
from skmixed.design.numbers import read_numbers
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
    "as.numeric": np.positive,
}  # fmt: skip
OF_SEVERAL: dict[str, Callable[..., Any]] = {
    "pmin": np.minimum,
    "pmax": np.maximum,
    "ifelse": lambda test, yes, no: np.where(np.isnan(test), np.nan, np.where(test, yes, no)),
}
_FUNCTIONS = PREFIXES | OF_ONE | OF_SEVERAL


@saved_as("expression")
@dataclass(frozen=True)
class Expression:
    """What was learned at `fit`, such as a mean, stands in it as a constant."""

    operation: str  # "column", "constant", "chain", "among", or a function
    arguments: tuple["Expression", ...] = ()
    constants: tuple[Any, ...] = ()  # the position, the value, the operators, or the labels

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
            (position,) = self.positions
            codes, labels = read_levels(table.columns[position], table.describe(position))
            wanted = np.array(self.constants, dtype=object)
            return (positions_in(wanted, labels) >= 0).astype(float)[codes]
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

    def series(self, table: Table) -> pd.Series:
        """A column as it is, or the result, to be read as labels."""
        if self.operation == "column":
            return table.columns[self.constants[0]]
        return pd.Series(self.numbers(table), copy=False)


def _truth(test: Callable[..., Any], *values: Any) -> Any:
    """As in R, a test of something undefined is undefined."""
    return np.where(reduce(np.logical_or, map(np.isnan, values)), np.nan, test(*values))[()]


def constant(value: float) -> Expression:
    return Expression("constant", constants=(float(value),))


def combined(left: Expression, mark: str, right: Expression) -> Expression:
    return Expression("chain", (left, right), (mark,))
