"""What a GLMM's tests leave out: its variances are estimates, and by maximum likelihood too small.

Both are judged along one direction, that which scales all the groups' covariances alike.
"""

import numpy as np

from skmixed.core.typing import Floats
from skmixed.prediction.generalized import GeneralizedPredictive
from skmixed.prediction.latent import GroupedPredictor
from skmixed.results.records import Fit


def variance_freedom(fit: Fit) -> float:
    """Satterthwaite's, for the sum of the intercepts' variances. It is infinite unless the model
    takes them as known."""
    model, estimates = fit.predictive, fit.estimates
    if not isinstance(model, GeneralizedPredictive) or model.observation.linear:
        return np.inf
    rows = [
        row
        for row, name in enumerate(estimates.names)
        if row > len(fit.schema.coef_names) and name.startswith("group_variance")
    ]
    total, spread = estimates.values[rows].sum(), np.nansum(estimates.std_errors[rows] ** 2)
    return max(2 * total**2 / spread, 1.0) if spread else np.inf


def allowing_for_variances(fit: Fit) -> tuple[Floats, Floats] | None:
    """What REML would add to the covariance V of θ, and V's change over one standard error of the
    variances; or None if there is nothing to allow for.

    V grows with their log as V M V, where M = Σ T'Σ⁻¹T over the levels' tilts T. REML adds tr(VM)/2
    to the score of that log, whose variance is 2/freedom.
    """
    predictor, freedom = fit.predictive.predictor, variance_freedom(fit)
    if not isinstance(predictor, GroupedPredictor) or freedom == np.inf:
        return None
    covariance = predictor.coefficients.covariance
    pull = np.zeros_like(covariance)
    for effects in predictor.effects:
        whitened = np.linalg.pinv(effects.population, hermitian=True) @ effects.tilt
        pull += np.tensordot(effects.tilt, whitened, ([0, 1], [0, 1]))
    growth = covariance @ pull @ covariance
    return growth * np.vdot(covariance, pull) / freedom, growth * np.sqrt(2 / freedom)
