"""The pickle format: plain data under a version number.

A pickle names only public classes. Internal records and pandas objects are stored as tagged
dicts, so it survives both a refactoring here and a new pandas.
"""

import dataclasses
import inspect
from collections.abc import Callable
from importlib import import_module
from typing import Any, TypeVar

import numpy as np
import pandas as pd

Class = TypeVar("Class", bound=type)
State = dict[str, Any]

FORMAT_VERSION = 3
VERSION_KEY, TAG_KEY = "_skmixed_format", "_skmixed_record"
# The metadata of a record's field that is no part of the format. It loads as its default.
UNSAVED = {"saved": False}


_RECORDS: dict[str, type] = {}
_TAGS: dict[type, str] = {}
_PLAIN_LABELS = {str, int, float, bool}


@dataclasses.dataclass(frozen=True)
class _ByPublicName:
    """Stands for a class in a pickle, which then holds `skmixed.__getattr__(name)`.

    Setting the class's `__module__` would do as much, but `inspect` would lose its source.
    """

    cls: type

    def __call__(self, *arguments: Any) -> Any:
        return self.cls(*arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return import_module("skmixed").__getattr__, (self.cls.__name__,)


def public(cls: Class) -> Class:
    """Have pickles call a class `skmixed.<name>`, wherever its source lives."""
    parameters = inspect.signature(cls).parameters.values()
    placeholders = tuple(None for parameter in parameters if parameter.default is parameter.empty)

    def reduce(self: Any, protocol: int) -> Any:
        if type(self) is not cls:  # a user's subclass goes by its own name
            return object.__reduce_ex__(self, protocol)
        return _ByPublicName(cls), placeholders, self.__getstate__()

    cls.__reduce_ex__ = reduce  # type: ignore[assignment, method-assign]
    cls._public_name = cls.__name__  # type: ignore[attr-defined]
    return cls


def saved_as(tag: str) -> Callable[[Class], Class]:
    """Let fitted estimators hold a frozen dataclass. Its tag and field names join the format."""

    def register(cls: Class) -> Class:
        _RECORDS[tag], _TAGS[cls] = cls, tag
        # Records and their arrays never change, so copies of an estimator share them.
        cls.__deepcopy__ = lambda self, memo: self  # type: ignore[attr-defined]
        return cls

    return register


def tagged(tag: str, **fields: Any) -> State:
    """The plain form of a record."""
    return {TAG_KEY: tag, **fields}


def pack(value: Any) -> Any:
    if type(value) in _TAGS:
        fields = {
            f.name: pack(getattr(value, f.name))
            for f in dataclasses.fields(value)
            if f.metadata != UNSAVED
        }
        return tagged(_TAGS[type(value)], **fields)
    if type(value) is dict:
        return {key: pack(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(pack(item) for item in value)
    if isinstance(value, np.ndarray) and value.dtype == object and value.ndim == 1:
        plain = set(map(type, value)) <= _PLAIN_LABELS
        return value if plain else tagged("objects", items=pack(value.tolist()))
    return _pack_pandas(value)


def _pack_pandas(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        return tagged(
            "frame",
            values=value.to_numpy(),
            columns=value.columns.tolist(),
            index=pack(value.index.to_numpy()),
            index_names=list(value.index.names),
        )
    if isinstance(value, pd.Timestamp):
        return tagged("timestamp", utc=value.to_datetime64(), zone=value.tzinfo)
    if isinstance(value, pd.Timedelta):
        return tagged("timedelta", length=value.to_timedelta64())
    if isinstance(value, pd.Period):
        return tagged("period", ordinal=value.ordinal, freq=value.freqstr)
    if isinstance(value, pd.Interval):
        ends = {"left": pack(value.left), "right": pack(value.right)}
        return tagged("interval", **ends, closed=value.closed)
    return value


def labelled_index(labels: Any, names: list[Any]) -> pd.Index:
    """With several names, each label is a tuple."""
    if len(names) > 1:
        return pd.MultiIndex.from_tuples(list(labels), names=names)
    values = labels.tolist() if labels.dtype == object else labels
    return pd.Index(values, name=names[0], tupleize_cols=False)


_BUILDERS: dict[str, Callable[..., Any]] = {
    "objects": lambda items: np.fromiter(items, dtype=object, count=len(items)),
    "frame": lambda values, columns, index, index_names: pd.DataFrame(
        values, index=labelled_index(index, index_names), columns=columns
    ),
    "timestamp": lambda utc, zone: (
        pd.Timestamp(utc) if zone is None else pd.Timestamp(utc, tz="UTC").tz_convert(zone)
    ),
    "timedelta": lambda length: pd.Timedelta(length),
    "period": pd.Period,
    "interval": pd.Interval,
}


def unpack(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(unpack(item) for item in value)
    if type(value) is not dict:
        return value
    fields = {key: unpack(item) for key, item in value.items()}
    tag = fields.pop(TAG_KEY, None)
    return fields if tag is None else (_BUILDERS.get(tag) or _RECORDS[tag])(**fields)
