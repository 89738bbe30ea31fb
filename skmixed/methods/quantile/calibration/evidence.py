"""How far the data show that something varies with the features."""

from functools import cached_property

import numpy as np
from scipy.special import chdtri

from skmixed.compiled.by_group import sums_by_group
from skmixed.core.typing import Floats, Ints
from skmixed.methods.quantile.calibration.tails import find_long_tails

_FALSE_ALARMS = 0.05  # the share of data without a trend in which it gets any weight
_CONSTANT = 1e-8  # a variance, over the mean square, that is only rounding


def whitened(columns: Floats) -> tuple[Floats, Floats, Floats]:
    """W = [1, (columns − means) @ rotation] with W'W = nI, the means, and the rotation.

    W leaves out any direction in which the columns are constant.
    """
    n, means = len(columns), columns.mean(axis=0)
    centered, lengths = columns - means, np.sqrt(np.einsum("ij,ij->j", columns, columns) / n)
    variances, axes = np.linalg.eigh(centered.T @ centered / (n * np.outer(lengths, lengths)))
    varying = variances > _CONSTANT
    rotation = axes[:, varying] / np.sqrt(variances[varying]) / lengths[:, None]
    return np.vstack([np.ones(n), rotation.T @ centered.T]).T, means, rotation


class Frame:
    """The training rows' groups, and their features as W = [1, V], where V'V = nI and V'1 = 0."""

    means: Floats
    rotation: Floats

    def __init__(self, X: Floats, groups: Ints, axes: Floats) -> None:
        """X has orthonormal columns, with or without an intercept. The columns of the user's model
        matrix are X @ axes, up to constants."""
        self.X, k = X, X.shape[1]
        self.groups, self.sizes = groups.astype(np.uint32), np.bincount(groups)
        if k and (X[:, 0] == 1).all():
            self.means = np.eye(k)[0]
            self.has_constant, self.rotation, self.W = True, np.eye(k)[:, 1:], X
        else:
            self.W, self.means, self.rotation = whitened(X)
            self.has_constant = self.W.shape[1] <= k
        self.V = self.W[:, 1:]  # (X − means) @ rotation
        self.long_tailed = find_long_tails(X, axes[:, int(self.W is X) :])

    @cached_property
    def tamed(self) -> Floats:
        """W with long tails on a log scale, where a few rows do not dominate a test."""
        assert self.long_tailed is not None
        tails, others = self.long_tailed
        return whitened(np.hstack([self.X @ others, tails.terms(self.X)]))[0]

    def in_x(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """Coefficients of W, in the first axis, as those of X and a constant."""
        slopes = self.rotation @ coefficients[1:]
        return slopes, coefficients[0] - self.means @ slopes

    def from_x(self, coefficients: Floats) -> Floats:
        """Coefficients of X, in the first axis, as those of W."""
        along = self.rotation.T @ (
            coefficients - np.multiply.outer(self.means, self.means @ coefficients)
        )
        return np.concatenate([[self.means @ coefficients], along])

    def group_sums(self, weights: Floats, columns: Floats) -> Floats:
        """Σ weight·row over each group."""
        return sums_by_group(columns, weights, self.groups, len(self.sizes)).T

    def evidence(self, scores: Floats, W: Floats | None = None, freedom: float = 0) -> float:
        """A weight from 0 to 1 for the regression of `scores` on the features.

        It is 1 − (c/T)² for a score statistic T, clustered by group, above its 95% point c. So it
        is exactly zero on most data without a trend, and all but 1 when the trend is plain.
        Another W, of the same form, may be given; `freedom` allows for how it was chosen.
        """
        W = self.W if W is None else W
        n, size, centered = len(W), W.shape[1] - 1, scores - scores.mean()
        # With under two rows for each coefficient, a test would see only noise.
        if not size or n < 2 * self.W.shape[1] + 4 or centered.std() < 1e-8:
            return 0.0
        sums = self.group_sums(centered, W[:, 1:])
        total, n_groups = sums.sum(axis=0), len(sums)
        sums -= np.outer(total, self.sizes / n).T
        # Few groups estimate the covariance poorly, so it leans on that of independent rows.
        independent = (size + 1) * (centered @ centered) * np.eye(size)
        covariance = (n_groups * (sums.T @ sums) + independent) / (n_groups + size)
        statistic = total @ np.linalg.solve(covariance, total)
        critical = chdtri(freedom or size, _FALSE_ALARMS)
        return float(1 - (critical / max(statistic, critical)) ** 2)
