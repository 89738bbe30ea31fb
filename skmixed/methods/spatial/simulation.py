"""Draws of the field before any data."""

import numpy as np

from skmixed.compiled.linalg import covariance_root
from skmixed.core.typing import Floats
from skmixed.methods.spatial.covariance import Covariance

# Up to here one dense covariance matrix (18 MB) serves likelihoods, kriging and draws.
MOST_EXACT_POINTS = 1500
_WAVES = 1000  # their sum has an excess kurtosis of −1.5/1000
_JITTER = 1e-10  # of the variance: a smooth field's matrix is singular to rounding
_BLOCK = 2048


def simulate_field(
    points: Floats, covariance: Covariance, n_samples: int, rng: np.random.Generator
) -> Floats:
    """At distinct points, shaped (len(points), n_samples).

    For many points it is a sum of random waves, whose frequencies follow Matérn's spectrum, a
    Student's t. The covariance is then still exact, and the distribution nearly normal.
    """
    noise = rng.standard_normal((len(points), n_samples))
    if len(points) <= MOST_EXACT_POINTS:
        matrix = covariance.between(points, points)
        try:
            jitter = _JITTER * covariance.total * np.eye(len(points))
            return np.linalg.cholesky(matrix + jitter) @ noise
        except np.linalg.LinAlgError:
            return covariance_root(matrix) @ noise
    field, nu = np.sqrt(covariance.nugget) * noise, min(covariance.nu, 1e9)
    centered = (points - points.mean(axis=0)) / covariance.length_scale
    for sample in range(n_samples):
        stretch = np.sqrt(nu / np.maximum(rng.standard_gamma(nu, _WAVES), 1e-20))
        frequencies = rng.standard_normal((points.shape[1], _WAVES)) * stretch
        phases = rng.uniform(0, 2 * np.pi, _WAVES)
        for start in range(0, len(points), _BLOCK):
            angles = (centered[start : start + _BLOCK] @ frequencies + phases).astype(np.float32)
            waves = np.cos(angles).sum(axis=1)
            field[start : start + _BLOCK, sample] += (
                np.sqrt(2 * covariance.variance / _WAVES) * waves
            )
    return field
