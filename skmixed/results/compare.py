"""A ranking of fitted models by an information criterion."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax
from sklearn.utils.validation import check_is_fitted

from skmixed.core.arguments import check_option
from skmixed.core.messages import listed, warn
from skmixed.results.unwrapping import innermost

_CLONED = ("dcaic", "dic")


def compare(models: Mapping[Any, Any], criterion: str = "aic") -> pd.DataFrame:
    """Rank models of the same response, best first.

    Parameters
    ----------
    models : dict
        Names and fitted models. Searches, pipelines and classifiers stand for the model inside.
    criterion : {"aic", "bic", "dcaic", "dcbic", "dic"}, default="aic"
        The last three need `DataCloningGLMM`s; `"dcaic"` and `"dic"` need one `n_clones` too.

    Returns
    -------
    DataFrame
        Indexed by name, with the criterion, its `delta` from the best, the `weight`
        exp(−delta/2) normalised to sum to 1, `log_likelihood` and `n_parameters`. Pairwise fits
        have a weight of NaN: they count each site many times, which inflates `delta`. If
        `fit` found that a model does not suit the data, a column `caution` says how, and
        `compare` warns.

    Raises
    ------
    ValueError
        If the criteria cannot be compared: the responses differ, counts are mixed with
        densities, or a pairwise likelihood with a full one or with one of other pairs, `nu`
        or `nugget`.
    """
    check_option("criterion", criterion, ("aic", "bic", "dcaic", "dcbic", "dic"))
    if not isinstance(models, Mapping) or not models:
        raise ValueError("compare takes a dict of names and fitted models, such as {'a': model}.")
    fitted = {name: innermost(model) for name, model in models.items()}
    for name, model in fitted.items():
        check_is_fitted(model)
        if not hasattr(model, "_fit_") or _likelihood(model) is None:
            raise ValueError(
                f"{name!r} is a {type(model).__name__}, which has no likelihood to compare. Use "
                "cross-validation."
            )
        if not hasattr(model, f"{criterion}_"):
            raise ValueError(f"{name!r} has no {criterion}_. Use criterion='aic' or 'bic'.")
    (first_name, first), *others = fitted.items()
    for name, model in others:
        if obstacle := _obstacle(first, model, criterion):
            raise ValueError(f"{first_name!r} and {name!r} cannot be compared: {obstacle}")
    values = np.array([getattr(model, f"{criterion}_") for model in fitted.values()])
    table: dict[str, Any] = {
        criterion: values,
        "delta": values - values.min(),
        "weight": np.nan if _likelihood(first).pairs else softmax(-values / 2),
        "log_likelihood": [model.log_likelihood_ for model in fitted.values()],
        "n_parameters": [_likelihood(model).n_parameters for model in fitted.values()],
    }
    cautions = {
        name: " ".join(c.message for c in model._fit_.cautions if not c.of_intervals)
        for name, model in fitted.items()
    }
    if doubtful := {name: text for name, text in cautions.items() if text}:
        table["caution"] = list(cautions.values())
        warn(
            f"A criterion can favour a model that is wrong, and fit warned of {listed(doubtful)}: "
            f"{next(iter(doubtful.values())).rstrip('.')}. See the column 'caution', and compare "
            "the models by cross-validation."
        )
    return pd.DataFrame(table, index=list(fitted)).sort_values(criterion, kind="stable")


def _likelihood(model: Any) -> Any:
    """Finishes a deferred fit only if its criteria are among what was deferred."""
    return (model._fit_ if "aic_" in vars(model) else model._fit_.whole()).likelihood


def _covariance_model(model: Any) -> tuple[float, bool]:
    """Of a spatial fit."""
    fit = model._fit_
    return fit.predictive.predictor.field.covariance.nu, fit.estimates.names[-1] == "nugget"


def _obstacle(first: Any, second: Any, criterion: str) -> str:
    a, b = _likelihood(first), _likelihood(second)
    if a.response[0] != b.response[0] and a.response[1] != b.response[1]:
        return "they were fitted to different responses. Fit both to the same y, in one order."
    if a.discrete != b.discrete:
        return "one is a model of counts, and the other of a density. Use cross-validation."
    if bool(a.restricted) != bool(b.restricted):
        return "one has a restricted (REML) likelihood, the other a full one. Use reml=False."
    if not np.allclose(a.restricted, b.restricted, rtol=0, atol=1e-9):
        return "REML likelihoods need the same fixed effects. Refit both with reml=False."
    if bool(a.pairs) != bool(b.pairs):
        return "one has a pairwise (composite) likelihood, the other a full one. Try 'laplace'."
    if a.pairs != b.pairs:
        return "their composite likelihoods use different pairs. Use one radius and n_neighbors."
    if a.pairs and _covariance_model(first) != _covariance_model(second):
        return (
            "they differ in nu or nugget, which pairwise criteria rank wrongly. Use "
            "algorithm='auto' on at most 50,000 sites, or cross-validation."
        )
    if criterion in _CLONED and first.n_clones_ != second.n_clones_:
        return f"{criterion} grows with the number of clones. Give both one n_clones, or use 'aic'."
    return ""
