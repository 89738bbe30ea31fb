"""From a design to what the spatial likelihoods take: cells at sites, and any other effects."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skmixed.checks.counts import checked_cells, checked_observations
from skmixed.core.typing import Floats, Ints
from skmixed.design.records import Design
from skmixed.design.response import standardize_response
from skmixed.families.observation import ObservationModel
from skmixed.latent.cells import Cells, make_cells
from skmixed.latent.model import LatentModel
from skmixed.methods.maximum_likelihood.solving import latent_model
from skmixed.methods.spatial.dispersion import Dispersion
from skmixed.methods.spatial.effects import Effects


class Posed(NamedTuple):
    """A Gaussian y is in standard form: the user's is offset + X·origin + scale·y."""

    cells: Cells  # their groups are the sites
    theta: Floats  # of the fit without any effects, from which the search starts
    dispersion: Dispersion | None
    effects: Effects | None
    origin: Floats
    scale: float = 1.0


def pose(design: Design, family: str, sites: Ints) -> Posed:
    observation = ObservationModel.named(family)
    model = latent_model(design, observation)
    free, given = replace(design, rows=replace(design.rows, X=model.X)), model.observations
    zeros = np.zeros(model.X.shape[1])
    if observation.linear:
        response = standardize_response(free)
        model = replace(model, observations=replace(given, y=response.values), offset=0 * design.y)
        return _by_row(model, sites, zeros)._replace(origin=response.pooled, scale=response.scale)
    cells, pooled = checked_cells(free, checked_observations(free, observation), sites)
    if given.has_scale or model.terms or model.penalized:
        return _by_row(model, sites, pooled.theta)
    return Posed(cells, pooled.theta, None, None, zeros)


def _by_row(model: LatentModel, sites: Ints, theta: Floats) -> Posed:
    """With a cell for each row."""
    numbers = np.arange(len(sites), dtype=float)[:, None]  # as loadings, they keep the rows apart
    cells = make_cells(model.observations, model.X, numbers, model.offset, sites)
    order, effects = cells.loadings[0].astype(np.intp), None
    dispersion = Dispersion.of(cells, theta) if model.observations.has_scale else None
    if model.terms or model.penalized:
        start = None if dispersion is None else dispersion.at(cells, dispersion.start).model
        weights = cells.terms(cells.linear_predictor(theta), start)[2]
        terms = [replace(term, Z=term.Z[order], levels=term.levels[order]) for term in model.terms]
        effects = Effects(terms, [block[order] for block in model.penalized], weights)
    return Posed(cells, theta, dispersion, effects, 0 * theta)
