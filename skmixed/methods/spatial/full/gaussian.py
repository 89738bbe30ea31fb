"""The Gaussian model of the pseudo-observations, z ~ N(Hθ, K + D), for one set of sites.

Throughout, A = (K + D)⁻¹ and a = A(z − Hθ). A pseudo-observation belongs to a unit, which is a
site; or a cell, where effects beside the field tell a site's cells apart.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from skmixed.core.typing import Floats, Ints
from skmixed.methods.spatial.covariance import Covariance


class GaussianTerms(NamedTuple):
    """Derivatives in (θ, σ², log φ, and perhaps τ²)."""

    score: Floats
    curvature: Floats  # observed, but Fisher's among the covariance parameters
    curvature_slopes: Floats  # H'A ∂K A H for each covariance parameter
    of_dual: Floats  # (parameters, sites): minus the derivatives of a
    of_diagonal: Floats  # the same of A's diagonal
    precision: Floats  # A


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
    return GaussianTerms(score, curvature, forms[:, :k, :k], of_dual, of_diagonal, A)


class GaussianSet:
    """The model of one set's units. Its matrices are those of the sites' weighted means."""

    def __init__(self, K: Floats, noise: Floats, starts: Ints) -> None:
        """The units of site i begin at `starts[i]`."""
        self.K, self.noise, self.starts = K, noise, starts
        self.pooled = len(noise) > len(K)
        self.sites: Ints | slice = slice(None)
        self.site_noise, self.share = noise, np.ones(len(noise))
        if self.pooled:
            self.sites = np.repeat(np.arange(len(K)), np.diff(starts))
            self.site_noise = 1 / self.sums(1 / noise)
            self.share = self.site_noise[self.sites] / noise
        self.root = inverse_root(K, self.site_noise)
        self.site_diagonal = np.einsum("ij,ij->j", self.root, self.root)

    def sums(self, rows: Floats) -> Floats:
        return np.add.reduceat(rows, self.starts[:-1], axis=-1) if self.pooled else rows

    def times(self, rows: Floats) -> Floats:
        """Each row times the units' precision matrix."""
        means = self.sums(rows * self.share)
        dual = means @ self.root.T @ self.root
        if not self.pooled:
            return dual
        return (rows - means[..., self.sites]) / self.noise + self.share * dual[..., self.sites]

    def diagonal(self) -> Floats:
        """Of that matrix."""
        return (1 - self.share) / self.noise + self.share**2 * self.site_diagonal[self.sites]

    def log_root(self) -> float:
        """Half its log determinant."""
        within = np.log(self.site_noise).sum() - np.log(self.noise).sum() if self.pooled else 0.0
        return float(np.log(np.diag(self.root)).sum() + within / 2)

    def terms(
        self, covariance: Covariance, size: int, distances: Floats, features: Floats, a: Floats
    ) -> GaussianTerms:
        """As `gaussian_terms`, by unit."""
        means, k = self.sums(features * self.share), len(features)
        found = gaussian_terms(
            covariance, size, distances, self.K, self.root, self.site_noise, means, self.sums(a)
        )
        if not self.pooled:
            return found
        within = features - means[:, self.sites]
        of_dual = self.share * found.of_dual[:, self.sites]
        of_dual[:k] += within / self.noise
        found.score[:k] += within @ a
        found.curvature[:k, :k] += (within / self.noise) @ within.T
        of_diagonal = self.share**2 * found.of_diagonal[:, self.sites]
        return found._replace(of_dual=of_dual, of_diagonal=of_diagonal)

    def shared_information(self, precision: Floats, changes: Floats) -> Floats:
        """Fisher's, for rows of changes in the units' noise, less each unit's own part of it."""
        weighted = changes * self.share**2
        by_site, excess = self.sums(weighted), self.site_diagonal - 1 / self.site_noise
        between = by_site @ precision**2 @ by_site.T - (by_site * self.site_diagonal**2) @ by_site.T
        if self.pooled:
            between += (by_site * excess**2) @ by_site.T
            between -= (weighted * excess[self.sites] ** 2) @ weighted.T
        return np.asarray(between / 2)
