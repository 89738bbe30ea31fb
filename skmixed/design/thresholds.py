"""The values at which `predict_cdf` is wanted. Unlike a response, they may be any numbers."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from skmixed.core.typing import Floats
from skmixed.design.alignment import align
from skmixed.design.kept import predictable_rows
from skmixed.design.missing import Selection, gaps_in
from skmixed.design.records import Schema
from skmixed.design.table import Table, read_table
from skmixed.design.target import Target, given_response


def read_thresholds(
    estimator: Any, X: Any, y: Any, schema: Schema, of_rates: bool = False
) -> tuple[Selection, Floats]:
    """The rows that can be predicted and have a value, and those values.

    A y that is passed is on the scale of the predictions. Without one, it is the left side.
    """
    table, target = read_table(X), schema.target
    if y is None and of_rates:
        raise ValueError("With kind='rate', pass y: one rate, or one for each row.")
    if isinstance(y, Real | np.bool_ | str):
        y = np.full(table.n_rows, y)
    given = given_response(schema.roles.formula, X, y, table.n_rows)
    if given is None:
        table = align(estimator, table, schema, groups=False, exposure=True, left=True)
    kept = predictable_rows(estimator, X, schema, exposure=not of_rates)
    if schema.drops_missing:
        gaps = gaps_in(table, target.positions if given is None else (), y=given)
        kept = Selection.without(gaps | ({} if kept.chosen is None else {"X": ~kept.chosen}))
    if kept.chosen is not None:
        table, given = table.take(np.flatnonzero(kept.chosen)), kept.of_vector(given, "y")
    if given is None:
        return kept, target.values(table, None)
    _refuse_untransformed(table, given, schema)
    classes = None if of_rates else target.classes
    return kept, Target(classes=classes, ordered=target.ordered).values(table, given)


def _refuse_untransformed(table: Table, y: pd.Series, schema: Schema) -> None:
    """Under log(weight) ~, the column of weights is the likeliest wrong y."""
    target, places = schema.target, table.places()
    if schema.names is None or target.trials is not None or y.empty:
        return
    for name in (schema.names[position] for position in target.positions):
        if name in places and y.tolist() == table.columns[places[name]].tolist():
            sources = [places.get(fitted) for fitted in schema.names]
            if all(sources[position] is not None for position in target.positions):
                target.values(table.arranged(sources, list(schema.names)), y)
