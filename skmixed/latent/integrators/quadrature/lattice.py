"""Each group's effects given its rows, as weights on an even lattice about their mode.

With rare events that distribution is far from normal. The trapezoid rule on such a lattice is as
accurate as Gauss's, and its even cells also yield a smooth density.
"""

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from skmixed.compiled.linalg import covariance_root
from skmixed.core.typing import Floats, Ints
from skmixed.families.observation import ObservationModel
from skmixed.latent.integrators.quadrature.grouped import Model, densities_at, effect_factor

# The spacing and the radius for one effect, two, and so on, in standard deviations of the normal
# approximation at the mode. They are part of the saved format.
_SHAPES = ((0.4, 6.5), (0.75, 6.1), (1.0, 4.6), (1.25, 4.6), (1.5, 4.7), (1.5, 4.7))
_BLOCK = 2**16  # values at a time


class Lattice(NamedTuple):
    spacing: float
    points: Floats  # (M, q)
    neighbours: Ints  # (2q, M) along each axis; M stands for one outside


@cache
def lattice(q: int) -> Lattice:
    spacing, radius = _SHAPES[q - 1]
    reach = int(radius / spacing)
    cube = np.array(list(product(range(-reach, reach + 1), repeat=q)))
    steps = cube[np.linalg.norm(cube, axis=1) * spacing <= radius]
    places = np.full((2 * reach + 3,) * q, len(steps))
    places[tuple(steps.T + reach + 1)] = np.arange(len(steps))
    moves = np.vstack([np.eye(q, dtype=int), -np.eye(q, dtype=int)])
    neighbours = np.array([places[tuple((steps + move).T + reach + 1)] for move in moves])
    return Lattice(spacing, spacing * steps, neighbours)


class FixedCells(NamedTuple):
    """The cells at a fixed θ, where those of a group may pool into one."""

    y: Floats
    sizes: Floats
    eta: Floats  # without the effects
    loadings: Floats  # (q, n) of Z
    groups: Ints
    starts: Ints
    observation: ObservationModel


def fixed_cells(model: Model, psi: Floats) -> FixedCells:
    cells, observation = model.cells, densities_at(model, psi).model
    eta = cells.linear_predictor(psi[: len(cells.columns)])
    if not model.pools:
        return FixedCells(
            cells.y, cells.sizes, eta, cells.loadings, cells.groups, cells.starts, observation
        )
    expected = cells.sizes * np.exp(np.minimum(eta, 300.0))
    y, sizes = (np.add.reduceat(part, cells.starts[:-1]) for part in (cells.y, expected))
    starts = np.arange(len(cells.starts))
    return FixedCells(
        y, sizes, np.zeros(len(y)), cells.loadings[:, : len(y)], starts[:-1], starts, observation
    )


def lattice_weights(
    model: Model, psi: Floats, covariance: Floats, fixed: FixedCells
) -> tuple[Floats, Floats]:
    """R, (G, q, q), and the weights, (G, M), of the effects mode + R x at the lattice's points x.

    The model must hold the modes at ψ. `covariance`, (G, q, q), is that of u about them.
    """
    factor, points = effect_factor(model, psi), lattice(model.q).points
    y, sizes, eta, loadings, groups, starts, observation = fixed
    loadings, roots = factor.T @ loadings, covariance_root(covariance)
    weights = np.empty((len(roots), len(points)), dtype=np.float32)
    firsts = np.unique(starts[:-1] // max(_BLOCK // len(points), 1), return_index=True)[1]
    for first, last in zip(firsts, [*firsts[1:], len(roots)], strict=True):
        effects = model.modes.T[first:last, :, None] + roots[first:last] @ points.T
        logs = -np.sum(effects**2, axis=1) / 2
        for start in range(starts[first], starts[last], _BLOCK // 16):  # a group may be huge
            own = slice(start, min(start + _BLOCK // 16, starts[last]))
            local = groups[own] - first
            linear = eta[own, None] + np.einsum("ai,iam->im", loadings[:, own], effects[local])
            values = observation.take((own, None)).values(y[own, None], sizes[own, None], linear)
            opens = np.flatnonzero(np.diff(local, prepend=-1))
            logs[local[opens]] += np.add.reduceat(values, opens)
        weights[first:last] = np.exp(logs - logs.max(axis=1, keepdims=True))
    return factor @ roots, weights
