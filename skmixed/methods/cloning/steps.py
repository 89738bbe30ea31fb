"""The order of the steps: the prior, the peak, the runs, and what to warn of."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from skmixed._priors import CloningPrior
from skmixed.checks.chains import check_chains
from skmixed.checks.cloning import warn_of_large_diagnostics, warn_of_lost_parameters
from skmixed.checks.counts import checked_cells, checked_observations
from skmixed.checks.maximum import check_quadrature
from skmixed.checks.overdispersion import check_counts
from skmixed.core.typing import Floats
from skmixed.design.records import Design, Schema
from skmixed.design.response import StandardResponse, standardize_response
from skmixed.families.observation import ObservationModel
from skmixed.latent.integrators.quadrature import grouped
from skmixed.latent.integrators.quadrature.grouped import Model
from skmixed.methods.chains.runner import ChainSettings
from skmixed.methods.cloning import latent
from skmixed.methods.cloning.factor import pivoted
from skmixed.methods.cloning.fit import cloned_fit, reported_parameters
from skmixed.methods.cloning.marginal import MarginalChain
from skmixed.methods.cloning.peak import NormalPrior, Peak, find_peak, refine_rule, unresolved
from skmixed.methods.cloning.schedule import AUTOMATIC_CLONES, Role, Run, raise_clones, run_clones
from skmixed.results.records import Fit

# The automatic prior's standard deviations, in standard form. They are weak, and fade as 1/k. The
# last is of the family's α: for the Gaussian, of log σ about that of the pooled residuals.
_COEFFICIENT_SCALE, _EFFECT_SCALE, _DISPERSION_SCALE = 10.0, 2.5, 3.0
_MOST_EFFECTS_INTEGRATED = 4  # past this, quadrature has only three nodes along each


class Options(NamedTuple):
    observation: ObservationModel
    prior: CloningPrior | None  # None for "auto"
    n_clones: int | str
    sampler: str
    chains: ChainSettings
    adapts_thin: bool


def clone_and_fit(design: Design, options: Options) -> Fit:
    schema, rows, (n, k) = design.schema, design.rows, design.rows.X.shape
    response, standard = StandardResponse(design.y, np.zeros(k), 1.0), design
    if options.observation.linear:
        response = standardize_response(design)
        standard = Design(design.schema, replace(rows, offset=np.zeros(n)), response.values)
    given = checked_observations(standard, options.observation)
    if options.observation.in_units and not options.observation.linear:
        given, unit = given.in_unit(float(np.std(design.y))), float(np.std(design.y))
        response = StandardResponse(given.y, np.zeros(k), unit)
        standard = Design(schema, replace(rows, offset=rows.offset / unit), given.y)
    cells, pooled = checked_cells(standard, given, rows.term.levels)
    cells = cells._replace(constant=cells.constant - n * np.log(response.scale))
    model = grouped.term_model(cells, rows.term)
    if not grouped.n_parameters(model):
        raise ValueError("The model has no parameter. Add features, an intercept or groups.")
    prior = _normal_prior(options.prior, schema, model, response, pooled.null)
    model, peak, error = refine_rule(model, prior, grouped.starting_point(model, pooled.theta))
    check_quadrature(error)
    # Reordering the effects changes their prior, which a fixed n_clones may not wash out.
    if options.n_clones == "auto" and (better := pivoted(model, peak.psi)):
        model, peak = better[0], find_peak(better[0], prior, AUTOMATIC_CLONES[0], better[1])
    lost = unresolved(model, prior, peak, partial(reported_parameters, schema, model, response))
    runs, enough = _run(options, model, prior, peak, estimable=not lost.any())
    fit = cloned_fit(design, model, response, runs)
    if lost.any():
        warn_of_lost_parameters(np.array(fit.estimates.names)[lost].tolist())
    elif not enough:
        warn_of_large_diagnostics(runs[-1].n_clones)
    else:
        posterior = fit.attributes["posterior_"]
        check_chains(schema, posterior, ", or raise n_clones")
    check_counts(design, fit)
    return fit


def _normal_prior(
    prior: CloningPrior | None,
    schema: Schema,
    model: Model,
    response: StandardResponse,
    null: Floats,
) -> NormalPrior:
    k = len(null)
    precision: Floats = np.eye(k) / _COEFFICIENT_SCALE**2
    mean, effect_scale = null, _EFFECT_SCALE
    if prior is not None:
        to_user, effect_scale = schema.basis.to_user, prior.group_scale / response.scale
        wanted = np.linalg.lstsq(to_user, np.full(len(to_user), prior.coef_mean))[0]
        mean = (wanted - response.pooled) / response.scale
        precision, _ = response.normal_prior(to_user, prior.coef_variance)
    scales = np.full(grouped.n_parameters(model) - k, effect_scale)
    scales[model.entries.shape[1] :], centers = _DISPERSION_SCALE, np.zeros(len(scales))
    if not (
        model.cells.family.discrete or model.cells.family.positive or model.cells.observation.linear
    ):
        centers[-1] = model.cells.start(null)[-1]  # a dispersion that has units
    return NormalPrior(np.r_[mean, centers], block_diag(precision, np.diag(scales**-2.0)))


def _run(
    options: Options,
    model: Model,
    prior: NormalPrior,
    peak: Peak,
    estimable: bool,
) -> tuple[list[Run], bool]:
    coarse = model.q > _MOST_EFFECTS_INTEGRATED and not model.cells.observation.linear
    sample_effects = options.sampler == "latent" or (options.sampler == "auto" and coarse)
    chain_type = latent.LatentChain if sample_effects else MarginalChain

    def run(peak: Peak, n_clones: int, role: Role) -> Run:
        if sample_effects:
            check_latent_size(n_clones * model.modes.size)
        return run_clones(
            model, prior, peak, n_clones, chain_type, options.chains, options.adapts_thin, role
        )

    if isinstance(options.n_clones, str):
        schedule = AUTOMATIC_CLONES[: 2 if not estimable else 3 if sample_effects else None]
        return raise_clones(model, prior, peak, run, schedule)
    n_clones = int(options.n_clones)
    return [run(find_peak(model, prior, n_clones, peak.psi), n_clones, Role.LAST)], True


def check_latent_size(n_effects: int) -> None:
    if n_effects > latent.MOST_EFFECTS:
        raise ValueError(
            f"sampler='latent' is limited to {latent.MOST_EFFECTS} effects over all clones, and "
            f"needs {n_effects}. Use sampler='marginal'."
        )
