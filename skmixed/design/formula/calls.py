"""The calls in a formula: their arguments are checked, and what they need is learned from X."""

import difflib
from collections.abc import Callable
from typing import Any

import numpy as np

from skmixed.core.messages import listed
from skmixed.core.typing import Floats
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
from skmixed.design.formula.syntax import Node
from skmixed.design.numbers import check_finite
from skmixed.design.table import Table, keeping_advice

FACTORS = ("factor", "as.factor", "C", "relevel")
CURVES = ("poly", "bs", "ns", "cr")
_SUMMARIES: dict[str, Callable[[Sample], float]] = {
    "mean": Sample.mean,
    "sd": lambda sample: sample.spread(sample.mean()),
    "median": lambda sample: float(sample.quantiles(np.array(0.5))),
    "min": lambda sample: float(sample.values.min()),
    "max": lambda sample: float(sample.values.max()),
}
FUNCTIONS = ("I", "offset", "scale", "center", *FACTORS, *CURVES, *OF_ONE, *OF_SEVERAL, *_SUMMARIES)
_FLAGS = {"TRUE": True, "True": True, "FALSE": False, "False": False}
_CONSTANTS = {"pi": np.pi, **_FLAGS}


def arguments_of(call: Node, required: tuple[str, ...], *optional: str) -> dict[str, Node]:
    """Matched as in R: by keyword first, then the rest in order."""
    names, found = (*required, *optional), {}
    usage = f"{call.value}() takes {', '.join(names)}"
    for keyword, child in zip(call.marks, call.children, strict=True):
        if keyword and (keyword not in names or keyword in found):
            raise call.mistake(f"{usage}, each once, and was given {keyword}=.")
        if keyword:
            found[keyword] = child
    unnamed = [child for mark, child in zip(call.marks, call.children, strict=True) if not mark]
    free = [name for name in names if name not in found]
    found |= dict(zip(free, unnamed, strict=False))
    if len(unnamed) > len(free) or not set(required) <= found.keys():
        raise call.mistake(f"{usage}, of which it needs {', '.join(required)}.")
    return found


def flag_of(node: Node) -> bool | None:
    return {**_FLAGS, "T": True, "F": False}.get(node.value) if node.kind == "name" else None


def items_of(node: Node) -> tuple[Node, ...]:
    """Of `c(a, b)`, or of one value."""
    return node.children if node.is_call_of("c") else (node,)


class Scope:
    """The training table, in which a formula's names are looked up."""

    def __init__(self, table: Table, weights: Floats | None, response: Node | None) -> None:
        self.table, self.response = table, response and response.value
        self.places = {table.name(position): position for position in range(len(table.columns))}
        # Whole weights stand for repeated rows, and so move means and knots as those would.
        self.weights = weights if weights is not None and not (weights % 1).any() else None

    def position(self, node: Node) -> int:
        if node.value == self.response:
            raise node.mistake("the response cannot also stand on the right. Remove it there.")
        if node.value not in self.places:
            raise node.mistake(absent_column(node.value, self.table))
        return self.places[node.value]

    def expression(self, node: Node) -> Expression:
        node = node.bare
        if node.kind == "number":
            return constant(float(node.value))
        if node.kind == "name" and node.value in _CONSTANTS and node.value not in self.places:
            return constant(_CONSTANTS[node.value])
        if node.kind == "name":
            return Expression("column", constants=(self.position(node),))
        if node.kind == "text":
            raise node.mistake(
                'text can only be compared with a column, as in sex == "F". Put a column\'s name '
                "in back-ticks."
            )
        if node.kind == "call":
            return self._call(node)
        if node.kind == "prefix":
            return Expression(node.value, (self.expression(node.children[0]),))
        return self._chain(node)

    def sample(self, expression: Expression, node: Node) -> Sample:
        if not expression.positions:
            raise node.mistake("this reads no column of X. Name one, or remove it.")
        values = check_finite(expression.numbers(self.table), f"The formula's {node.label}")
        return Sample(values, self.weights)

    def number(self, node: Node) -> float:
        """An option, such as a knot."""
        expression = self.expression(node)
        if expression.positions or not abs(value := expression.numbers(self.table)) < 1e60:
            raise node.mistake("this must be one finite number.")
        return float(value)

    def label(self, node: Node) -> Any:
        """A level, as text or a number. Whole numbers keep all their digits."""
        if node.kind == "text":
            return node.value
        is_whole = node.kind == "number" and node.value.isdigit() and len(node.value) < 40
        return int(node.value) if is_whole else self.number(node)

    def _chain(self, node: Node) -> Expression:
        left, right = node.children[0].bare, node.children[-1].bare
        if left.kind == "text":
            left, right = right, left
        is_text = right.kind == "text" and node.marks in (("==",), ("!=",))
        if is_text or node.marks == ("%in%",):
            column = self.expression(left)
            if column.operation != "column":
                raise left.mistake("only a plain column can be compared with labels.")
            among = Expression("among", (column,), tuple(map(self.label, items_of(right))))
            return Expression("!", (among,)) if node.marks == ("!=",) else among
        if unknown := [mark for mark in node.marks if mark not in ARITHMETIC | COMPARISONS]:
            raise node.mistake(f"{unknown[0]} has no meaning inside a function. Use * or |.")
        if len(node.marks) > 1 and node.marks[0] in COMPARISONS.keys() - {"&", "|"}:
            raise node.mistake("comparisons do not chain. Join them with &, as in a < x & x < b.")
        return Expression("chain", tuple(map(self.expression, node.children)), node.marks)

    def _call(self, call: Node) -> Expression:
        name = call.value
        if name in ("scale", "center"):
            return self._scaled(call)
        if name == "log":
            given = arguments_of(call, ("x",), "base")
            logs = {key: Expression("log", (self.expression(v),)) for key, v in given.items()}
            return combined(logs["x"], "/", logs["base"]) if "base" in logs else logs["x"]
        if name in OF_SEVERAL:
            names = ("test", "yes", "no") if name == "ifelse" else ("x", "y")
            given = arguments_of(call, names)
            return Expression(name, tuple(self.expression(given[key]) for key in names))
        if name != "I" and name not in OF_ONE and name not in _SUMMARIES:
            raise call.mistake(_why_no_function(name))
        node = arguments_of(call, ("x",))["x"]
        inner = self.expression(node)
        if name in _SUMMARIES:
            return constant(_SUMMARIES[name](self.sample(inner, node)))
        return inner if name == "I" else Expression(name, (inner,))

    def _scaled(self, call: Node) -> Expression:
        given = arguments_of(call, ("x",), *(("center", "scale") if call.value == "scale" else ()))
        inner = self.expression(given["x"])
        sample = self.sample(inner, given["x"])

        def option(name: str, learned: float, neutral: float) -> float:
            flag = flag_of(given[name]) if name in given else name in ("center", call.value)
            return self.number(given[name]) if flag is None else learned if flag else neutral

        center = option("center", sample.mean(), 0.0)
        # A constant column stays constant, and is then reported as any other.
        scale = option("scale", sample.spread(center) if np.ptp(sample.values) else 1.0, 1.0)
        return combined(combined(inner, "-", constant(center)), "/", constant(scale))


def _suggestion(name: str, known: list[str]) -> str:
    folded = {option.casefold(): option for option in known[:1000]}
    close = difflib.get_close_matches(name.casefold()[:100], folded, n=1)
    return f" Did you mean {folded[close[0]]!r}?" if close else ""


def absent_column(name: str, table: Table) -> str:
    names = [table.name(position) for position in range(len(table.columns))]
    unnamed = "" if table.names is not None else " A formula calls them x0, x1 and so on."
    return (
        f"it names the column {name!r}, which is not in X.{_suggestion(name, names)} "
        f"{table.contents()}{unnamed} {keeping_advice(name)}"
    )


def _why_no_function(name: str) -> str:
    if name in (*FACTORS, *CURVES, "offset"):
        return f"{name}() cannot stand inside another function. Make it a term of its own."
    guess = _suggestion(name.rpartition(".")[2], list(FUNCTIONS))
    return (
        f"there is no function {name!r}.{guess} Compute the column beforehand, or use one of "
        f"{listed(FUNCTIONS, most=len(FUNCTIONS))}."
    )
