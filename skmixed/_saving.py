"""The pickle format: plain data under a version number.

A pickle names only public classes. Internal records and pandas objects are stored as tagged
dicts, so it survives both a refactoring here and a new pandas.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar

import pandas as pd

Class = TypeVar("Class", bound=type)
State = dict[str, Any]

FORMAT_VERSION = 1

# MIGRATIONS[v](class name, state) turns the plain state of format v into that of format v + 1.
MIGRATIONS: dict[int, Callable[[str, State], State]] = {}

_VERSION_KEY = "_skmixed_format"
_TAG_KEY = "_skmixed_record"
_RECORDS: dict[str, type] = {}
_TAGS: dict[type, str] = {}


def public(cls: Class) -> Class:
    """Have pickles call a class `skmixed.<name>`, wherever its source lives."""
    cls.__module__ = "skmixed"
    return cls


def saved_as(tag: str) -> Callable[[Class], Class]:
    """Let fitted estimators hold a dataclass. Its tag and field names join the format."""

    def register(cls: Class) -> Class:
        _RECORDS[tag], _TAGS[cls] = cls, tag
        return cls

    return register


def _pack(value: Any) -> Any:
    if type(value) in _TAGS:
        fields = {f.name: _pack(getattr(value, f.name)) for f in dataclasses.fields(value)}
        return {_TAG_KEY: _TAGS[type(value)], **fields}
    if isinstance(value, pd.DataFrame):
        return {
            _TAG_KEY: "frame",
            "columns": {name: column.to_numpy() for name, column in value.items()},
            "index": value.index.to_numpy(),
            "index_name": value.index.name,
        }
    if type(value) is dict:
        return {key: _pack(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(_pack(item) for item in value)
    return value


def _unpack(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(_unpack(item) for item in value)
    if type(value) is not dict:
        return value
    fields = {key: _unpack(item) for key, item in value.items()}
    tag = fields.pop(_TAG_KEY, None)
    if tag == "frame":
        index = pd.Index(fields["index"], name=fields["index_name"], tupleize_cols=False)
        return pd.DataFrame(fields["columns"], index=index)
    return fields if tag is None else _RECORDS[tag](**fields)


class Saved:
    """Mixin that pickles an estimator in the versioned format."""

    def __getstate__(self) -> State:
        return {**_pack(vars(self)), _VERSION_KEY: FORMAT_VERSION}

    def __setstate__(self, state: State) -> None:
        state = dict(state)
        version = state.pop(_VERSION_KEY)
        if version > FORMAT_VERSION:
            raise ValueError(
                f"This model was saved in format {version} by a newer skmixed; this one reads "
                f"formats up to {FORMAT_VERSION}. Upgrade skmixed to open it."
            )
        # A user's subclass migrates as the estimator that it extends.
        name = next(cls.__name__ for cls in type(self).__mro__ if cls.__module__ == "skmixed")
        for step in range(version, FORMAT_VERSION):
            state = MIGRATIONS[step](name, state)
        vars(self).update(_unpack(state))
