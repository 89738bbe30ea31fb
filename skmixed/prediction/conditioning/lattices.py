"""Conditioning of a GLMM of one term, whose groups' effects are weights on a lattice."""

from dataclasses import replace

import numpy as np

from skmixed.compiled.linalg import covariance_root, row_products
from skmixed.core.rows import Rows
from skmixed.core.typing import Floats
from skmixed.families.observation import ObservationModel
from skmixed.prediction.conditioning.by_level import overlaid
from skmixed.prediction.conditioning.kept import Groups
from skmixed.prediction.conditioning.sites import given_family
from skmixed.prediction.latent import GroupedPredictor
from skmixed.prediction.nodes import EffectNodes

_BLOCK = 2**17  # rows × nodes at a time
_NO_VARIANCE = 1e-10  # as a share of the largest; a direction with less is rounding error


def cell_values(model: ObservationModel, y: Floats, sizes: Floats, eta: Floats) -> Floats:
    """The columns of `EffectNodes.cells`."""
    own = model.precision, 0.0 if model.zero is None else model.zero, model.counts
    return np.column_stack(np.broadcast_arrays(y, sizes, eta, *own * model.by_row))


def given_cells(
    predictor: GroupedPredictor,
    nodes: EffectNodes,
    rows: Rows,
    y: Floats,
    observation: ObservationModel,
) -> tuple[GroupedPredictor, EffectNodes]:
    """New modes for the groups of these rows, and new lattices about them."""
    (own,), fixed = predictor.effects, row_products(rows.X, predictor.coefficients.mean)
    values = cell_values(observation, y, rows.trials, fixed + rows.offset)
    groups = Groups.of(rows.term, values, len(own.mean), nodes.cells)
    (totals, sizes, offset, *by_row), term = groups.values.T, groups.term
    model = observation
    if by_row:
        zero = None if observation.zero is None else by_row[1]
        model = replace(observation, precision=by_row[0], zero=zero, counts=by_row[2])
    cells = replace(groups.rows(), offset=offset, trials=sizes)
    prior = groups.prior(own, own.population)
    found = given_family(prior, cells, totals, model)

    (before,), (after,), points = prior.effects, found.effects, nodes.lattice.points
    roots = covariance_root(np.asarray(after.covariance))
    effects = np.asarray(after.mean)[..., None] + roots @ points.T
    moves = effects - before.mean[..., None]
    inverses = np.linalg.pinv(before.covariance, _NO_VARIANCE, hermitian=True)
    logs = -np.sum(moves * (inverses @ moves), axis=1) / 2
    for part in np.array_split(np.arange(len(sizes)), 1 + len(sizes) * len(points) // _BLOCK):
        eta = offset[part, None] + np.einsum("ia,iam->im", term.Z[part], effects[term.levels[part]])
        values = model.take((part, None)).values(totals[part, None], sizes[part, None], eta)
        np.add.at(logs, term.levels[part], values)
    # Along a direction without variance, nothing above tells the points apart.
    variances = np.sum(roots**2, axis=1)
    logs -= (variances <= _NO_VARIANCE * variances.max(axis=1, keepdims=True)) @ points.T**2 / 2
    pairs = (nodes.roots, roots), (nodes.weights, np.exp(logs - logs.max(axis=1, keepdims=True)))
    lattices = (overlaid(old, rows.term.n_levels, groups.levels, new) for old, new in pairs)
    rough = given_family(predictor, rows, y, observation)
    return groups.laid_over(rough, found), EffectNodes(*lattices)
