"""Whether the coefficients of a model that is not robust to its own shape are those of the mean."""

import numpy as np
from scipy.special import chdtri, ndtr

from skmixed.core.messages import listed, warn
from skmixed.core.typing import Floats
from skmixed.design.records import Schema
from skmixed.latent.mean_fit import MeanFit
from skmixed.prediction.latent import Coefficients

# Gaps are in the Gaussian fit's standard errors. Under the model both fits are consistent, and
# their difference varies less than the Gaussian fit does (Hausman), so normal tails bound its own.
_FAR = 4.0
_FAR_IF_HALVED = 3.0  # for an effect that has lost half of its size, or its sign
_FAR_BY_ONE_ROW = 6.0  # one row's error has exponential tails, not normal ones
_FALSE_ALARMS = 0.005  # at most, over all features
# For the Monte Carlo error of a posterior mean, which matters where few groups leave it very wide.
_LEAST_ESS = 10

_SPREAD = (
    "Where the spread of y varies with the features, this model follows the floor or ceiling of "
    "the data, whatever its criteria say."
)
_ROW = (
    "Much of the gap comes from the row at position {}, which the Gaussian fit follows and this "
    "one does not: check that it is no mistake."
)


def _gaps(contrasts: Floats, fitted: Coefficients, gaussian: MeanFit) -> tuple[Floats, Floats]:
    """Each contrast's gap between the fits: whole, and without the row that widens it most."""
    differences = contrasts @ (gaussian.theta - fitted.mean)
    widest = (gaussian.influence @ (contrasts.T * np.sign(differences))).max(axis=0, initial=0.0)
    covariance = gaussian.covariance + fitted.covariance / _LEAST_ESS
    variances = np.sum(contrasts @ covariance * contrasts, axis=1)
    errors = np.sqrt(np.where(variances > 0, variances, np.inf))
    return np.abs(differences) / errors, (np.abs(differences) - widest) / errors


def _missed(to_user: Floats, fitted: Coefficients, gaussian: MeanFit) -> tuple[list[int], str]:
    """The features whose coefficients differ, the worst first, and the likely cause."""
    own, consistent, n_free = to_user @ fitted.mean, to_user @ gaussian.theta, len(fitted.mean) - 1
    whole, gaps = _gaps(to_user, fitted, gaussian)
    limits = np.where(own * consistent < consistent**2 / 2, _FAR_IF_HALVED, _FAR)
    beyond = gaps > np.maximum(limits, np.sqrt(chdtri(1, _FALSE_ALARMS / n_free)))
    if beyond.any():
        return [j for j in np.argsort(-gaps) if beyond[j]], _SPREAD
    # Correlated features, such as a spline's, can share a gap: try their worst combination,
    # against Scheffé's limit.
    precision = np.linalg.pinv(gaussian.covariance[1:, 1:], hermitian=True)
    combination = np.append(0.0, precision @ (gaussian.theta - fitted.mean)[1:])
    if _gaps(combination[None], fitted, gaussian)[1][0] ** 2 > chdtri(n_free, 2 * ndtr(-_FAR)):
        return [int(np.argmax(gaps))], _SPREAD
    far = [j for j in np.argsort(-whole) if whole[j] > _FAR_BY_ONE_ROW]
    moves = gaussian.influence @ to_user[np.argmax(whole)]
    return far, _ROW.format(np.argmax(moves * (consistent - own)[np.argmax(whole)]))


def check_mean(schema: Schema, fitted: Coefficients, gaussian: MeanFit) -> None:
    """Warn if the features' coefficients are far from the Gaussian fit's."""
    to_user = schema.basis.to_user[1:]
    far, cause = _missed(to_user, fitted, gaussian) if len(fitted.mean) > 1 else ([], "")
    if not far:
        return
    names, worst = listed(schema.coef_names[j] for j in far), to_user[far[0]]
    warn(
        f"The skew-Laplace model does not suit these data: it misses the effect of {names} on the "
        f"mean of y. For {schema.coef_names[far[0]]!r} it gives {worst @ fitted.mean:.3g}, and a "
        f"Gaussian fit, which is consistent for the mean, {worst @ gaussian.theta:.3g} ± "
        f"{np.sqrt(worst @ gaussian.covariance @ worst):.2g}. {cause} Use RandomInterceptSMCMC or "
        "MixedGLM for the mean (family='gamma' for a positive y), or BayesENQuantile for "
        "quantiles.",
        of_criteria=True,
    )
