"""The likelihood-ratio test of a model against a larger one."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from skmixed.core.messages import warn
from skmixed.prediction.generalized import GeneralizedPredictive
from skmixed.results.compare import compare
from skmixed.results.nesting import is_unstructured, other_parameters, what_is_lacking
from skmixed.results.records import Fit
from skmixed.results.unwrapping import innermost

# Of χ²: an optimiser or data cloning may miss a maximum by half of this, but by no more.
_SHORTFALL = 0.2
# Parameters whose value in the smaller model is an end of their range.
_AT_AN_END = {"process_variance", "spatial_variance", "nugget"}


def likelihood_ratio_test(small: Any, large: Any) -> pd.Series:
    """Test a model against a larger one that holds it as a special case.

    Parameters
    ----------
    small, large : fitted models
        Of the same rows. Searches, pipelines and classifiers stand for the model inside. To test
        fixed terms of a Gaussian y, fit both with `reml=False`.

    Returns
    -------
    Series
        `chi2`, twice the gain in log-likelihood; `df`, the number of added parameters; and
        `p_value`.

    Warns
    -----
    UserWarning
        If the test is conservative, as it is of a variance. If the two are the same model, or
        their integrators differ enough to matter; `p_value` is then NaN. Also as `compare` does.

    Raises
    ------
    ValueError
        If the models are not nested, if either's likelihood is pairwise or no maximum, and
        wherever `compare` does.
    """
    table = compare({"small": small, "large": large}).loc[["small", "large"]]
    inner, outer = (innermost(model)._own_fit().whole() for model in (small, large))
    _check_maximum(inner)
    _check_maximum(outer)
    if obstacle := _obstacle(inner, outer):
        remedy = "Rank them with compare." if _obstacle(outer, inner) else "Swap the two."
        raise ValueError(f"small is not nested in large: {obstacle}. {remedy}")
    gain, added = np.diff(table[["log_likelihood", "n_parameters"]].to_numpy(float), axis=0)[0]
    chi2, df = max(2 * gain, 0.0), round(added)
    p_value = np.nan
    if df <= 0:
        warn(
            "small and large are the same model, written in two ways, or large adds only what "
            "the data cannot estimate. There is nothing to test."
        )
    elif table["weight"].isna().any():
        pass  # compare has warned of the integrators, or of the solver's errors
    elif 2 * gain < -_SHORTFALL:
        warn(
            f"The log-likelihood of large is {-gain:.2f} below that of small, which it holds, so "
            "it is not at its maximum, and no p-value is given. See its report."
        )
    else:
        p_value = float(chdtrc(df, chi2))
        if vanished := _on_a_boundary(inner, outer):
            warn(
                f"small sets {vanished} of large to zero, on the boundary of its range, so this "
                "test is conservative: the p-value is too large, for a single parameter about "
                "twice (Self and Liang 1987)."
            )
    return pd.Series({"chi2": chi2, "df": df, "p_value": p_value})


def _check_maximum(fit: Fit) -> None:
    assert fit.likelihood is not None
    if fit.likelihood.pairs:
        raise ValueError(
            "A ratio of pairwise (composite) likelihoods is not χ². Refit with algorithm='laplace'."
        )
    if "error_sigma2" in other_parameters(fit):
        raise ValueError(
            "The likelihood of a SkewLaplaceRI is that at its posterior means, not a maximum, so "
            "a ratio is not χ². Use compare, or the intervals of summary."
        )


def _response_model(fit: Fit) -> tuple[str, str]:
    model = fit.predictive
    if not isinstance(model, GeneralizedPredictive):
        return "gaussian", "identity"
    return model.family_name, model.observation.link.name


def _field(fit: Fit) -> Any:
    return getattr(fit.predictive.predictor, "field", None)


def _obstacle(small: Fit, large: Fit) -> str:
    (family, link), (other_family, other_link) = _response_model(small), _response_model(large)
    if family != other_family and (family, other_family) != ("poisson", "negative_binomial"):
        return f"their families are {family} and {other_family}"
    if link != other_link:
        return f"their links are {link} and {other_link}"
    if lacking := what_is_lacking(small, large):
        return f"large lacks {lacking}"
    if (field := _field(small)) is not None and (other := _field(large)) is not None:
        free = "nu" in other_parameters(large)
        if not free and field.covariance.nu != other.covariance.nu:
            return "their fields differ in nu"
        if field.points.shape != other.points.shape or not np.allclose(field.points, other.points):
            return "their fields are over different coordinates"
    return ""


def _n_variances(fit: Fit) -> int:
    schema = fit.schema
    grouped = [factor for factor in schema.factors if len(factor.labels)]
    effects = sum(factor.to_user.shape[1] for factor in grouped)
    error = not schema.errorless
    return effects + len(schema.basis.penalties) + error + len(other_parameters(fit) & _AT_AN_END)


def _on_a_boundary(small: Fit, large: Fit) -> str:
    """What `small` holds at an end of its range, if anything."""
    zeros, more_zeros = (getattr(fit.predictive, "zeros", None) for fit in (small, large))
    if zeros is None and more_zeros is not None:
        return "the chance of an extra zero"
    if _response_model(small) != _response_model(large):
        return "the overdispersion"
    return "a variance" if _lacks_a_variance(small, large) else ""


def _lacks_a_variance(small: Fit, large: Fit) -> bool:
    """Not if only correlations are added; and any covariance of errors lies inside a us()."""
    if is_unstructured(large.schema):
        return len(large.schema.factors) > max(len(small.schema.factors), 1)
    if large.schema.process and not small.schema.process:  # its correlation is never negative
        return True
    return _n_variances(large) > _n_variances(small)
