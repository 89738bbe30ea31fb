"""The average information about Σ (Gilmour, Thompson and Cullis 1995), which needs solves only.

With a = Z'V⁻¹r for each level, the score is (Σ a a' − T)/2, where the trace T is the expectation
of Σ a a'. Entry j has the working variate Z E_j a, and the information is half their products
under V⁻¹. Far from the maximum that steps too short from below and too far from above. Scaling
each a until Σ a a' = T makes it a step of Fisher scoring, and changes nothing at the maximum.
"""

from typing import NamedTuple

import numpy as np

from skmixed.core.typing import Floats
from skmixed.latent.covariances import Covariances
from skmixed.latent.solver.system import Loadings

# Of the least information that levels with these traces could give. It bounds a step along a
# direction in which the likelihood is flat.
FLOOR = 1e-6
# In the log length scale. A longer step can land where the process is white noise, and stay there.
_LONGEST_SHAPE_STEP = 0.7


class Metric(NamedTuple):
    """In the coordinates K Σ K', each entry has about one unit of information."""

    whiten: Floats  # K, (Q, Q)
    color: Floats  # K⁻¹


def metric_of(covariances: Covariances, traces: Floats) -> Metric:
    """G equal levels give the information T²/2G."""
    values, vectors = covariances.eigen((traces + traces.T) / 2)
    values = np.maximum(np.abs(values), 1e-100) / np.sqrt(2 * covariances.n_levels)
    return Metric((vectors * np.sqrt(values)).T, vectors / np.sqrt(values))


def working_variates(
    loadings: Loadings,
    covariances: Covariances,
    metric: Metric,
    effects: Floats,
    observed: Floats,
    expected: Floats,
) -> Floats:
    """For each shape and entry of Σ, from u = Λ'a, and from Σ a a' and its expectation."""

    def power(matrix: Floats, exponent: float) -> Floats:
        white = metric.color.T @ matrix @ metric.color
        return covariances.apply(lambda values: (np.abs(values) + 1e-8) ** exponent, white)

    stretch = metric.whiten.T @ power(expected, 0.5) @ power(observed, -0.5) @ metric.color.T
    transform = stretch @ loadings.root.inverse.T
    of_entries = loadings.variates(transform, effects, covariances.a, covariances.b)
    if not len(of_shapes := loadings.shape_variates(effects)):
        return of_entries
    path = covariances.term_ends[-1]  # its shape's variate is scaled as its variance's is
    return np.vstack([stretch[path, path] * of_shapes, of_entries])


def shape_limits(size: int, shapes: slice) -> Floats:
    """See `State.limits`."""
    return np.eye(size)[shapes] / _LONGEST_SHAPE_STEP
