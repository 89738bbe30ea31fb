"""A ranking of fitted models by an information criterion."""

from collections.abc import Mapping
from itertools import combinations, product
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax
from sklearn.utils.validation import check_is_fitted

from skmixed.core.arguments import check_option
from skmixed.core.messages import listed, warn
from skmixed.prediction.generalized import GeneralizedPredictive
from skmixed.results.records import Caution, Likelihood
from skmixed.results.unwrapping import innermost

_CLONED = ("dcaic", "dic")
# A shift of a criterion does not matter if it moves no weight by more than 0.025, or if it is so
# small a share of the difference between two models.
_NEGLIGIBLE_SHIFT, _NEGLIGIBLE_SHARE = 0.2, 0.05
_CLEAR_ERRORS = 3.0  # standard errors by which estimated criteria must differ, if those matter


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
        have a weight of NaN: they count each site many times, which inflates `delta`. If any
        model's report has a caution, a column `caution` repeats it. If an iterative solver
        estimated any likelihood, a column `std_error` has the criterion's numerical error.

    Warns
    -----
    UserWarning
        If a model does not suit the data or has not converged. Also if Laplace's approximation
        meets a closer integral, and the gap between those matters, or if numerical errors could
        change the ranking; the weights are then NaN.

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
    values = {name: getattr(model, f"{criterion}_") for name, model in fitted.items()}
    likelihoods = {name: _likelihood(model) for name, model in fitted.items()}
    if unlike := _unlike_integrators(likelihoods, values) or _too_close(likelihoods, values):
        warn(unlike)
    delta = np.array(list(values.values())) - min(values.values())
    table: dict[str, Any] = {
        criterion: list(values.values()),
        "delta": delta,
        "weight": np.nan if unlike or likelihoods[first_name].pairs else softmax(-delta / 2),
        "log_likelihood": [model.log_likelihood_ for model in fitted.values()],
        "n_parameters": [likelihood.n_parameters for likelihood in likelihoods.values()],
    }
    if any(errors := [2 * likelihood.error for likelihood in likelihoods.values()]):
        table["std_error"] = errors
    cautions = {name: model._fit_.checked().cautions for name, model in fitted.items()}
    if any(cautions.values()):
        table["caution"] = [" ".join(c.message for c in own) for own in cautions.values()]
    _warn_of_doubtful(cautions)
    return pd.DataFrame(table, index=list(fitted)).sort_values(criterion, kind="stable")


def _warn_of_doubtful(cautions: dict[Any, tuple[Caution, ...]]) -> None:
    doubts = {name: c.message for name, own in cautions.items() for c in own if c.of_criteria}
    if doubts:
        warn(
            f"A criterion can favour a model that is wrong, and fit warned of {listed(doubts)}: "
            f"{next(iter(doubts.values())).rstrip('.')}. See the column 'caution', and compare "
            "the models by cross-validation."
        )


def _unlike_integrators(likelihoods: dict[Any, Likelihood], values: dict[Any, float]) -> str:
    """What to say if the error of Laplace's approximation may pass for a difference in fit."""
    rough = [name for name, own in likelihoods.items() if own.integrator == "laplace"]
    close = [name for name, own in likelihoods.items() if own.integrator not in ("laplace", "")]
    for name, other in product(close, rough):
        shift = 2 * abs(likelihoods[name].laplace_gap)
        if shift <= max(_NEGLIGIBLE_SHIFT, _NEGLIGIBLE_SHARE * abs(values[name] - values[other])):
            continue
        size = "an unknown amount" if np.isnan(shift) else f"{shift:.1f}"
        return (
            f"The likelihood of {other!r} is Laplace's approximation, and that of {name!r} a "
            f"closer integral. This alone shifts their criteria by {size}, so the ranking may be "
            "that of the integrators, and no weights are given. Refit with "
            "integration='laplace' in MixedGLM, or algorithm='laplace' for a map."
        )
    return ""


def _too_close(likelihoods: dict[Any, Likelihood], values: dict[Any, float]) -> str:
    """What to say if an iterative solver's errors may pass for a difference in fit. They are taken
    as independent, although models with the same factors share most of theirs."""
    for name, other in combinations(likelihoods, 2):
        error = 2 * np.hypot(likelihoods[name].error, likelihoods[other].error)
        gap = abs(values[name] - values[other])
        if error > _NEGLIGIBLE_SHIFT and gap < _CLEAR_ERRORS * error:
            return (
                f"The criteria of {name!r} and {other!r} differ by {gap:.1f}, and the iterative "
                f"solver leaves that a standard error of {error:.1f}, so no weights are given. "
                "Take the two as tied, or compare them by cross-validation."
            )
    return ""


def _likelihood(model: Any) -> Any:
    """Finishes a deferred fit only if its criteria are among what was deferred."""
    return (model._fit_ if "aic_" in vars(model) else model._fit_.whole()).likelihood


def _covariance_model(model: Any) -> tuple[float, bool]:
    """Of a spatial fit."""
    fit = model._fit_
    return fit.predictive.predictor.field.covariance.nu, "nugget" in fit.estimates.names[-2:]


def _has_mass_at_zero(model: Any) -> bool:
    """Whether the likelihood holds chances of exact zeros, as Tweedie's and a hurdle's do."""
    own = model._fit_.predictive
    if not isinstance(own, GeneralizedPredictive) or own.family.discrete:
        return False
    return model._fit_.has_zeros and not own.family.linear


def _obstacle(first: Any, second: Any, criterion: str) -> str:
    a, b = _likelihood(first), _likelihood(second)
    if a.response[0] != b.response[0] and a.response[1] != b.response[1]:
        return (
            "they were fitted to different responses. Fit both to the same rows of y, on one "
            "scale and in one order."
        )
    if a.discrete != b.discrete:
        return (
            "one is a model of counts or classes, and the other of a density. Use cross-validation."
        )
    if _has_mass_at_zero(first) != _has_mass_at_zero(second):
        return "one gives the zeros of y a chance, and the other a density. Use cross-validation."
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
