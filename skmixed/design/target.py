"""The response: y as it is passed, or what the left side of a formula makes of X."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import DataConversionWarning

from skmixed.core.messages import listed, warn
from skmixed.core.saving import saved_as
from skmixed.core.typing import Floats, Objects
from skmixed.design.features import declared_levels, read_levels, refuse_numbers_as_text
from skmixed.design.formula.calls import Scope
from skmixed.design.formula.expressions import Expression, combined
from skmixed.design.formula.factors import gives_labels, learn_categories
from skmixed.design.formula.syntax import Node
from skmixed.design.formula.terms import columns_named, left_side
from skmixed.design.formula.unknown import absent_column
from skmixed.design.labels import factorize, positions_in
from skmixed.design.numbers import check_computed, read_numbers
from skmixed.design.table import Table, read_table, read_vector

# A y beside the left side may differ from it by this share, as single precision does.
_AGREEMENT = 1e-6


@saved_as("target")
@dataclass(frozen=True)
class Target:
    """Without an `expression`, y is passed, or is the plain column that the left side names."""

    name: str = "y"
    expression: Expression | None = None  # for cbind(), the successes
    trials: Expression | None = None  # the total of cbind()
    classes: Objects | None = None  # of a binomial's labels; all but the first are a success
    ordered: bool = False  # whether they are an ordinal y's instead, which becomes their places

    @property
    def positions(self) -> set[int]:
        """Of the columns of X that it is computed from."""
        return set(self.expression.positions) if self.expression else set()

    def values(self, table: Table, y: pd.Series | None, what: str = "y") -> Floats:
        if self.expression is None:
            assert y is not None
            return self._numbers(y, what)
        what = f"The formula's {self.name}"
        values = self._numbers(self.expression.series(table, what), what)
        if y is not None:
            self._check_agreement(values, y)
        if self.trials is not None:
            _check_counts(values, what, "successes")
            _check_counts(self.read_trials(table) - values, what, "failures")
        return values

    def read_trials(self, table: Table) -> Floats:
        assert self.trials is not None
        what = f"The formula's {self.name}"
        trials = check_computed(np.full(table.n_rows, self.trials.numbers(table)), what)
        _check_counts(trials, what, "trials")
        return trials

    def _numbers(self, column: pd.Series, what: str) -> Floats:
        if self.classes is None:
            return read_numbers(column, what)
        codes, labels = read_levels(column, what)
        places = positions_in(self.classes, labels)
        if (places >= 0).all():
            return 1.0 * (places if self.ordered else places > 0)[codes]
        if set(labels) <= {0, 1} or (
            self.ordered and not _are_numbers(self.classes) and _are_numbers(labels)
        ):  # coded already
            return read_numbers(column, what)
        raise ValueError(
            f"{what} has the class(es) {listed(labels[places < 0])}, unseen in training, where "
            f"they were {listed(self.classes)}. Map them to one of those."
        )

    def _check_agreement(self, values: Floats, y: pd.Series) -> None:
        """Otherwise a scorer would hold predictions on one scale against a y on another."""
        if self.classes is None and pd.api.types.infer_dtype(y) == "string":
            differs = np.ones(len(values), dtype=bool)
        else:
            slack = _AGREEMENT * (np.abs(values) + np.abs(values).mean())
            differs = np.abs(self._numbers(y, "y") - values) > slack
        if differs.any():
            row, part = int(differs.argmax()), "the successes of " * (self.trials is not None)
            raise ValueError(
                f"y must equal {part}the formula's left side, {self.name}, as predictions are on "
                f"that scale, but {differs.sum()} value(s) differ, such as {y.iloc[row]} from "
                f"{values[row]:g}. Omit y, pass those values, or remove the left side."
            )


def _check_counts(counts: Floats, what: str, noun: str) -> None:
    if n_bad := int(((counts < 0) | (counts != np.round(counts))).sum()):
        raise ValueError(
            f"{what} has {n_bad} value(s) that are no number of {noun}. cbind() takes the "
            "successes and the failures, as whole numbers from 0."
        )


def computed_left_side(formula: Any) -> Node | None:
    """The left side, unless it is absent or a plain name."""
    left = left_side(formula) if isinstance(formula, str) else None
    return None if left is None or left.kind == "name" else left


def response_or_column(formula: Any, X: Any, y: Any) -> Any:
    """y if it is given, and otherwise the column of X that a plain left side names, or None."""
    left = left_side(formula) if y is None and isinstance(formula, str) else None
    if left is None or left.kind != "name":
        return y
    table = read_table(X)
    if (position := table.places().get(left.value)) is None:
        raise left.mistake(f"y was not passed, and {absent_column(left.value, table)}")
    return table.columns[position]


def response_column(y: Any, n_rows: int) -> pd.Series:
    if y is None:
        raise ValueError(
            "This estimator requires y to be passed, but the target y is None. Pass it, or name "
            "its column on the left of a formula."
        )
    shape = y.shape if hasattr(y, "shape") else np.asarray(y).shape
    if tuple(shape[1:]) == (1,):
        warn(
            "A column-vector y was passed when a 1d array was expected. Flatten it with ravel().",
            DataConversionWarning,
        )
    return read_vector(y, "y", n_rows)


def given_response(formula: Any, X: Any, y: Any, n_rows: int) -> pd.Series | None:
    """None only if the left side is computed, and y is omitted."""
    if y is None and computed_left_side(formula):
        return None
    return response_column(response_or_column(formula, X, y), n_rows)


def lacks_left_side(name: str, column: str, table: Table) -> str:
    return (
        f"{name} is computed from X, and a y beside it is only checked against it. To pass y "
        f"alone, remove the left side. Here {absent_column(column, table)}"
    )


def learn_target(
    left: Node | None,
    scope: Scope,
    y: pd.Series | None,
    binomial: bool,
    has_trials: bool,
    ordinal: bool,
) -> Target:
    """`left` is a computed left side, and `has_trials` says whether a column holds them."""
    takes_classes = binomial and not has_trials
    if left is None:
        assert y is not None
        if ordinal:
            return Target(classes=_ordered_classes(y), ordered=True)
        return Target(classes=_classes_of(y) if takes_classes else None)
    absent = [node for node in columns_named(left) if not scope.knows(node.value)]
    if absent and y is not None:
        raise absent[0].mistake(lacks_left_side(left.label, absent[0].value, scope.table))
    if left.is_chain_of("|"):  # brms gives trials and weights so
        raise left.mistake(
            "for trials, write cbind(successes, failures). For a logical or, use I()."
        )
    if left.is_call_of("cbind"):
        if not takes_classes:
            raise left.mistake(
                "cbind() holds successes and failures, so it needs a model with "
                "family='binomial' and no trials_col. For several responses, fit one model each."
            )
        return _learn_counts(left, scope)
    if not gives_labels(scope, left):
        target = Target(left.label, expression := scope.varying(left))
        if takes_classes and expression.operation == "column":
            return replace(target, classes=_classes_of(expression.series(scope.table)))
        if ordinal and expression.operation == "column":
            return replace(
                target, classes=_ordered_classes(expression.series(scope.table)), ordered=True
            )
        return target
    if not (takes_classes or ordinal):
        raise left.mistake(
            "labels on the left need family='binomial', with one trial a row, or 'ordinal'."
        )
    expression, levels, _ = learn_categories(scope, left)
    if ordinal:
        return Target(left.label, expression, classes=_unless_rising(levels), ordered=True)
    return Target(left.label, expression, classes=_warned_if_many(levels))


def _learn_counts(call: Node, scope: Scope) -> Target:
    parts = [part.bare for part in call.children]
    if len(parts) != 2:
        raise call.mistake("cbind() takes two columns: the successes, and the failures.")
    successes, failures = scope.varying(parts[0]), scope.expression(parts[1])
    # Of cbind(k, n - k), an expected count needs only n, which is known before k is.
    if failures.constants == ("-",) and failures.arguments[1] == successes:
        return Target(call.label, successes, failures.arguments[0])
    return Target(call.label, successes, combined(successes, "+", failures))


def _classes_of(y: pd.Series) -> Objects | None:
    """Of text or a categorical. Categories of 0 and 1 stay numbers, in whichever order."""
    declared = isinstance(y.dtype, pd.CategoricalDtype)
    if not declared and pd.api.types.infer_dtype(y) != "string":
        return None
    codes, labels = read_levels(y, "y")
    if not declared:
        refuse_numbers_as_text(codes, labels, "y")
    return None if set(labels) <= {0, 1} else _warned_if_many(declared_levels(y, "y"))


def _are_numbers(labels: Objects) -> bool:
    return all(isinstance(label, Real) for label in labels)


def _unless_rising(classes: Objects) -> Objects | None:
    """Numbers in their own order stand for themselves."""
    return None if _are_numbers(classes) and (np.diff(classes.astype(float)) > 0).all() else classes


def _ordered_classes(y: pd.Series) -> Objects | None:
    """A categorical keeps its empty classes, so that every fold gives a class the same place."""
    if isinstance(y.dtype, pd.CategoricalDtype):
        return _unless_rising(factorize(pd.Series(y.dtype.categories), "y")[1])
    if pd.api.types.infer_dtype(y) != "string":
        return None
    refuse_numbers_as_text(*read_levels(y, "y"), "y")
    classes = declared_levels(y, "y")
    if len(classes) > 2:
        warn(
            f"y is text, so its classes are taken in sorted order: {listed(classes, most=10)}. To "
            "set their order, pass a pandas Categorical, or write factor(y, levels=c(...)) ~."
        )
    return classes


def _warned_if_many(classes: Objects) -> Objects:
    if len(classes) > 2:
        warn(
            f"y has {len(classes)} classes. As in R, {classes[0]!r} is a failure, and "
            f'{listed(classes[1:])} are all a success. To choose, write I(y == "...") ~ in a '
            "formula; for counts, name their trials."
        )
    return classes
