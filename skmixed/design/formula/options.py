"""The options of a call, such as knots or levels, as plain numbers and labels."""

from typing import TYPE_CHECKING, Any

import numpy as np

from skmixed.design.formula.arguments import arguments_of, items_of
from skmixed.design.formula.syntax import Node
from skmixed.design.limits import MOST_COEFFICIENTS
from skmixed.design.numbers import LARGEST

if TYPE_CHECKING:
    from skmixed.design.formula.calls import Scope

_QUARTILES = (0, 0.25, 0.5, 0.75, 1)  # the default of R's quantile()
_SEQUENCE_FUZZ = 1e-10  # of a step, as in R, so that seq(0, 0.3, 0.1) reaches 0.3
_MOST_DIGITS = 40  # of a whole label; a 128-bit ID has 39


def number(scope: "Scope", node: Node, infinite: bool = False) -> float:
    if node.kind == "name" and not scope.knows(node.value):
        raise node.mistake("a formula cannot see the variables of a program. Write the number.")
    expression = scope.expression(node)
    value = np.nan if expression.positions else float(expression.numbers(scope.table))
    if not (abs(value) < LARGEST or (infinite and np.isinf(value))):
        raise node.mistake("this must be one finite number.")
    return value


def whole_number(scope: "Scope", node: Node, name: str, least: int, most: int) -> int:
    value = number(scope, node)
    if not (value.is_integer() and least <= value <= most):
        raise node.mistake(f"{name} must be a whole number from {least} to the limit of {most}.")
    return int(value)


def _is_vector(node: Node) -> bool:
    return node.is_call_of("c", "seq", "quantile", "range") or node.is_chain_of(":")


def numbers(scope: "Scope", node: Node, infinite: bool = False) -> list[float]:
    """Of one number, `c()`, `1:3`, `seq()`, `range()` or `quantile()`."""
    node = node.bare
    if not _is_vector(node):
        return [number(scope, node, infinite)]
    if node.is_call_of("c"):
        return [value for item in node.children for value in numbers(scope, item, infinite)]
    if node.is_call_of("range", "quantile"):
        return _quantiles(scope, node)
    return _sequence(scope, node)


def labels(scope: "Scope", node: Node) -> list[Any]:
    """Levels, as text or numbers. Whole numbers keep all their digits."""
    found: list[Any] = []
    for item in items_of(node.bare):
        if item.kind == "text":
            found.append(item.value)
        elif item.kind == "number" and item.value.isdigit() and len(item.value) < _MOST_DIGITS:
            found.append(int(item.value))
        elif item.kind == "name" and not scope.knows(item.value):
            raise item.mistake("a formula cannot see the variables of a program. Quote a level.")
        else:
            found += numbers(scope, item)
    return found


def _quantiles(scope: "Scope", call: Node) -> list[float]:
    is_range = call.value == "range"
    given = arguments_of(call, ("x",), *(() if is_range else ("probs",)), "na.rm")
    default = (0, 1) if is_range else _QUARTILES
    levels = np.array(numbers(scope, given["probs"]) if "probs" in given else default, float)
    if ((levels < 0) | (levels > 1)).any():
        raise call.mistake("probs must lie between 0 and 1.")
    return scope.sample(scope.expression(given["x"]), given["x"]).quantiles(levels).tolist()


def _sequence(scope: "Scope", node: Node) -> list[float]:
    if node.kind == "call":
        given = arguments_of(node, ("from", "to"), "by", "length.out", "length")
    elif len(node.children) == 2:
        given = dict(zip(("from", "to"), node.children, strict=True))
    else:
        raise node.mistake("a range has two ends, as in 1:3.")
    first, last = number(scope, given["from"]), number(scope, given["to"])
    if length := given.get("length.out") or given.get("length"):
        count = whole_number(scope, length, "length.out", 1, MOST_COEFFICIENTS)
        return np.linspace(first, last, count).tolist()
    step = number(scope, given["by"]) if "by" in given else 1.0 if last >= first else -1.0
    if not step or not 0 <= (n_steps := (last - first) / step) < MOST_COEFFICIENTS:
        raise node.mistake(f"its end must be within the limit of {MOST_COEFFICIENTS} steps.")
    return (first + step * np.arange(int(n_steps + _SEQUENCE_FUZZ) + 1)).tolist()
