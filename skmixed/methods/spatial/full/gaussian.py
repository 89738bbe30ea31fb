"""The Gaussian model of the pseudo-observations, z ~ N(Hθ, K + D), for one set of sites.

Throughout, A = (K + D)⁻¹ and a = A(z − Hθ).
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from skmixed.core.typing import Floats
from skmixed.methods.spatial.covariance import Covariance


class GaussianTerms(NamedTuple):
    """Derivatives in (θ, σ², log φ, and perhaps τ²)."""

    score: Floats
    curvature: Floats  # observed, but Fisher's among the covariance parameters
    curvature_slopes: Floats  # H'A ∂K A H for each covariance parameter
    of_dual: Floats  # (parameters, sites): minus the derivatives of a
    of_diagonal: Floats  # the same of A's diagonal


def inverse_root(matrix: Floats, noise: Floats) -> Floats:
    """The lower triangular R with R'R = (matrix + diag(noise))⁻¹."""
    system = matrix.copy()
    system.flat[:: len(system) + 1] += noise
    factor, failed = lapack.dpotrf(system.T, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("The covariance of the sites is singular.")
    return np.asarray(lapack.dtrtri(factor, lower=True, overwrite_c=True)[0])


def leave_one_out(root: Floats, values: Floats, noise: Floats) -> Floats:
    """The rows a, diag(A), and the cavities: the field's mean and variance given the other sites.

    These are z − a/Aᵢᵢ and 1/Aᵢᵢ − D (Rasmussen and Williams, equation 5.12).
    """
    a, diagonal = root @ values @ root, np.einsum("ij,ij->j", root, root)
    return np.array([a, diagonal, values - a / diagonal, np.maximum(1 / diagonal - noise, 1e-12)])


def gaussian_terms(
    covariance: Covariance,
    size: int,
    distances: Floats,
    K: Floats,
    root: Floats,
    noise: Floats,
    features: Floats,
    a: Floats,
) -> GaussianTerms:
    """For `size` covariance parameters. `features` is H', and `root` is from `inverse_root`."""
    (k, n), variance, nugget = features.shape, covariance.variance, covariance.nugget
    A, slope = root.T @ root, covariance.correlation(distances, slope=True)
    slope *= variance
    # A ∂K for each parameter. A (K + D) = I gives the first without a product.
    by_variance = A * (-(noise + nugget) / variance)
    by_variance.flat[:: n + 1] += 1 / variance
    products = [by_variance, A @ slope, A][:size]
    # With C = [H'A; a'], `forms` holds C ∂K C' for each parameter: a'∂K a is its last entry.
    carried = np.vstack([features @ A, a])
    moved = np.array([(carried @ K - nugget * carried) / variance, carried @ slope, carried][:size])
    forms = moved @ carried.T
    curvature, of_diagonal = np.empty((k + size, k + size)), np.zeros((k + size, n))
    curvature[:k, :k] = carried[:k] @ features.T
    curvature[k:, :k], curvature[:k, k:] = forms[:, k, :k], forms[:, k, :k].T
    for i, product in enumerate(products, k):
        of_diagonal[i] = np.einsum("ij,ij->i", product, A)
        for j, other in enumerate(products[: i - k + 1], k):
            curvature[i, j] = curvature[j, i] = np.einsum("ij,ji->", product, other) / 2
    traces = np.array([product.trace() for product in products])
    score = np.concatenate([features @ a, (forms[:, k, k] - traces) / 2])
    of_dual = np.vstack([carried[:k], moved[:, k] @ A])
    return GaussianTerms(score, curvature, forms[:, :k, :k], of_dual, of_diagonal)
