"""Penalised curves in a formula, such as `s(x)`, `s(x, k=20)` and `s(x, by=a)`."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from skmixed.core.saving import saved_as
from skmixed.core.typing import Floats, Ints
from skmixed.design.formula import options
from skmixed.design.formula.arguments import arguments_of
from skmixed.design.formula.calls import Scope
from skmixed.design.formula.coding import FormulaTerm
from skmixed.design.formula.syntax import Node
from skmixed.design.formula.terms import Part, Product
from skmixed.design.formula.variables import MOST_DF, Variable, learn_variable
from skmixed.design.table import Table
from skmixed.latent.components import PENALIZED_CURVES, PenalizedCurve


class CurveColumns(NamedTuple):
    """One curve of a term, by the places of its columns among the term's."""

    name: str
    free: range
    penalized: range


@saved_as("smooth_term")
@dataclass(frozen=True)
class SmoothTerm(FormulaTerm):
    """A penalised curve, times `by` if there is one. Each level of that has a curve of its own."""

    @property
    def name(self) -> str:
        return self.variables[0].name

    @property
    def curves(self) -> list[CurveColumns]:
        curve, levels = cast(PenalizedCurve, self.variables[0].curve), self.variables[-1].levels
        names = [self.name] if levels is None else [f"{self.name}[{level}]" for level in levels]
        spans = [range(start, start + curve.width) for start in range(0, self.width, curve.width)]
        return [
            CurveColumns(name, span[: curve.n_free], span[curve.n_free :])
            for name, span in zip(names, spans, strict=True)
        ]

    def arguments(self, table: Table) -> Iterator[tuple[Floats, Floats]]:
        """For each curve, the rows' x, and what multiplies the curve in each."""
        x, by = self.variables[0].expression.numbers(table), self.variables[1:]
        for index in range(len(self.curves)):
            yield x, by[0].column(table, index) if by else np.ones(len(x))


def split_smooths(part: Part, allowed: bool) -> tuple[list[Product], list[Node]]:
    """The part's other terms, and its penalised curves."""
    others, smooths = [], []
    for term in part.terms:
        found = [node for node in term if node.is_call_of(*PENALIZED_CURVES)]
        if found and not allowed:
            raise found[0].mistake("a smooth cannot be a random slope. Use ns(), or by=.")
        if found and len(term) > 1:
            raise found[0].mistake(
                "a smooth cannot stand in an interaction. For a curve in each level of a factor, "
                "write a + s(x, by=a)."
            )
        smooths += found
        others += [] if found else [term]
    return others, smooths


def learn_smooth(
    scope: Scope, call: Node, groups: Ints | None, weights: Floats | None
) -> SmoothTerm:
    if not {"by", "k"}.issuperset(_keywords(call)) or len(call.children) > 1 + len(_keywords(call)):
        raise call.mistake(
            "a smooth takes one number, and k= and by= by name. For mgcv's bs='re', write (1 | g); "
            "for a surface over a map, use SpatialGLMM_APEM."
        )
    given = arguments_of(call, ("x",), "k", "by")
    size = options.whole_number(scope, given["k"], "k", 3, MOST_DF) if "k" in given else None
    by = [learn_variable(scope, given["by"], groups)] if "by" in given else []
    if by and by[0].curve is not None:
        raise given["by"].mistake("by takes a factor or a number.")
    expression = scope.expression(given["x"])
    x = scope.sample(expression, given["x"]).values
    # A number's own effect is part of its varying coefficient. A factor's is a term apart.
    constant = bool(by) and by[0].levels is None
    try:
        kind = PENALIZED_CURVES[call.value]
        curve = kind.learn(x, np.ones(len(x)) if weights is None else weights, size, constant)
    except ValueError as error:
        raise call.mistake(str(error)) from error
    variables = (Variable(call.label, expression, curve=curve), *by)
    return SmoothTerm(variables, (0,) * len(variables))


def _keywords(call: Node) -> list[str]:
    return [mark for mark in call.marks if mark]
