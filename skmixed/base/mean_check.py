"""Whether the coefficients of a model that is not robust to its own shape are those of the mean."""

import numpy as np
from scipy.special import chdtri, ndtr

from skmixed.core.messages import listed, warn
from skmixed.core.typing import Floats
from skmixed.design.records import Schema
from skmixed.likelihood.mean_fit import MeanFit
from skmixed.prediction.latent import Coefficients

# Gaps are in the Gaussian fit's standard errors. Under the model both fits are consistent, and
# their difference varies less than the Gaussian fit does (Hausman), so normal tails bound its own.
_FAR = 4.0
_FAR_IF_HALVED = 3.0  # for an effect that has lost half of its size, or its sign
_FALSE_ALARMS = 0.005  # at most, over all features, of each of the two limits


def _gaps(contrasts: Floats, fitted: Coefficients, gaussian: MeanFit) -> Floats:
    """Without the row that widens each most: an outlier misleads the Gaussian fit, not this one."""
    differences = contrasts @ (gaussian.theta - fitted.mean)
    widest = (gaussian.influence @ (contrasts.T * np.sign(differences))).max(axis=0, initial=0.0)
    # The second part allows for Monte Carlo error, in a posterior that few groups leave very wide.
    covariance = gaussian.covariance + fitted.covariance / 10
    variances = np.sum(contrasts @ covariance * contrasts, axis=1)
    return (np.abs(differences) - widest) / np.sqrt(np.where(variances > 0, variances, np.inf))


def check_mean(schema: Schema, fitted: Coefficients, gaussian: MeanFit) -> tuple[str, ...]:
    """Warn if the features' coefficients are far from the Gaussian fit's. Returns the cautions."""
    to_user, n_free = schema.basis.to_user[1:], len(fitted.mean) - 1
    if not n_free:
        return ()
    own, consistent = to_user @ fitted.mean, to_user @ gaussian.theta
    gaps, halved = _gaps(to_user, fitted, gaussian), own * consistent < consistent**2 / 2
    limits = np.where(halved, _FAR_IF_HALVED, _FAR)
    beyond = gaps > np.maximum(limits, np.sqrt(chdtri(1, _FALSE_ALARMS / n_free)))
    far = [j for j in np.argsort(-gaps) if beyond[j]]
    if not far:
        # Correlated features, such as a spline's, can share a gap: try their worst combination.
        precision = np.linalg.pinv(gaussian.covariance[1:, 1:], hermitian=True)
        combination = np.append(0.0, precision @ (gaussian.theta - fitted.mean)[1:])
        limit = np.sqrt(chdtri(n_free, 2 * ndtr(-_FAR)))  # Scheffé's, as rare as _FAR
        if _gaps(combination[None], fitted, gaussian)[0] <= limit:
            return ()
        far = [int(np.argmax(gaps))]
    names, worst = listed(schema.coef_names[j] for j in far), far[0]
    error = np.sqrt(to_user[worst] @ gaussian.covariance @ to_user[worst])
    warn(
        f"The skew-Laplace model does not suit these data: it misses the effect of {names} on the "
        f"mean of y. For {schema.coef_names[worst]!r} it gives {own[worst]:.3g}, and a Gaussian "
        f"fit, which is consistent for the mean, {consistent[worst]:.3g} ± {error:.2g}. "
        "Where the spread of y varies with the features, this model follows the floor or ceiling "
        "of the data, whatever its criteria say. Use RandomInterceptSMCMC or MixedGLM for the mean "
        "(family='gamma' for a positive y) or BayesENQuantile for quantiles, or try log(y)."
    )
    return (f"misses the effect of {names} on the mean",)
