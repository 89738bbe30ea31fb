"""The terms of a formula as columns, by the rules of R's `model.matrix`."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from skmixed.core.saving import saved_as
from skmixed.core.typing import Floats
from skmixed.design.formula.variables import Variable
from skmixed.design.numbers import check_finite
from skmixed.design.table import Table


@saved_as("formula_term")
@dataclass(frozen=True)
class FormulaTerm:
    """A product of variables. It serves as a `Feature` does."""

    variables: tuple[Variable, ...]
    skipped: tuple[int, ...]  # for each variable, 1 if it is coded by contrasts, or 0

    @property
    def name(self) -> str:
        return ":".join(variable.name for variable in self.variables)

    @cached_property
    def positions(self) -> tuple[int, ...]:
        """Of the columns of X that it reads."""
        return tuple(dict.fromkeys(p for v in self.variables for p in v.expression.positions))

    @property
    def width(self) -> int:
        return math.prod(v.width - s for v, s in zip(self.variables, self.skipped, strict=True))

    @property
    def coef_names(self) -> list[str]:
        return [":".join(v.column_name(i, s) for v, i, s in parts) for parts in self._columns()]

    def encode(self, table: Table) -> Iterator[Floats]:
        """One array for each of `coef_names`."""
        for parts in self._columns():
            columns = [variable.column(table, *which) for variable, *which in parts]
            if len(columns) > 1:
                with np.errstate(all="ignore"):
                    product = reduce(np.multiply, columns)
                columns = [check_finite(product, f"The formula's {self.name}")]
            yield columns[0]

    def _columns(self) -> Iterator[tuple[tuple[Variable, int, int], ...]]:
        """Each variable, its column, and its `skipped`. The first variable varies fastest."""
        pairs = zip(self.variables[::-1], self.skipped[::-1], strict=True)
        choices = [[(v, i, skipped) for i in range(v.width - skipped)] for v, skipped in pairs]
        return (parts[::-1] for parts in itertools.product(*choices))


def code_terms(products: list[tuple[Variable, ...]], intercept: bool) -> list[FormulaTerm]:
    """A factor is coded by contrasts if an earlier term holds the rest of its term.

    Without an intercept, the first factor of all keeps every level.
    """
    terms, constant_spanned = [], intercept
    holders: dict[str, set[int]] = {}  # the earlier terms that hold each variable
    for place, variables in enumerate(products):
        skipped = []
        for variable in variables:
            if not variable.spans_constant:
                skipped.append(0)
                continue
            rest = [holders.get(other.name, set()) for other in variables if other is not variable]
            skipped.append(int(constant_spanned and bool(not rest or set.intersection(*rest))))
            constant_spanned = True
        terms.append(FormulaTerm(variables, tuple(skipped)))
        for variable in variables:
            holders.setdefault(variable.name, set()).add(place)
    return terms
