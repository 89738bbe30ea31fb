"""Labels of groups and of feature levels, matched by value."""

import datetime
import re
import unicodedata
from collections.abc import Iterable, Iterator
from decimal import Decimal
from functools import cached_property
from itertools import chain, product
from typing import Any

import numpy as np
import pandas as pd

from skmixed.core.messages import listed, warn
from skmixed.core.typing import Ints, Objects

_PLACEHOLDERS = {"-", "--", "–", "—", ".", "?", "n/a", "n.a", "#n/a", "nan", "null", "<na>"}
_PLAIN_ID = re.compile(r"[A-Za-z1-9][\w-]*", re.ASCII)  # most labels, which need no more work
_PLAIN_IDS = re.compile(rf"{_PLAIN_ID.pattern}(?: {_PLAIN_ID.pattern})*+", re.ASCII)
# What exports leave around a text: colour codes, HTML tags, Markdown's stars and NULs.
_MARKUP = re.compile(r"\x1b\[[\d;]*m|</?[a-z]+ ?/?>|&nbsp;|\*\*|\x00")
_PLAIN_NUMBER = re.compile(r"'?([-+]?)0*(\d+)([.,]0*)?")


def _plain(label: Any) -> Any:
    if isinstance(label, datetime.date | np.datetime64):
        return pd.Timestamp(label)
    if isinstance(label, datetime.timedelta | np.timedelta64):
        return pd.Timedelta(label)
    return label.item() if isinstance(label, np.generic) else label


def factorize(column: pd.Series, what: str) -> tuple[Ints, Objects]:
    """Codes in order of first appearance, so that relabelling changes nothing; -1 is missing."""
    try:
        codes, uniques = pd.factorize(column)
    except TypeError as error:
        raise TypeError(
            f"{what} holds a value that is no label ({error}). A label argument must be a string, "
            "a number or a date: convert the column with .astype(str)."
        ) from error
    if isinstance(uniques.dtype, pd.CategoricalDtype):
        uniques = uniques.astype(uniques.dtype.categories.dtype)
    distinct = uniques.tolist()
    is_text = uniques.dtype.kind not in "iufmM" and set(map(type, distinct)) == {str}
    if uniques.dtype.kind in "iumM" or (is_text and all(map(str.strip, distinct))):
        return codes, np.fromiter(distinct, dtype=object, count=len(distinct))
    values = (None if isinstance(v, str) and not v.strip() else _plain(v) for v in distinct)
    merged, labels = pd.factorize(np.fromiter(values, dtype=object, count=len(uniques)))
    return np.append(merged, -1)[codes], labels


def sort_order(labels: Objects) -> Ints:
    values = labels.tolist()
    try:
        order = sorted(range(len(values)), key=values.__getitem__)
    except TypeError:  # mixed types
        order = sorted(range(len(values)), key=lambda position: str(values[position]))
    return np.array(order, dtype=np.intp)


def _key(label: Any) -> Any:
    """An instant hashes differently by zone in the hour that the clocks repeat."""
    if isinstance(label, tuple):
        return tuple(map(_key, label))
    return label.tz_convert("UTC") if isinstance(label, pd.Timestamp) and label.tz else label


def _other_forms(label: Any) -> Iterator[Any]:
    """A fraction such as 0.1 as a decimal, a double and a single, which Python tells apart."""
    if isinstance(label, tuple):
        yield from product(*([part, *_other_forms(part)] for part in label))
    elif isinstance(label, float | Decimal) and 1e-30 < abs(float(label)) < 2**53 and label % 1:
        single = np.float32(label)
        written = Decimal(str(single if float(single) == label else label))
        yield written
        if Decimal(repr(float(written))) == written:
            yield float(written)
        if Decimal(str(single)) == written:
            yield float(single)


def _kinds(labels: Iterable[Any]) -> set[Any]:
    """Labels of different kinds never match, however alike they print."""
    labels = list(labels)
    kinds: set[Any] = set(map(type, labels))
    if kinds == {tuple}:
        return _kinds(chain.from_iterable(labels))
    if tuple in kinds:
        return _kinds(part for label in labels if isinstance(label, tuple) for part in label)
    if pd.Timestamp in kinds:
        kinds |= {label.tz is None for label in labels if isinstance(label, pd.Timestamp)}
    return {str if isinstance(kind, type) and issubclass(kind, str) else kind for kind in kinds}


class LabelIndex:
    """Known labels. Its tables are built once, so a search does not grow with their number."""

    def __init__(self, labels: Objects) -> None:
        self._labels = labels

    def __len__(self) -> int:
        return len(self._labels)

    @cached_property
    def _kinds(self) -> set[Any]:
        return _kinds(self._labels)

    @cached_property
    def _places(self) -> dict[Any, int]:
        keys = map(_key, self._labels) if pd.Timestamp in self._kinds else self._labels
        return dict(zip(keys, range(len(self)), strict=True))

    @cached_property
    def _spelled(self) -> dict[Any, Any]:
        return dict(zip(_spellings(self._labels), self._labels, strict=True))

    def find(self, labels: Objects) -> Ints:
        """Where each label stands, or -1. Python's equality makes 7 match 7.0."""
        places, keys = self._places, map(_key, labels) if pd.Timestamp in self._kinds else labels
        found = np.array([places.get(key, -1) for key in keys], dtype=np.intp)
        if self._kinds & {float, Decimal}:
            for row in np.flatnonzero(found < 0):
                forms = _other_forms(_key(labels[row]))
                found[row] = next((places[form] for form in forms if form in places), -1)
        return found

    def warn_of_lookalikes(self, new: Objects, what: str, noun: str = "group") -> None:
        if not len(new) or (kinds := _kinds(new)) | self._kinds <= {int, float}:
            return
        if kinds != self._kinds or str in kinds:
            spelled = self._spelled
            pairs = [(spelled[key], label) for label in new if (key := _spelling(label)) in spelled]
            _warn_of_pairs(pairs, what, f"The second of each pair is treated as a new {noun}.")
        if {True, False} <= kinds ^ self._kinds:
            warn(
                f"{what} has times with a time zone at one of fit and predict, and without at the "
                f"other, so all its {noun}s are new. Give both a zone with .dt.tz_localize()."
            )


def positions_in(known: Objects, labels: Objects) -> Ints:
    return LabelIndex(known).find(labels)


def as_objects(labels: Iterable[Any]) -> Objects:
    return np.fromiter(labels, dtype=object)


def as_text(label: Any) -> str:
    """As R's as.character() writes it."""
    if isinstance(label, bool):
        return str(label).upper()
    return f"{label:z.15g}" if isinstance(label, float) else str(label).removesuffix(" 00:00:00")


def positions_as_written(known: Objects, labels: Objects) -> Ints:
    """By value, or else as R compares a number with text: 1 matches "1"."""
    by_value = positions_in(known, labels)
    if (by_value >= 0).all():
        return by_value
    by_text = positions_in(as_objects(map(as_text, known)), as_objects(map(as_text, labels)))
    return np.where(by_value >= 0, by_value, by_text)


def is_placeholder(label: Any) -> bool:
    return _spelling(label) in _PLACEHOLDERS


def _spelling(label: Any) -> Any:
    """A label without its type, letter case, accents, spacing, markup and last stop."""
    if isinstance(label, str) and _PLAIN_ID.fullmatch(label):
        return label.lower()
    if isinstance(label, tuple):
        return tuple(map(_spelling, label))
    if isinstance(label, bytes):
        label = label.decode(errors="replace")
    letters = unicodedata.normalize("NFKD", str(label).removesuffix(" 00:00:00").casefold())
    if not letters.isascii():
        letters = "".join(c for c in letters if unicodedata.category(c) not in ("Mn", "Cf"))
    text = " ".join((_MARKUP.sub("", letters) or letters).split())
    text = text.rstrip(".") or text
    number = _PLAIN_NUMBER.fullmatch(text)
    return number[1] + number[2] if number else text


def _spellings(labels: Objects) -> list[Any]:
    """Plain identifiers, which are the usual labels, are done all at once."""
    if set(map(type, labels)) == {str} and _PLAIN_IDS.fullmatch(text := " ".join(labels)):
        words = text.lower().split(" ")
        if len(words) == len(labels):
            return words
    return list(map(_spelling, labels))


def _warn_of_pairs(pairs: list[tuple[Any, Any]], what: str, consequence: str) -> None:
    if pairs:
        warn(
            f"{what} has labels that differ only in type, letter case, accents, spaces, markup "
            f"or a stop: {listed(pairs, most=3)}. {consequence} If they are the same, give them "
            "one type and one spelling, for example with .astype(str).str.strip().str.lower()."
        )


def warn_of_misspellings(labels: Objects, what: str) -> None:
    if not any(issubclass(kind, str) for kind in set(map(type, labels))):
        return
    keys = _spellings(labels)
    first = dict(zip(keys[::-1], labels[::-1], strict=True))
    spelled = zip(map(first.get, keys), labels, strict=True) if len(first) < len(labels) else ()
    pairs = [(a, b) for a, b in spelled if a is not b]
    _warn_of_pairs(pairs, what, "They are treated as different.")
    if placeholders := [first[key] for key in sorted(_PLACEHOLDERS & first.keys())]:
        warn(
            f"{what} has the label {listed(placeholders)}, which is treated like any other. If "
            "it marks a missing value, read it as one with na_values=, or drop those rows."
        )


def factorize_groups(column: pd.Series, what: str) -> tuple[Ints, Objects]:
    codes, labels = factorize(column, what)
    if column.dtype.kind in "fO":
        exact = 2.0 ** (24 if str(column.dtype).lower() == "float32" else 53)
        if any(type(label) is float and abs(label) >= exact for label in labels):
            warn(
                f"{what} holds labels too long for floats, so some may have merged. Read it as "
                "text, or as integers with dtype='Int64'."
            )
    return codes, labels


def read_groups(column: pd.Series, what: str) -> tuple[Ints, Objects]:
    """Training groups as codes and labels."""
    codes, labels = factorize_groups(column, what)
    if n_missing := int((codes < 0).sum()):
        raise ValueError(
            f"{what} has {n_missing} missing group label(s) (None, NaN or empty text). Drop "
            "those rows, as a model does with missing='drop', or give them a label."
        )
    warn_of_misspellings(labels, what)
    return codes, labels
