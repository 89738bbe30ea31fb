"""The arithmetic in a formula: its names are looked up, and what it needs is learned from X."""

from collections.abc import Callable, Collection
from functools import reduce

import numpy as np
import pandas as pd

from skmixed.core.messages import listed, warn
from skmixed.core.typing import Floats
from skmixed.design.formula import options
from skmixed.design.formula.arguments import FLAGS, arguments_of, flag_of
from skmixed.design.formula.curves import Sample
from skmixed.design.formula.expressions import (
    ARITHMETIC,
    COMPARISONS,
    OF_ONE,
    OF_SEVERAL,
    Expression,
    combined,
    constant,
)
from skmixed.design.formula.factors import FACTORS, gives_labels, learn_categories
from skmixed.design.formula.syntax import Node
from skmixed.design.formula.unknown import absent_column, why_no_function
from skmixed.design.labels import as_objects, factorize, positions_as_written
from skmixed.design.numbers import check_computed
from skmixed.design.table import Table
from skmixed.latent.components import PENALIZED_CURVES

CURVES = ("poly", "bs", "ns", "cr")
_SUMMARIES: dict[str, Callable[[Sample], float]] = {
    "mean": Sample.mean,
    "sd": lambda sample: sample.spread(sample.mean()),
    "var": lambda sample: sample.spread(sample.mean()) ** 2,
    "median": lambda sample: float(sample.quantiles(np.array(0.5))),
    "min": lambda sample: float(sample.values.min()),
    "max": lambda sample: float(sample.values.max()),
}
_IDENTITIES = ("I", "c", "drop", "as.vector")  # R needs the last three around scale()
_CONVERSIONS = ("as.numeric", "as.double", "as.integer")
FUNCTIONS = tuple(
    dict.fromkeys(
        ("I", "offset", "scale", "center", *CURVES, *PENALIZED_CURVES, *FACTORS, "dummy",
         *_CONVERSIONS, *OF_ONE, *OF_SEVERAL, *_SUMMARIES)
    )
)  # fmt: skip
_CONSTANTS = {"pi": np.pi, "Inf": np.inf, **FLAGS}
_MOST_DECIMALS = 15  # a double has no more


class Scope:
    """The training table, in which a formula's names are looked up."""

    def __init__(self, table: Table, weights: Floats | None, barred: Collection[str] = ()) -> None:
        """`barred` names the response, while the right side is read."""
        self.table, self.barred, self.places = table, barred, table.places()
        # Whole weights stand for repeated rows, and so move means and knots as those would.
        self.weights = weights if weights is not None and not (weights % 1).any() else None

    def knows(self, name: str) -> bool:
        return name in self.places or name in _CONSTANTS

    def position(self, node: Node) -> int:
        if node.value in self.barred:
            raise node.mistake("the response cannot also stand on the right. Remove it there.")
        if node.value not in self.places:
            raise node.mistake(absent_column(node.value, self.table))
        return self.places[node.value]

    def expression(self, node: Node) -> Expression:
        """A column as it is, or something that gives numbers."""
        node = node.bare
        if node.kind == "number":
            return constant(float(node.value))
        if node.kind == "name" and node.value in _CONSTANTS and node.value not in self.places:
            return constant(_CONSTANTS[node.value])
        if node.kind == "name":
            return Expression("column", constants=(self.position(node),))
        if node.kind == "text":
            raise node.mistake(
                "text is no number, and has no order here. Compare it by ==, != or %in%, as in "
                'sex == "F". Put a column\'s name in back-ticks.'
            )
        if node.kind == "call":
            return self._call(node)
        if node.kind == "prefix":
            return Expression(node.value, (self.expression(node.children[0]),))
        return self._chain(node)

    def varying(self, node: Node) -> Expression:
        expression = self.expression(node)
        if not expression.positions:
            raise node.mistake("this is the same in every row. Name a column of X, or remove it.")
        return expression

    def sample(self, expression: Expression, node: Node) -> Sample:
        if not expression.positions:
            raise node.mistake("this reads no column of X. Name one, or remove it.")
        values = check_computed(expression.numbers(self.table), f"The formula's {node.label}")
        return Sample(values, self.weights)

    def _categorical(self, node: Node) -> pd.Series | None:
        """The column, if the node names one that is declared a factor."""
        if node.kind != "name" or node.value not in self.places:
            return None
        column = self.table.columns[self.position(node)]
        return column if isinstance(column.dtype, pd.CategoricalDtype) else None

    def _chain(self, node: Node) -> Expression:
        left, right = node.children[0].bare, node.children[-1].bare
        if node.marks == ("%in%",):
            return self._among(left, right)
        if node.marks in (("==",), ("!=",)):
            if left.kind in ("text", "number"):
                left, right = right, left
            is_factor = gives_labels(self, left) or self._categorical(left) is not None
            if right.kind == "text" or (is_factor and right.kind == "number"):
                among = self._among(left, right)
                return Expression("!", (among,)) if node.marks == ("!=",) else among
        if unknown := [mark for mark in node.marks if mark not in ARITHMETIC | COMPARISONS]:
            raise node.mistake(f"{unknown[0]} has no meaning inside a function. Use * or |.")
        if len(node.marks) > 1 and node.marks[0] in COMPARISONS.keys() - {"&", "|"}:
            raise node.mistake("comparisons do not chain. Join them with &, as in a < x & x < b.")
        return Expression("chain", tuple(map(self.expression, node.children)), node.marks)

    def _among(self, node: Node, wanted: Node) -> Expression:
        labelled = gives_labels(self, node)
        inner = learn_categories(self, node).expression if labelled else self.varying(node)
        labels = options.labels(self, wanted)
        found = inner.coded(self.table, f"The formula's {node.label}")[1]
        if (positions_as_written(as_objects(labels), found) < 0).all():
            warn(
                f"The formula compares {node.label} with {wanted.label}, which no row has. Its "
                f"values are {listed(found)}: check the spelling."
            )
        return Expression("among", (inner,), tuple(labels))

    def _call(self, call: Node) -> Expression:
        name = call.value
        if gives_labels(self, call):
            raise call.mistake(
                "this gives labels, which cannot stand inside another function of numbers. "
                "Compare it with a level, or take its codes with as.integer()."
            )
        if name in ("scale", "center"):
            return self._scaled(call)
        if name in _CONVERSIONS:
            numbers = self._converted(arguments_of(call, ("x",))["x"].bare)
            # A code is whole already, but for the mean at which an unseen level stands.
            truncates = name == "as.integer" and numbers.operation != "code"
            return Expression("trunc" if truncates else "as.numeric", (numbers,))
        if name == "dummy":  # lme4's
            given = arguments_of(call, ("f", "levelsToKeep"))
            if len(options.labels(self, given["levelsToKeep"])) != 1:
                raise call.mistake("dummy() takes one level. Write a term for each.")
            return Expression("as.numeric", (self._among(given["f"], given["levelsToKeep"]),))
        if name == "log":
            given = arguments_of(call, ("x",), "base")
            logs = {key: Expression("log", (self.expression(v),)) for key, v in given.items()}
            return combined(logs["x"], "/", logs["base"]) if "base" in logs else logs["x"]
        if name == "round":
            return self._rounded(call)
        if name == "ifelse":
            given = arguments_of(call, keys := ("test", "yes", "no"))
            return Expression(name, tuple(self.expression(given[key]) for key in keys))
        if name in OF_SEVERAL:
            if not call.children or set(call.marks) - {"", "x", "y"}:
                raise call.mistake(f"{name}() takes one or more values, and no options.")
            parts = map(self.expression, call.children)
            return reduce(lambda first, second: Expression(name, (first, second)), parts)
        if name in _SUMMARIES:  # no missing value is left for na.rm to remove
            node = arguments_of(call, ("x",), *["na.rm"] * ("na.rm" in call.marks))["x"]
            return constant(_SUMMARIES[name](self.sample(self.expression(node), node)))
        if name == "quantile" and len(values := options.numbers(self, call)) == 1:
            return constant(values[0])
        if name not in _IDENTITIES and name not in OF_ONE:
            raise call.mistake(why_no_function(name, FUNCTIONS))
        inner = self.expression(arguments_of(call, ("x",))["x"])
        return inner if name in _IDENTITIES else Expression(name, (inner,))

    def _converted(self, node: Node) -> Expression:
        """As in R, the numbers of a factor are the places of its levels, from 1."""
        if node.is_call_of("as.character"):  # R's way to the values of a factor of numbers
            inner = arguments_of(node, ("x",))["x"]
            labelled = gives_labels(self, inner)
            return learn_categories(self, inner).expression if labelled else self.expression(inner)
        if node.is_call_of("cut"):  # an empty interval keeps its place
            relabelled = learn_categories(self, node).expression
            return combined(relabelled.arguments[0], "+", constant(1))
        if gives_labels(self, node):
            expression, levels, _ = learn_categories(self, node)
            return Expression("code", (expression,), tuple(levels))
        expression = self.expression(node)
        if (column := self._categorical(node)) is not None:
            levels = factorize(pd.Series(column.dtype.categories), node.label)[1]
            if not isinstance(levels[0], str) and list(levels) != list(range(1, len(levels) + 1)):
                warn(
                    f"As in R, the formula takes the categorical {node.label} as its codes 1, 2 "
                    f"and so on. For its values, write as.numeric(as.character({node.label}))."
                )
            return Expression("code", (expression,), tuple(levels))
        if node.kind == "name" and expression.positions:
            column = self.table.columns[expression.positions[0]]
            if pd.api.types.infer_dtype(column) == "string":
                raise node.mistake(
                    "this column holds text, which has no codes until its levels have an order. "
                    f"Write factor({node.label}) here for the sorted one, or give it levels=. If "
                    "the text is numbers, convert it with pandas.to_numeric."
                )
        return expression

    def _rounded(self, call: Node) -> Expression:
        given = arguments_of(call, ("x",), "digits")
        inner = self.expression(given["x"])
        if "digits" not in given:
            return Expression("round", (inner,))
        most = _MOST_DECIMALS
        unit = constant(10.0 ** options.whole_number(self, given["digits"], "digits", -most, most))
        return combined(Expression("round", (combined(inner, "*", unit),)), "/", unit)

    def _scaled(self, call: Node) -> Expression:
        given = arguments_of(call, ("x",), *(("center", "scale") if call.value == "scale" else ()))
        inner = self.expression(given["x"])
        sample = self.sample(inner, given["x"])

        def option(name: str, learned: float, neutral: float) -> float:
            on = flag_of(given[name]) if name in given else name in ("center", call.value)
            return options.number(self, given[name]) if on is None else learned if on else neutral

        center = option("center", sample.mean(), 0.0)
        # A constant column stays constant, and is then reported as any other.
        scale = option("scale", sample.spread(center) if np.ptp(sample.values) else 1.0, 1.0)
        return combined(combined(inner, "-", constant(center)), "/", constant(scale))
