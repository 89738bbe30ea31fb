"""Labels of groups and of feature levels, matched by value."""

import datetime
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from skmixed.core.messages import listed, warn
from skmixed.core.typing import Ints, Objects

_PLACEHOLDERS = {"-", "--", "–", "—", ".", "?", "n/a", "n.a", "#n/a", "nan", "null", "<na>"}
_PLAIN_NUMBER = re.compile(r"'?([-+]?)0*(\d+)([.,]0*)?")


def _plain(label: Any) -> Any:
    if isinstance(label, datetime.date | np.datetime64):
        return pd.Timestamp(label)
    return label.item() if isinstance(label, np.generic) else label


def factorize(column: pd.Series, what: str) -> tuple[Ints, Objects]:
    """Codes in order of first appearance, so that relabelling changes nothing; -1 is missing."""
    try:
        codes, uniques = pd.factorize(column)
    except TypeError as error:
        raise TypeError(f"{what} must hold text, numbers or dates: {error}") from error
    if uniques.dtype.kind in "iuf":
        return codes, np.array(uniques.tolist(), dtype=object)
    values = (None if isinstance(v, str) and not v.strip() else _plain(v) for v in uniques)
    merged, labels = pd.factorize(np.fromiter(values, dtype=object, count=len(uniques)))
    return np.append(merged, -1)[codes], labels


def sort_order(labels: Objects) -> Ints:
    values = labels.tolist()
    try:
        order = sorted(range(len(values)), key=values.__getitem__)
    except TypeError:  # mixed types
        order = sorted(range(len(values)), key=lambda position: str(values[position]))
    return np.array(order, dtype=np.intp)


def positions_in(known: Objects, labels: Objects) -> Ints:
    """Where each label stands in `known`, or -1. Python's equality makes 7 match 7.0."""
    position = {label: index for index, label in enumerate(known)}
    return np.array([position.get(label, -1) for label in labels], dtype=np.intp)


def _spelling(label: Any) -> str:
    """What is left of a label without its type, letter case, accents, spacing and last stop."""
    letters = unicodedata.normalize("NFKD", str(label).removesuffix(" 00:00:00").casefold())
    if not letters.isascii():
        letters = "".join(c for c in letters if unicodedata.category(c) not in ("Mn", "Cf"))
    text = " ".join(letters.split())
    text = text.rstrip(".") or text
    number = _PLAIN_NUMBER.fullmatch(text)
    return number[1] + number[2] if number else text


def _has_text(labels: Iterable[Any]) -> bool:
    return any(issubclass(kind, str) for kind in set(map(type, labels)))


def _warn_of_pairs(pairs: list[tuple[Any, Any]], what: str, consequence: str) -> None:
    if pairs:
        warn(
            f"{what} has labels that differ only in type, letter case, accents, spaces or a stop: "
            f"{listed(pairs, most=3)}. {consequence} If they are the same, give them one type "
            "and one spelling, for example with .astype(str).str.strip().str.lower()."
        )


def warn_of_misspellings(labels: Objects, what: str) -> None:
    if not _has_text(labels):
        return
    first: dict[str, Any] = {}
    spelled = [(first.setdefault(_spelling(label), label), label) for label in labels]
    pairs = [(a, b) for a, b in spelled if a is not b]
    _warn_of_pairs(pairs, what, "They are treated as different.")
    if placeholders := [first[key] for key in sorted(_PLACEHOLDERS & first.keys())]:
        warn(
            f"{what} has the label {listed(placeholders)}, which is treated like any other. If "
            "it marks a missing value, drop those rows."
        )


def read_groups(column: pd.Series, what: str) -> tuple[Ints, Objects]:
    """Training groups as codes and labels."""
    codes, labels = factorize(column, what)
    if n_missing := int((codes < 0).sum()):
        raise ValueError(
            f"{what} has {n_missing} missing group label(s) (None, NaN or empty text). Drop "
            "those rows, or give them a label."
        )
    if column.dtype.kind == "f" and np.abs(labels).max() > 2**53:
        warn(f"{what} holds labels too long for floats, so some may have merged. Read it as text.")
    warn_of_misspellings(labels, what)
    return codes, labels


def match_groups(column: pd.Series, known: Objects, what: str) -> Ints:
    """Codes for prediction. New groups count on from the known; a missing label is its own."""
    codes, labels = factorize(column, what)
    positions = positions_in(known, labels)
    new = labels[positions < 0]
    if len(new) and (_has_text(new) or _has_text(known)):
        spelled = {_spelling(label): label for label in known}
        pairs = [(spelled[key], label) for label in new if (key := _spelling(label)) in spelled]
        _warn_of_pairs(pairs, what, "The second of each pair is treated as a new group.")
    positions[positions < 0] = len(known) + np.arange(len(new))
    matched = np.append(positions, -1)[codes]
    matched[codes < 0] = len(known) + len(new) + np.arange((codes < 0).sum())
    return matched
