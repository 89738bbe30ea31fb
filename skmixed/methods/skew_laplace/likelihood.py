"""The marginal likelihood of a skew-Laplace random intercept."""

from typing import NamedTuple

import numpy as np
from scipy.special import exprel, log_ndtr

from skmixed.core.typing import Floats, Ints
from skmixed.methods.skew_laplace.distribution import log_density, side_means


class Noise(NamedTuple):
    """SL(0, σ², γ) if skewed, and otherwise N(0, σ²)."""

    skewed: bool
    sigma2: float
    gamma: float

    @property
    def variance(self) -> float:
        return 2 * self.sigma2 + 4 * self.gamma**2 if self.skewed else self.sigma2

    def centered_log_density(self, values: Floats) -> Floats:
        if self.skewed:
            return log_density(values + 2 * self.gamma, self.sigma2, self.gamma)
        return values**2 * (-0.5 / self.sigma2) - np.log(2 * np.pi * self.sigma2) / 2


def _log_integrals(slope: Floats, curvature: Floats, low: Floats, high: Floats) -> Floats:
    """log ∫ exp(slope·u − curvature·u²/2) du from low to high. All curvatures are 0, or none."""
    with np.errstate(divide="ignore", invalid="ignore"):  # tied residuals give empty pieces
        if not curvature.any():
            steepness, width = np.abs(slope), high - low
            length = np.where(np.isinf(width), 1 / steepness, width * exprel(-steepness * width))
            return slope * np.where(slope > 0, high, low) + np.log(length)
        root = np.sqrt(curvature)
        low, high = low * root - slope / root, high * root - slope / root
        mirrored = low > 0  # the lower tail is the accurate one
        near = log_ndtr(np.where(mirrored, -low, high))
        far = log_ndtr(np.where(mirrored, -high, low))
        mass = near + np.log(-np.expm1(np.minimum(far - near, 0.0)))
        return mass + slope**2 / (2 * curvature) + np.log(np.sqrt(2 * np.pi) / root)


def _group_log_likelihood(terms: list[tuple[Floats, Ints, Noise]], n_groups: int) -> float:
    """Σ log ∫ Π density(value − u) du, over each group's values. Exact: between the kinks at
    the skewed values, the log integrand is a polynomial in u of degree at most two."""
    constant, slope, curvature = np.zeros((3, n_groups))
    # Each group starts with a kink of no size at −∞, which opens its first piece.
    kinks, owners, drops = [np.full(n_groups, -np.inf)], [np.arange(n_groups)], [np.zeros(n_groups)]
    for values, groups, noise in terms:
        counts, sums = np.bincount(groups), np.bincount(groups, values)
        if noise.skewed:
            right, left = side_means(noise.sigma2, noise.gamma)
            constant -= sums / right + counts * np.log(right + left)
            slope += counts / right
            kinks, owners = [*kinks, values], [*owners, groups]
            drops.append(np.full(len(values), 1 / right + 1 / left))
        else:
            squares = np.bincount(groups, values**2) / noise.sigma2
            constant -= (squares + counts * np.log(2 * np.pi * noise.sigma2)) / 2
            slope += sums / noise.sigma2
            curvature += counts / noise.sigma2
    order = np.lexsort((np.concatenate(kinks), np.concatenate(owners)))
    low, drop = np.concatenate(kinks)[order], np.concatenate(drops)[order]
    owner = np.concatenate(owners)[order]
    first = np.flatnonzero(np.isinf(low))
    high = np.roll(low, -1)
    high[first - 1] = np.inf

    def running(values: Floats) -> Floats:
        totals = np.cumsum(values)
        return totals - totals[first][owner]

    pieces = constant[owner] + running(drop * np.where(drop > 0, low, 0.0))
    pieces += _log_integrals(slope[owner] - running(drop), curvature[owner], low, high)
    return float(np.logaddexp.reduceat(pieces, first).sum())


def marginal_log_likelihood(
    residuals: Floats, groups: Ints, errors: Noise, effects: Noise | None
) -> float:
    """Of residuals y − x'β = effect + error, with each group's effect integrated out."""
    if effects is None:
        return float(errors.centered_log_density(residuals - 2 * errors.gamma).sum())
    # Measured from the group's mean, nothing large cancels. The effect's own density is that of
    # one more value, with its skew mirrored.
    centers = np.bincount(groups, residuals) / np.bincount(groups)
    mirrored = effects._replace(gamma=-effects.gamma)
    terms: list[tuple[Floats, Ints, Noise]] = [
        (residuals - centers[groups], groups, errors),
        (-centers, np.arange(len(centers)), mirrored),
    ]
    return _group_log_likelihood(terms, len(centers))
