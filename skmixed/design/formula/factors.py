"""The calls that give labels, such as `factor()`, `C()` and `cut()`, and their levels."""

from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from skmixed.core.messages import listed
from skmixed.core.typing import Objects
from skmixed.design.features import declared_levels, learn_feature, level_codes
from skmixed.design.formula import options
from skmixed.design.formula.arguments import arguments_of, flag, flag_of, values_of
from skmixed.design.formula.contrasts import TREATMENT, Contrast
from skmixed.design.formula.curves import MOST_DEGREE
from skmixed.design.formula.expressions import Expression
from skmixed.design.formula.syntax import Node
from skmixed.design.labels import as_objects, as_text, positions_as_written, positions_in
from skmixed.design.limits import MOST_COEFFICIENTS

if TYPE_CHECKING:
    from skmixed.design.formula.calls import Scope

_CONTRASTS = ("treatment", "sum", "helmert", "poly", "SAS")
_CUT_MARGIN = 1e-3  # of the range, by which R's cut() widens it
_CUT_DIGITS = range(3, 18)  # R names the breaks by the fewest of these that tell them apart


class Categories(NamedTuple):
    expression: Expression
    levels: Objects  # those that the training rows have, in order
    contrast: Contrast = TREATMENT


def gives_labels(scope: "Scope", node: Node) -> bool:
    """Whether the call's values are text or a factor."""
    node = node.bare
    if node.is_call_of("I") and len(node.children) == 1:
        return gives_labels(scope, node.children[0])
    if node.is_call_of("ifelse"):
        given = arguments_of(node, ("test", "yes", "no"))
        return _is_text(scope, given["yes"].bare) or _is_text(scope, given["no"].bare)
    return node.is_call_of(*FACTORS)


def _is_text(scope: "Scope", node: Node) -> bool:
    if node.kind == "name" and node.value in scope.places:
        levels = learn_feature(scope.table, scope.position(node), None).levels
        return levels is not None and any(isinstance(level, str) for level in levels)
    return node.kind == "text" or gives_labels(scope, node)


def learn_categories(scope: "Scope", node: Node) -> Categories:
    """Of a call that gives labels, or of any value that is taken as a factor."""
    node = node.bare
    if not gives_labels(scope, node):
        return _found(scope, node, scope.varying(node))
    if node.value == "I":
        return learn_categories(scope, node.children[0])
    return (_chosen if node.value == "ifelse" else FACTORS[node.value])(scope, node)


def _found(scope: "Scope", node: Node, expression: Expression, order: Any = None) -> Categories:
    """With the levels that occur, sorted or in the given order."""
    if not expression.positions:
        raise node.mistake("this is the same in every row. Name a column of X, or remove it.")
    what = expression.describe(node.value if node.kind == "name" else node.label, scope.table)
    levels = declared_levels(expression.series(scope.table, what), what)
    if expression.logical:
        levels = levels.astype(bool).astype(object)
    if order is not None:
        levels = levels[np.argsort(positions_in(as_objects(dict.fromkeys(order)), levels))]
    return Categories(expression, levels)


def _relabelled(scope: "Scope", call: Node, inner: Expression, old: Any, new: Any) -> Categories:
    if len(old) != len(new):
        raise call.mistake(f"there are {len(old)} levels and {len(new)} labels. Give one for each.")
    return _found(scope, call, Expression("relabel", (inner,), (tuple(old), tuple(new))), new)


def _factor(scope: "Scope", call: Node) -> Categories:
    given = arguments_of(call, ("x",), "levels", "labels", "ordered")
    found = learn_categories(scope, given["x"])
    named = list(found.levels)
    if "levels" in given:
        named = _listed_levels(scope, given["levels"], found.levels)
        found = _found(scope, call, found.expression, named)
    if "labels" in given:
        labels = [as_text(label) for label in options.labels(scope, given["labels"])]
        found = _relabelled(scope, call, found.expression, named, labels)
    if flag(given, "ordered", call.value in ("ordered", "as.ordered")):
        return _with_polynomials(call, found)
    return found


def _listed_levels(scope: "Scope", node: Node, levels: Objects) -> list[Any]:
    """The list as written, with the data's own spelling of each level that it has."""
    named = options.labels(scope, node)
    places = positions_as_written(levels, as_objects(named))
    if len(set(places[places >= 0])) < len(levels):
        raise node.mistake(f"levels must list all of the levels, which are {listed(levels, 10)}.")
    return [levels[p] if p >= 0 else label for p, label in zip(places, named, strict=True)]


def _releveled(scope: "Scope", call: Node) -> Categories:
    given = arguments_of(call, ("x", "ref"))
    expression, levels, _ = learn_categories(scope, given["x"])
    named = as_objects(options.labels(scope, given["ref"]))
    by_number = len(named) == 1 and not isinstance(named[0], str)
    places = (positions_in if by_number else positions_as_written)(levels, named)
    if by_number and isinstance(levels[0], str) and named[0] in range(1, len(levels) + 1):
        places = np.array([int(named[0]) - 1])  # R counts the levels from 1
    if len(places) != 1 or places[0] < 0:
        raise given["ref"].mistake(f"ref must be one of the levels: {listed(levels, 10)}.")
    return Categories(expression, np.r_[levels[places], np.delete(levels, places)])


def _contrasted(scope: "Scope", call: Node) -> Categories:
    given = arguments_of(call, ("x",), "contr", "base", "levels")
    if "contr" in given and given["contr"].is_call_of("c"):  # C(x, c(2, 1)) orders the levels
        given["levels"] = given.pop("contr")
    found = learn_categories(scope, given["x"])
    if "levels" in given:
        order = _listed_levels(scope, given["levels"], found.levels)
        found = _found(scope, call, found.expression, order)
    if not given.keys() & {"contr", "base"}:
        return found
    n_levels, contr = len(found.levels), given.get("contr")
    kind = "treatment" if contr is None else contr.value.removeprefix("contr.")
    if contr is not None and kind not in _CONTRASTS:
        known = ", ".join(f"contr.{name}" for name in _CONTRASTS)
        raise contr.mistake(f"the contrasts are {known}. For others, compute their columns.")
    if contr is not None and contr.kind == "call":
        given |= arguments_of(contr, ("n",), "base")
        if given["n"].kind == "number" and float(given["n"].value) != n_levels:
            raise given["n"].mistake(f"the factor has {n_levels} levels. Give that number.")
    if "base" in given and kind != "treatment":
        raise given["base"].mistake("only contr.treatment has a base, and every contrast is used.")
    if kind == "poly":
        return _with_polynomials(call, found)
    if kind == "SAS":
        return found._replace(contrast=Contrast(baseline=n_levels - 1))
    base = options.whole_number(scope, given["base"], "base", 1, n_levels) if "base" in given else 1
    return found._replace(contrast=Contrast(kind, base - 1))


def _with_polynomials(call: Node, found: Categories) -> Categories:
    if len(found.levels) - 1 > MOST_DEGREE:
        raise call.mistake(
            f"polynomial contrasts of {len(found.levels)} levels pass the limit of degree "
            f"{MOST_DEGREE}. Use factor(), or poly() of a number."
        )
    return found._replace(contrast=Contrast("poly"))


def _labels_or_text(scope: "Scope", node: Node) -> Expression:
    if node.bare.kind == "text":
        return Expression("label", constants=(node.bare.value,))
    if gives_labels(scope, node):
        return learn_categories(scope, node).expression
    return scope.expression(node)


def _chosen(scope: "Scope", call: Node) -> Categories:
    given = arguments_of(call, ("test", "yes", "no"))
    branches = (_labels_or_text(scope, given[name]) for name in ("yes", "no"))
    return _found(scope, call, Expression("choose", (scope.expression(given["test"]), *branches)))


def _joined(scope: "Scope", call: Node) -> Categories:
    crossing = call.value == "interaction"
    nodes, given = values_of(call, "sep", *["drop"] * crossing)
    separator = {"interaction": ".", "paste": " "}.get(call.value, "")
    if "sep" in given:
        separator = as_text(options.labels(scope, given["sep"])[0])
    if not crossing:
        parts = tuple(_labels_or_text(scope, node) for node in nodes)
        return _found(scope, call, Expression("join", parts, (separator,)))
    what, factors = call.label, [learn_categories(scope, node) for node in nodes]
    expression = Expression("join", tuple(f.expression for f in factors), (separator,))
    codes = [level_codes(f.levels, f.expression.series(scope.table, what), what) for f in factors]
    in_order = expression.series(scope.table, what).iloc[np.lexsort(codes)]  # the first is fastest
    return _found(scope, call, expression, pd.unique(in_order))


def _cut(scope: "Scope", call: Node) -> Categories:
    given = arguments_of(call, ("x", "breaks"), "labels", "include.lowest", "right")
    inner, right = scope.varying(given["x"]), flag(given, "right", True)
    shown = breaks = np.sort(options.numbers(scope, given["breaks"], infinite=True))
    if len(breaks) == 1:
        count = options.whole_number(scope, given["breaks"], "breaks", 2, MOST_COEFFICIENTS)
        values = scope.sample(inner, given["x"]).values
        shown = np.linspace(values.min(), values.max(), count + 1)
        shown[[0, -1]] += _CUT_MARGIN * np.ptp(values) * np.array([-1, 1])
        breaks = np.r_[-np.inf, shown[1:-1], np.inf]  # new rows may lie beyond the training range
    if len(breaks) < 2 or len(np.unique(shown)) < len(shown):
        raise given["breaks"].mistake("the breaks must differ. Remove the repeats.")
    closed = flag(given, "include.lowest")
    names = _interval_names(shown.tolist(), right, closed)
    if "labels" in given:
        if flag_of(given["labels"]) is not None:
            raise given["labels"].mistake("list the labels. For codes, use as.integer(cut()).")
        names = [as_text(label) for label in options.labels(scope, given["labels"])]
    interval = Expression("interval", (inner,), (tuple(breaks.tolist()), right, closed))
    return _relabelled(scope, call, interval, range(len(breaks) - 1), names)


def _interval_names(breaks: list[float], right: bool, closed: bool) -> list[str]:
    for digits in _CUT_DIGITS:
        ends = [f"{value:.{digits}g}".replace("inf", "Inf") for value in breaks]
        if len(set(ends)) == len(ends):
            break
    names = [f"({a},{b}]" if right else f"[{a},{b})" for a, b in pairwise(ends)]
    if closed:
        outer = 0 if right else -1
        names[outer] = f"[{names[outer][1:-1]}]"
    return names


FACTORS = {
    **dict.fromkeys(("factor", "as.factor", "ordered", "as.ordered", "droplevels"), _factor),
    **dict.fromkeys(("interaction", "paste", "paste0", "as.character"), _joined),
    "C": _contrasted,
    "relevel": _releveled,
    "cut": _cut,
}
