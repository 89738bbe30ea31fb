"""From a design to the maximum of its latent model, by the integrator that suits it."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from skmixed.checks.counts import checked_cells, checked_observations
from skmixed.design.records import Design
from skmixed.design.response import standardize_response
from skmixed.families.observation import ObservationModel
from skmixed.latent.components import PROCESSES
from skmixed.latent.components.process import Nodes, Path
from skmixed.latent.integrators.exact.maximum import fit_exact
from skmixed.latent.integrators.laplace import fit_laplace
from skmixed.latent.integrators.quadrature.maximum import MOST_EFFECTS, fit_quadrature, loses_digits
from skmixed.latent.maximum import IntegratedEffects, Maximum
from skmixed.latent.model import LatentModel
from skmixed.latent.observations import Observations


class Settings(NamedTuple):
    observation: ObservationModel
    reml: bool
    integration: str
    n_jobs: int | None
    on_iteration: Callable[[], object]


class Solution(NamedTuple):
    model: LatentModel
    maximum: Maximum  # in the units of y
    restricted: tuple[float, ...] = ()  # see `Likelihood`


def latent_model(design: Design, observation: ObservationModel) -> LatentModel:
    rows, (free, *penalized) = design.rows, design.schema.basis.blocks(design.rows.X)
    observations = Observations.of(observation, rows, design.y)
    terms = tuple(term for term in rows.terms if term.n_levels)
    process, errorless = design.schema.process, design.schema.errorless
    path = Path(PROCESSES[process.kind], Nodes.of(rows.series)) if process and rows.series else None
    return LatentModel(observations, free, rows.offset, terms, tuple(penalized), path, errorless)


def solve(design: Design, settings: Settings) -> Solution:
    observation, model = settings.observation, latent_model(design, settings.observation)
    free = replace(design, rows=replace(design.rows, X=model.X))
    if model.errorless and design.rows.dispersion is not None:
        raise ValueError(
            "us() and nugget=FALSE leave no independent error for dispersion_formula to describe. "
            "Remove one of the two."
        )
    if observation.linear:
        return _solve_exactly(free, model, settings)
    if model.errorless:
        raise ValueError(
            "us() and nugget=FALSE describe the errors of a Gaussian y, without a link. Otherwise "
            "write (0 + factor(visit) | g), or ar1(t | g)."
        )
    given = checked_observations(free, observation)
    if not observation.in_units:
        return Solution(model, _integrated(free, model, settings))
    unit, rows = float(np.std(given.y)), free.rows  # the searches take steps of about 1 in η
    standard = replace(model, observations=given.in_unit(unit), offset=model.offset / unit)
    free = replace(free, rows=replace(rows, offset=standard.offset))
    maximum = _integrated(free, standard, settings).in_units(np.zeros(0), unit, False)
    value = maximum.log_likelihood - float(rows.weights @ (given.y != 0) * np.log(unit))
    return Solution(model, replace(maximum, log_likelihood=value))


def _integrated(free: Design, model: LatentModel, settings: Settings) -> Maximum:
    groups = (free.rows.term if model.terms else free.rows.series or free.rows.term).levels
    cells, pooled = checked_cells(free, model.observations, groups)
    if not (_needs_laplace(model) or (model.terms and settings.integration == "laplace")):
        maximum = fit_quadrature(model, cells, pooled.theta, settings.on_iteration)
        # Groups that hold so much information are nearly normal, so Laplace loses little.
        if not loses_digits(cast(IntegratedEffects, maximum.effects)):
            return maximum
    return fit_laplace(model, pooled.theta, settings.n_jobs, settings.on_iteration)


def _needs_laplace(model: LatentModel) -> bool:
    """Quadrature needs a likelihood that is a product of small integrals."""
    return (
        bool(model.penalized or model.path or model.terms[1:])
        or len(model.term_columns()) > MOST_EFFECTS
    )


def _solve_exactly(free: Design, model: LatentModel, settings: Settings) -> Solution:
    response, reml, k = standardize_response(free), settings.reml, model.X.shape[1]
    observations = replace(model.observations.in_unit(response.scale), y=response.values)
    standard = replace(model, observations=observations, offset=np.broadcast_to(0.0, len(model.X)))
    maximum = fit_exact(
        standard,
        reml,
        observed_information=True,
        n_jobs=settings.n_jobs,
        on_iteration=settings.on_iteration,
    ).in_units(response.pooled, response.scale, observations.has_scale)
    log_scale = float(np.log(response.scale))
    value = maximum.log_likelihood - float(observations.weights.sum() - reml * k) * log_scale
    if not reml:
        return Solution(model, replace(maximum, log_likelihood=value))
    # REML integrates over the coefficients, so its value depends on their units: the user's.
    rotation = free.schema.basis.rotation[:, :k]
    log_volume = float(np.linalg.slogdet(rotation[rotation.any(axis=1)])[1])
    restricted = (float(k), log_volume, log_scale)
    return Solution(model, replace(maximum, log_likelihood=value + log_volume), restricted)
