"""The covariance of the estimates, from differences of the exact score at the maximum.

On the boundary, Σ is taken to keep its rank, as in lme4's parametrisation by a Cholesky factor.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from skmixed.core.parallel import parallel_map
from skmixed.core.typing import Flags, Floats
from skmixed.latent.covariances import Covariances
from skmixed.latent.optimizer import State, floored_information

# In standard errors: an eigenvalue of Σ below this is zero.
_NEGLIGIBLE = 1e-5
# Information below this, where 1 is usual, marks a direction that the data do not determine.
_FLAT = 1e-4
_NO_INFORMATION = 1e-100  # as from rows of no trials; its inverse can still be squared
_INVOLVED = 0.3  # of such a direction's unit vector: an entry of Σ with more is not identified
_SHORTEST_STEP, _LONGEST_STEP = 1e-5, 1e-2  # of a difference, in standard errors
_FAR_FROM_ZERO = 40  # standard errors, as with over 3,000 levels


class Curvature(NamedTuple):
    root: Floats  # R, with R R' the covariance of the parameters
    flat: Flags  # the columns of R along which the likelihood hardly changes
    unidentified: bool  # whether any of those changes Σ
    entries: Floats  # of Σ, with its negligible eigenvalues at zero
    vanished: Flags  # for each row of Σ, whether its eigenvalue is such a one


def _axes(state: State, covariances: Covariances) -> tuple[Floats, Floats]:
    """Σ = A diag(sizes) A', with sizes in about standard errors."""
    whiten, color = state.metric
    entries = state.parameters[len(state.parameters) - len(covariances) :]
    sizes, vectors = covariances.eigen(whiten @ covariances.matrix(entries) @ whiten.T)
    return np.where(sizes > _NEGLIGIBLE, sizes, 0.0), color @ vectors


def well_determined(state: State, covariances: Covariances) -> bool:
    """Whether the observed information is within a few percent of its expectation."""
    return bool((_axes(state, covariances)[0] > _FAR_FROM_ZERO).all())


def _turning(
    state: State, covariances: Covariances, sizes: Floats, axes: Floats, tangent: Flags
) -> Floats:
    """The information that the boundary's own curvature adds. Turning axis a by t toward an
    empty axis b adds t²/size(a) along b, where the score is not zero."""
    score = state.score[len(state.score) - len(covariances) :]
    gradient = axes.T @ covariances.matrix(score / covariances.multiplicity) @ axes
    a, b = covariances.a[tangent], covariances.b[tangent]
    turns = (a[:, None] == a) & (sizes[b] == 0) & (sizes[b, None] == 0)
    return -2 * gradient[np.ix_(b, b)] * turns / sizes[a]


def _observed_information(state: State, directions: Floats, n_jobs: int | None) -> Floats:
    length = float(np.clip(10 * np.sqrt(state.rounding), _SHORTEST_STEP, _LONGEST_STEP))
    length = _LONGEST_STEP if state.slack else length  # an estimated score is less smooth
    points = state.parameters + length * directions.T
    scores = parallel_map(lambda point: state.moved(point).score, points, n_jobs, "sharedmem")
    observed = (state.score - np.array(scores)) @ directions / length
    return (observed + observed.T) / 2


def find_curvature(
    state: State, covariances: Covariances, exact: bool, n_jobs: int | None
) -> Curvature:
    """Without `exact` the approximate information serves, which takes no further evaluation."""
    free, rough = len(state.parameters) - len(covariances), floored_information(state, covariances)
    sizes, axes = _axes(state, covariances)
    # Sizes rise within a block and a ≥ b, so the rank stays unless both sizes are zero.
    tangent = sizes[covariances.a] > 0
    directions = np.diag(1 / np.sqrt(rough.diagonal() + _NO_INFORMATION))
    directions[free:, free:] = covariances.congruence(axes)
    directions = directions[:, np.concatenate([np.ones(free, dtype=bool), tangent])]
    turning = np.zeros(2 * directions.shape[1:])
    turning[free:, free:] = _turning(state, covariances, sizes, axes, tangent)
    information = directions.T @ rough @ directions + turning
    if exact and len(information):
        with suppress(np.linalg.LinAlgError):
            observed = _observed_information(state, directions, n_jobs) + turning
            # It is indefinite only if rounding has spoilt the differences, or off the maximum.
            if np.linalg.eigvalsh(observed).min() > -_FLAT:
                information = observed
    values, vectors = np.linalg.eigh(information)
    flat = values < _FLAT
    return Curvature(
        root=directions @ (vectors / np.sqrt(np.maximum(values, _FLAT**2))),
        flat=flat,
        unidentified=bool((np.abs(vectors[free:, flat]) > _INVOLVED).any()),
        entries=covariances.entries((axes * sizes) @ axes.T),
        vanished=sizes == 0,
    )
