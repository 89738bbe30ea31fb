"""Columns that must hold finite numbers, and the ways in which they fail to."""

import datetime
import re
from collections.abc import Iterable
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from skmixed.core.messages import listed
from skmixed.core.typing import Floats

_NUMBER_AS_TEXT = re.compile(r"['(]?[-+−]?[$€£¥]?\s*[-+−]?[.,]?\d[\d.,'’\s]*(e[-+]?\d+)?[%$€£¥)-]?")
_DATE_AS_TEXT = re.compile(r"\d{1,4}([-/.])(\d{1,2}|[a-z]{3})\1\d{1,4}([ t].*)?")
_TIME_TYPES = (datetime.date, datetime.time, datetime.timedelta, pd.Period, np.datetime64)
_DATES_SOUGHT = 20  # a column of dates shows in its first values; other text is refused anyway
_TWO_CLASSES = " Code two classes as 0 and 1, or for y use family='binomial' or MixedClassifier."

# Fourth powers and their sums must stay finite in double precision.
LARGEST = 1e60


def looks_like_number(value: Any) -> bool:
    if isinstance(value, str):
        return _NUMBER_AS_TEXT.fullmatch(value.strip().lower()) is not None
    return isinstance(value, Real | Decimal)


def refuse_dates(values: Iterable[Any], what: str) -> None:
    for value in values:
        as_text = isinstance(value, str) and _DATE_AS_TEXT.fullmatch(value.strip().lower())
        if as_text or isinstance(value, _TIME_TYPES):
            raise ValueError(
                f"{what} holds dates or times, such as {value!r}. Convert it to a number, such "
                "as days since a start, or drop it."
            )


def text_error(what: str, texts: list[str], remedy: str = "") -> ValueError:
    """For a column that should be numeric. The least numeric values come first: they are why."""
    examples = listed(sorted(texts, key=looks_like_number))
    return ValueError(
        f"{what} should hold numbers but holds text, such as {examples}. Convert it with "
        f"pandas.to_numeric, or read the file with decimal=, thousands= or na_values=.{remedy}"
    )


def missing_error(what: str, count: int) -> ValueError:
    return ValueError(
        f"{what} has {count} missing (NaN) value(s). Impute them, or drop those rows, as a model "
        "does if it is fitted with missing='drop'."
    )


def read_numbers(column: pd.Series, what: str) -> Floats:
    """The column as finite floats. The result may share the caller's memory."""
    if column.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: {what} must hold real numbers.")
    if column.dtype.kind not in "fiub":
        column = column.astype(object)
        present = column.dropna().tolist()
        refuse_dates(present[:_DATES_SOUGHT], what)
        if texts := list(dict.fromkeys(v for v in present if isinstance(v, str | bytes))):
            classes = len(texts) == 2 and not any(map(looks_like_number, texts))
            remedy = _TWO_CLASSES * classes
            raise text_error(what, [str(text) for text in texts], remedy)
    missing = {} if column.dtype == float else {"na_value": np.nan}  # which costs a pass
    try:
        values = np.ascontiguousarray(column.to_numpy(dtype=float, **missing))
    except TypeError as error:
        raise TypeError(f"{what} holds a value that is no number: {error}") from error
    return check_finite(values, what)


def check_computed(values: Floats, what: str) -> Floats:
    """For the result of a formula. Its columns were complete, so missing="drop" is no remedy."""
    if n_undefined := int(np.isnan(values).sum()):
        raise ValueError(
            f"{what} has {n_undefined} missing (NaN) value(s), in rows where it is undefined, as "
            "the logarithm of a negative number is. Change it, or drop those rows."
        )
    return check_finite(values, what)


def check_finite(values: Floats, what: str) -> Floats:
    if len(values) and not (values.min() > -LARGEST and values.max() < LARGEST):
        if n_missing := int(np.isnan(values).sum()):
            raise missing_error(what, n_missing)
        if n_infinite := int(np.isinf(values).sum()):
            raise ValueError(f"{what} has {n_infinite} infinite (inf) value(s). Drop those rows.")
        raise ValueError(f"{what} has values beyond {LARGEST:g}. Rescale it.")
    return values
