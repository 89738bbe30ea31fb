"""Format 1 had one grouping factor, and kept its slopes beside the fixed features."""

from typing import Any

import numpy as np

from skmixed.core.saving import State, tagged


def schema_of(old: State) -> State:
    schema, roles = old["_schema_"], old["_schema_"]["roles"]
    groups = () if roles["group"] is None else (roles["group"],)
    shared = {role: roles[role] for role in ("slopes", "coords", "offset", "trials")}
    features = {feature["position"] for feature in schema["features"]}
    slopes = {feature["position"] for feature in schema["slope_features"]}
    others = sorted(set(range(schema["n_columns"])) - features)
    effects = _predictors(schema["slope_features"], schema["slope_basis"], True)
    name = _factor_name(old, roles["group"])
    return tagged(
        "schema",
        roles=tagged("roles", groups=groups, **shared),
        n_columns=schema["n_columns"],
        fixed=_predictors(schema["features"], schema["basis"], bool(old["fit_intercept"])),
        factors=[
            tagged("factor", name=name, columns=groups, labels=schema["labels"], blocks=[effects])
        ],
        structural=tuple(sorted({*others, *slopes})),
        names=tuple(old["feature_names_in_"]) if "feature_names_in_" in old else None,
    )


def _predictors(features: list[State], basis: State, intercept: bool) -> State:
    return tagged("predictors", features=features, basis=basis, intercept=intercept)


def _factor_name(old: State, column: Any) -> str:
    if column is None or isinstance(column, str):
        return column or "groups"
    position = int(column) % old["_schema_"]["n_columns"]
    return str(old["feature_names_in_"][position]) if "feature_names_in_" in old else f"x{position}"


def grouped_predictor(old: State, effects: State) -> State:
    return tagged("grouped_predictor", coefficients=old["_coefficients_"], effects=(effects,))


def with_posterior_bounds(old: State, first_row: int) -> State:
    """The estimates, with the mark (a power of −1) on the rows whose bounds come from draws."""
    powers = np.array(old["_estimates_"]["powers"])
    powers[first_row:] = -1.0
    return dict(old["_estimates_"], powers=powers)
