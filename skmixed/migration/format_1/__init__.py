"""Saved models of format 1, as format 2.

Format 1 kept the parts of a fit as separate attributes; format 2 keeps one `Fit`. Each module
builds the predictive record of one kind of model.
"""

from typing import Any

import pandas as pd

from skmixed.core.saving import TAG_KEY, State, tagged
from skmixed.migration.format_1 import cloning, linear, quantile, spatial
from skmixed.migration.format_1.schema import schema_of

_KINDS = {
    "RandomInterceptSMCMC": linear,
    "SkewLaplaceRI": linear,
    "BayesENQuantile": quantile,
    "PenalizedQuantileRI": quantile,
    "DataCloningGLMM": cloning,
    "SpatialGLMM_APEM": spatial,
}
_PARTS = (
    "_schema_", "_coefficients_", "_effects_", "_estimates_", "_likelihood_", "_residuals_",
    "_quantile_", "_family_name_", "_field_", "_theta_",
)  # fmt: skip
# Whatever else a state holds is an argument, or belongs to a user's subclass.
_FITTED = (
    "aic_", "bic_", "classes_", "cloning_diagnostics_", "coef_", "coef_names_", "converged_",
    "dcaic_", "dcbic_", "dic_", "effect_gamma_", "effect_sigma2_", "error_gamma_", "error_sigma2_",
    "estimator_", "estimators_", "group_covariance_", "group_variance_", "icc_", "intercept_",
    "lasso_penalties_", "length_scale_", "log_likelihood_", "n_clones_", "n_iter_", "nugget_",
    "posterior_", "quantiles_", "random_effects_", "residual_variance_", "ridge_penalty_",
    "scale_", "spatial_variance_", "_fit_",
)  # fmt: skip


def from_format_1(name: str, old: State) -> State:
    state = {key: _with_frames(value) for key, value in old.items() if key not in _PARTS}
    if kind := _KINDS.get(name):
        state = {"formula": None, **kind.NEW_ARGUMENTS.get(name, {}), **state}
    if kind and "_schema_" in old:
        state["_fit_"] = tagged(
            "fit",
            schema=schema_of(old),
            predictive=kind.predictive(old),
            estimates=kind.estimates(old),
            likelihood=old.get("_likelihood_"),
        )
    if published := tuple(key for key in state if key in _FITTED):
        state["_published_"] = published
    return state


def _with_frames(value: Any) -> Any:
    """Format 1 stored every DataFrame in a state as a dict of columns, a user's own too."""
    if type(value) in (list, tuple):
        return type(value)(_with_frames(item) for item in value)
    if type(value) is not dict:
        return value
    if value.get(TAG_KEY) != "frame":
        return {key: _with_frames(item) for key, item in value.items()}
    index = pd.Index(value["index"], name=value["index_name"], tupleize_cols=False)
    return pd.DataFrame(value["columns"], index=index)
