"""How far the data show that something varies with the features."""

from functools import cached_property

import numpy as np
from scipy.special import chdtri

from skmixed.compiled.by_group import sums_by_group
from skmixed.core.typing import Floats, Ints
from skmixed.methods.quantile.calibration.tails import LongTailed, find_long_tails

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

    def __init__(self, X: Floats, groups: Ints, axes: Floats, n_free: int) -> None:
        """The first `n_free` columns of X are orthonormal, with or without an intercept. Any others
        are a smooth's wiggles. The features are X @ axes, up to constants, and need not span X."""
        self.X, k = X, X.shape[1]
        self.groups, self.sizes = groups.astype(np.uint32), np.bincount(groups)
        intercept = bool(n_free and (X[:, 0] == 1).all())
        if n_free < k:
            self.W, _, rotation = whitened(X @ axes)
            self.means, self.rotation = X.mean(axis=0), axes @ rotation
            self.projection = self.W.T @ X / len(X)
        else:
            as_it_is = X, np.eye(1, k)[0], np.eye(k)[:, 1:]
            self.W, self.means, self.rotation = as_it_is if intercept else whitened(X)
            centered = np.eye(k) - np.outer(self.means, self.means)
            self.projection = np.vstack([self.means, self.rotation.T @ centered])
        # X @ constant is 1. If the free columns span no constant, it is 0.
        self.constant = self.means * (np.arange(k) < n_free)
        self.constant *= self.constant @ self.constant > 1 - _CONSTANT
        self.V = self.W[:, 1:]  # (X − means) @ rotation
        self._features = axes[:, int(intercept) :]

    @cached_property
    def long_tailed(self) -> LongTailed | None:
        return find_long_tails(self.X, self._features)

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
        """Coefficients of X, in the first axis, as those of their projection on W."""
        return np.asarray(self.projection @ coefficients)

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
