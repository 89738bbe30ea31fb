"""From a one-factor likelihood, at its estimates, to the record that predicts."""

from skmixed.core.typing import Floats
from skmixed.latent.integrators.quadrature import grouped
from skmixed.latent.integrators.quadrature.lattice import lattice_weights
from skmixed.latent.integrators.quadrature.maximum import Maximum
from skmixed.prediction.generalized import GeneralizedPredictive
from skmixed.prediction.latent import Coefficients, GroupedPredictor, GroupEffects
from skmixed.prediction.nodes import EffectNodes


def predictive_at(
    model: grouped.Model, psi: Floats, coefficients: Coefficients, scale: float = 1.0
) -> GeneralizedPredictive:
    """`scale` is the unit in which the model has a Gaussian y."""
    family, factor = model.cells.family, scale * grouped.effect_factor(model, psi)
    modes, tilt, covariance = (
        part if model.q else part[:0] for part in grouped.conditional_effects(model, psi)
    )
    effects = GroupEffects(
        modes @ factor.T, factor @ tilt / scale, factor @ covariance @ factor.T, factor @ factor.T
    )
    nodes = None
    if not family.linear and factor.any():
        nodes = EffectNodes(*lattice_weights(model, psi, covariance))
    dispersion = float(scale**2 / grouped.precision_of(model, psi))
    predictor = GroupedPredictor(coefficients, (effects,))
    return GeneralizedPredictive(predictor, family.name, dispersion, nodes)


def quadrature_predictive(maximum: Maximum) -> GeneralizedPredictive:
    k = len(maximum.theta)
    coefficients = Coefficients(maximum.theta, maximum.covariance[:k, :k])
    return predictive_at(maximum.model, maximum.psi, coefficients)
