"""From a likelihood, at its estimates, to the record that predicts."""

import numpy as np

from skmixed.core.rows import Rows, Term
from skmixed.core.typing import Floats
from skmixed.latent.covariances import Covariances
from skmixed.latent.integrators.quadrature import grouped
from skmixed.latent.integrators.quadrature.lattice import fixed_cells, lattice_weights
from skmixed.latent.maximum import IntegratedEffects, Maximum
from skmixed.latent.model import LatentModel
from skmixed.prediction.conditioning.kept import KeptRows
from skmixed.prediction.generalized import GeneralizedPredictive
from skmixed.prediction.latent import Coefficients, GroupedPredictor, GroupEffects
from skmixed.prediction.nodes import EffectNodes
from skmixed.prediction.solved import solved_predictor
from skmixed.prediction.student import StudentPredictive


def predictive_at(
    model: grouped.Model, psi: Floats, coefficients: Coefficients, scale: float = 1.0
) -> GeneralizedPredictive:
    """`scale` is the unit in which the model has a Gaussian y."""
    observation = model.cells.observation
    family, factor = observation.family, scale * grouped.effect_factor(model, psi)
    modes, tilt, covariance = (
        part if model.q else part[:0] for part in grouped.conditional_effects(model, psi)
    )
    effects = GroupEffects(
        modes @ factor.T, factor @ tilt / scale, factor @ covariance @ factor.T, factor @ factor.T
    )
    nodes = None
    if not family.linear and factor.any():
        cells = fixed_cells(model, psi)
        term = Term(
            cells.loadings.T, cells.groups, len(modes), intercept=(cells.loadings[0] == 1).all()
        )
        kept = KeptRows.of(term, np.column_stack([cells.y, cells.sizes, cells.eta]))
        nodes = EffectNodes(*lattice_weights(model, psi, covariance, cells), kept)
    dispersion = float(scale**2 / grouped.precision_of(model, psi))
    predictor = GroupedPredictor(coefficients, (effects,))
    return GeneralizedPredictive(predictor, family.name, dispersion, nodes, observation.link_name)


def predictive_of(maximum: Maximum, model: LatentModel, rows: Rows) -> GeneralizedPredictive:
    observation = model.observations.model
    if isinstance(maximum.effects, IntegratedEffects):
        return predictive_at(
            *maximum.effects, Coefficients(maximum.theta, maximum.theta_covariance)
        )
    normal = (
        solved_predictor(maximum, rows, model.path),
        observation.family.name,
        maximum.dispersion,
    )
    if not observation.family.linear:
        return GeneralizedPredictive(*normal, link_name=observation.link_name)
    covariances = Covariances([term for term in rows.terms if term.n_levels])
    errors = covariances.matrix(maximum.variance_errors[: len(covariances)])
    return StudentPredictive(
        *normal,
        population_errors=tuple(covariances.by_term(errors)),
        dispersion_errors=maximum.variance_errors[-1].copy(),
        process_errors=maximum.variance_errors[len(covariances)].copy() if model.path else None,
    )
