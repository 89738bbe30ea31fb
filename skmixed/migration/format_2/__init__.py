"""Saved models of format 2, as format 3.

A field that format 3 only adds needs no step here: it loads as its default.
"""

from collections.abc import Callable
from typing import Any

from skmixed.core.saving import TAG_KEY, State
from skmixed.migration.format_2 import fit, noise

# By tag, the records that changed. Each function gets its record with the parts already migrated.
_RECORDS: dict[str, Callable[[State], State]] = {
    "fit": fit.migrated,
    "law": noise.law,
    "parallel_quantile_predictive": noise.parallel_quantile_predictive,
}
_WRAPPERS = ("MixedClassifier", "MultiQuantile")
_NEW_IN_ALL_MODELS: State = {"missing": "raise", "handle_unknown": "error"}
_NEW_ARGUMENTS: dict[str, State] = {
    "MixedGLM": {"link": None, "penalty": None, "integration": "auto"},
    "BayesENQuantile": {"time_col": None},
}


def from_format_2(name: str, old: State) -> State:
    if name in _WRAPPERS:  # the models inside migrate themselves
        return old
    state = _NEW_IN_ALL_MODELS | _NEW_ARGUMENTS.get(name, {}) | old
    return state | {"_fit_": _migrated(old["_fit_"])} if "_fit_" in old else state


def _migrated(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_migrated, value))
    if type(value) is not dict:
        return value
    record = {key: _migrated(item) for key, item in value.items()}
    change = _RECORDS.get(record.get(TAG_KEY, ""))
    return change(record) if change else record
