"""The rows' times, and the series in which a process runs."""

import datetime
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from skmixed.core.saving import saved_as
from skmixed.core.typing import Floats
from skmixed.design.formula.expressions import Expression
from skmixed.design.grouping import Grouping
from skmixed.design.numbers import check_computed, check_finite, read_numbers
from skmixed.design.table import Table

_DAY = pd.Timedelta(days=1)


@saved_as("clock")
@dataclass(frozen=True)
class Clock:
    """Reads the times: numbers as they are, and dates and durations in days."""

    name: str
    expression: Expression
    dated: bool = False

    @classmethod
    def learn(cls, name: str, expression: Expression, table: Table) -> "Clock":
        return cls(name, expression, _in_days(expression, table) is not None)

    def times(self, table: Table) -> Floats:
        days, what = _in_days(self.expression, table), f"The time {self.name!r}"
        if table.n_rows and self.dated != (days is not None):
            held = "dates or durations" if self.dated else "numbers"
            raise ValueError(f"{what} held {held} at fit, but does not now. Convert it to those.")
        if days is not None:
            return check_finite(days, what)
        if self.expression.operation == "column":
            return read_numbers(table.columns[self.expression.positions[0]], what)
        return check_computed(self.expression.numbers(table), what)


def _in_days(expression: Expression, table: Table) -> Floats | None:
    if expression.operation != "column":
        return None
    column = table.columns[expression.positions[0]]
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    first = None if column.dtype.kind in "fiub" else next(iter(column.dropna()), None)
    if isinstance(first, datetime.date | np.datetime64):
        spans = pd.to_datetime(column, utc=True).dt.tz_localize(None) - pd.Timestamp(0).as_unit("s")
    elif isinstance(first, datetime.timedelta | np.timedelta64):
        spans = pd.to_timedelta(column)
    else:
        return None
    return np.asarray(pd.to_timedelta(spans.to_numpy()) / _DAY, dtype=float)


class PlannedProcess(NamedTuple):
    kind: str
    clock: Clock
    grouping: Grouping
