"""Centiles for new and for known groups.

A row pulls its own group's effects, so training residuals are too small. Those used here leave the
row out, or for a new group the whole group.
"""

from typing import NamedTuple

import numpy as np

from skmixed.compiled.linalg import covariance_root
from skmixed.core.rows import Term
from skmixed.core.typing import Floats
from skmixed.methods.quantile.calibration.curves import Curves
from skmixed.methods.quantile.calibration.evidence import Frame
from skmixed.methods.quantile.calibration.flattening import Corrected, WorkingFit, fit_anchor
from skmixed.methods.quantile.calibration.spread import robust_spread
from skmixed.methods.quantile.centiles import Centiles, leverages

# Among few groups the test for a trend misses much, so the regression always gets some weight: in
# full up to this many groups, and none from twice as many.
_FEW_GROUPS = 75
_LEAST_WEIGHT = 0.5  # over √features, which keeps the noise that it adds at a few per cent
_OWN_TAILS = 0.5  # above this share for the anchor, the groups are large enough to show their tails


class KnownGroups(NamedTuple):
    centiles: Centiles
    coefficients: Corrected
    error_variance: float
    shares: Floats  # with `contrast`, as in `Regrouping`
    contrast: float


def new_group_centiles(
    frame: Frame,
    y: Floats,
    term: Term,
    quantile: float,
    theta: Floats,
    influence: Floats,
    relative_covariance: Floats,
    room: Floats,
) -> Centiles:
    """From y − x'θ, where θ leaves the row's group out.

    `relative_covariance` is that of the effects over the errors' variance, and `room` is y less
    its floor and its ceiling. Without groups, the curve of the model's own quantile is x'θ itself.
    """
    X, groups, leverage = frame.X, frame.groups, relative_covariance[None]
    residuals = y - X @ theta + np.einsum("ij,ij->i", X, influence[groups])
    base = np.sqrt(1 + leverages(term.Z, leverage))
    curves = Curves(frame, residuals, base, quantile, np.zeros(len(y)))
    few = np.clip(2 - len(frame.sizes) / _FEW_GROUPS, 0.0, 1.0)
    least_weight = float(_LEAST_WEIGHT * few / np.sqrt(max(frame.V.shape[1], 1)))
    for j in range(len(curves.levels)):
        if j == curves.anchor and not term.n_levels:
            curves.lines[:, j] = curves.multiples[j] = 0.0
        else:
            curves.fit_line(j, least_weight)
            curves.fit_inside(j, room)
    return curves.record(theta, np.zeros((1, term.Z.shape[1], len(curves.levels))), leverage)


def calibrate_known_groups(
    frame: Frame,
    y: Floats,
    term: Term,
    quantile: float,
    own: WorkingFit,
    median: WorkingFit,
    population: Floats,
) -> KnownGroups:
    """A few rows show a group's median better than its tail. So each curve starts from the
    median's effects, and moves toward those at `quantile` as far as that predicts left-out rows."""
    residuals = y - frame.X @ median.theta - median.left_out
    leverage, left_out, error_variance = _leverage(frame, term, residuals, population)
    contrast, differences = own.left_out - median.left_out, own.effects - median.effects
    differences[:, 0] -= contrast.mean()
    curves = Curves(frame, residuals, np.sqrt(1 + left_out), quantile, contrast - contrast.mean())
    curves.fit_share(curves.anchor)
    for j in set(range(len(curves.levels))) - {curves.anchor}:
        # In smaller groups, a row's left-out effects in the tail still depend on that row.
        if curves.shares[curves.anchor] > _OWN_TAILS:
            curves.fit_share(j)
        curves.fit_line(j)
    coefficients = fit_anchor(curves, term, own, median, left_out)
    effects = median.effects[..., None] + differences[..., None] * curves.shares
    centiles = curves.record(median.theta, effects, leverage)
    return KnownGroups(centiles, coefficients, error_variance, curves.shares, contrast.mean())


def _leverage(
    frame: Frame, term: Term, residuals: Floats, population: Floats
) -> tuple[Floats, Floats, float]:
    """With normal errors of variance σ², a group's effects are uncertain by σ²R.

    Returns R = (Z'Z + σ²Σ⁻¹)⁻¹ for each group, z'Rz for each row without that row, and σ².
    """
    Z, groups, identity = term.Z, frame.groups, np.eye(term.Z.shape[1])
    products = np.stack([frame.group_sums(column, Z) for column in Z.T], axis=1)
    repeated = frame.sizes[groups] > min(frame.sizes.max() - 1, 1)
    left_out = np.zeros(len(Z))
    for _ in range(2):
        variance = robust_spread((residuals / np.sqrt(1 + left_out))[repeated]) ** 2
        variance = max(variance, 1e-10 * float(np.trace(population)), 1e-30)
        root = covariance_root(population / variance)
        system = identity + root.T @ products @ root
        leverage = root @ (1 / system if len(identity) == 1 else np.linalg.inv(system)) @ root.T
        left_out = 1 / np.maximum(1 - leverages(Z, leverage[groups]), 1e-12) - 1
    return leverage, left_out, variance
