"""From a likelihood, at its estimates, to the record that predicts."""

from typing import Any

import numpy as np

from skmixed.core.rows import Rows, Term
from skmixed.latent.covariances import Covariances
from skmixed.latent.integrators.quadrature import grouped
from skmixed.latent.integrators.quadrature.lattice import fixed_cells, lattice_weights
from skmixed.latent.maximum import Alpha, IntegratedEffects, Maximum
from skmixed.latent.model import LatentModel
from skmixed.latent.observations import Observations
from skmixed.prediction.conditioning.kept import KeptRows
from skmixed.prediction.conditioning.lattices import cell_values
from skmixed.prediction.generalized import GeneralizedPredictive
from skmixed.prediction.latent import Coefficients, GroupedPredictor, GroupEffects
from skmixed.prediction.nodes import EffectNodes
from skmixed.prediction.solved import solved_predictor
from skmixed.prediction.student import StudentPredictive
from skmixed.prediction.zeros import ExtraZeros


def _observed(
    given: Observations, alpha: Alpha | None, coefficients: Coefficients
) -> dict[str, Any]:
    """The fields that describe the observation model, but for a dispersion that the rows share."""
    model, parts = given.model, given.parts
    fields: dict[str, Any] = {"family_name": model.family.name, "link_name": model.link_name}
    if alpha is None:
        return fields
    if model.family.extras:
        extras = model.family.extras_at(alpha.values[parts.extras])[0]
        fields |= {"extras": tuple(extras.tolist()), "classes": model.family.classes}
    if given.dispersion is not None:
        fields["dispersion_coefficients"] = alpha.values[parts.dispersion].copy()
    if given.zero is not None:
        moments = alpha.covariance[parts.zero, parts.zero], alpha.with_theta[:, parts.zero]
        fields["zeros"] = ExtraZeros.of(
            alpha.values[parts.zero].copy(), *moments, coefficients.covariance
        )
    return fields


def predictive_at(
    integrated: IntegratedEffects, coefficients: Coefficients, alpha: Alpha | None
) -> GeneralizedPredictive:
    model, psi, unit = integrated
    observation, factor = (
        grouped.densities_at(model, psi).model,
        unit * grouped.effect_factor(model, psi),
    )
    modes, tilt, covariance = (
        part if model.q else part[:0] for part in grouped.conditional_effects(model, psi)
    )
    effects = GroupEffects(
        modes @ factor.T, factor @ tilt / unit, factor @ covariance @ factor.T, factor @ factor.T
    )
    nodes = None
    if not observation.linear and factor.any():
        cells = fixed_cells(model, psi)
        term = Term(
            cells.loadings.T, cells.groups, len(modes), intercept=(cells.loadings[0] == 1).all()
        )
        kept = KeptRows.of(
            term, cell_values(observation, unit * cells.y, cells.sizes, unit * cells.eta)
        )
        roots, weights = lattice_weights(model, psi, covariance, cells)
        nodes = EffectNodes(unit * roots, weights, kept)
    given = model.cells.observations
    dispersion = (
        float(unit ** (2 * observation.linear) / observation.precision) if given.has_scale else 1.0
    )
    fields = _observed(given, alpha, coefficients)
    return GeneralizedPredictive(
        GroupedPredictor(coefficients, (effects,)), dispersion=dispersion, nodes=nodes, **fields
    )


def predictive_of(maximum: Maximum, model: LatentModel, rows: Rows) -> GeneralizedPredictive:
    coefficients, alpha = Coefficients(maximum.theta, maximum.theta_covariance), maximum.alpha
    if isinstance(maximum.effects, IntegratedEffects):
        return predictive_at(maximum.effects, coefficients, alpha)
    fields = _observed(model.observations, alpha, coefficients)
    fields |= {
        "predictor": solved_predictor(maximum, rows, model.path),
        "dispersion": maximum.dispersion,
    }
    if not model.observations.model.linear:
        return GeneralizedPredictive(**fields)
    covariances = Covariances([term for term in rows.terms if term.n_levels])
    errors = covariances.matrix(maximum.variance_errors[: len(covariances)])
    return StudentPredictive(
        **fields,
        population_errors=tuple(covariances.by_term(errors)),
        dispersion_errors=np.array(alpha.errors if alpha else maximum.variance_errors[-1]),
        process_errors=maximum.variance_errors[len(covariances)].copy() if model.path else None,
    )
