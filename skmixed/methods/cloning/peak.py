"""The peak of the cloned posterior. It places the proposal, and shows what is estimable."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from skmixed.core.typing import Flags, Floats
from skmixed.latent.integrators.quadrature import grouped
from skmixed.latent.integrators.quadrature.grouped import Model
from skmixed.latent.secants import Objective, Point, positive_definite, score_slope
from skmixed.methods.ascent import Box, ascend

# At these two numbers of clones, k times the variance of an estimable parameter is the same. That
# of one that the data leave to the prior grows a hundredfold, and tenfold is taken as proof.
_MANY_CLONES, _GROWTH = (1e3, 1e5), 10
_VAST, _LARGE = 1e5, 100  # of k times a variance, where 1 is that of a single informative group


class NormalPrior(NamedTuple):
    """On ψ. It is symmetric in the signs of L's columns."""

    mean: Floats
    precision: Floats

    def log_density(self, psi: Floats) -> Floats:
        centered = psi - self.mean
        return -np.einsum("...i,ij,...j->...", centered, self.precision, centered) / 2


class Peak(NamedTuple):
    psi: Floats
    covariance: Floats  # of the cloned posterior's normal approximation


def find_peak(
    model: Model, prior: NormalPrior, n_clones: float, start: Floats, polish: bool = False
) -> Peak:
    def objective(psi: Floats) -> Point:
        value, score, _ = grouped.evaluate(model, psi)
        pull = prior.precision @ (psi - prior.mean)
        return Point(value + float(prior.log_density(psi)) / n_clones, score - pull / n_clones)

    box = Box.unbounded(len(start))
    psi = ascend(objective, start, box, 1e-4 / n_clones, refresh=len(start) + 2).parameters
    if polish:
        # On a ridge of equal likelihood, the least distance from the crest adds a false
        # curvature. So step onto it exactly, along the directions that the data determine.
        values, vectors = np.linalg.eigh(_curvature(objective, psi))
        firm = values > 1e-2
        for _ in range(2):
            step = vectors[:, firm] @ (objective(psi).score @ vectors[:, firm] / values[firm])
            psi = psi + step * (np.abs(step).max() < 1e-2)
    return Peak(psi, np.linalg.inv(n_clones * _curvature(objective, psi)))


def _curvature(objective: Objective, psi: Floats) -> Floats:
    score, steps = objective(psi).score, np.full(len(psi), 1e-5)
    forward, backward = (score_slope(objective, psi, sign * steps, score) for sign in (1, -1))
    return positive_definite((forward + backward) / 2)


def refine_rule(model: Model, prior: NormalPrior, start: Floats) -> tuple[Model, Peak, float]:
    """Add quadrature nodes until more would not matter.

    Also returns the peak at five clones, and how far the last refinement moved the
    log-likelihood, if it did not settle.
    """
    peak, error = find_peak(model, prior, 5, start), 0.0
    tolerance = 0.01 if model.q <= 3 else 0.1  # past three effects, a step costs four times as much
    while finer := grouped.finer_rule(model, peak.psi, tolerance, tolerance):
        model, error = finer
        peak = find_peak(model, prior, 5, peak.psi)
    return model, peak, error


def unresolved(
    model: Model, prior: NormalPrior, peak: Peak, reported: Callable[[Floats], Floats]
) -> Flags:
    """Which reported parameters have a variance that fails to fall as 1/k.

    The variances come from the peaks at two large k, so they have no Monte Carlo error.
    `reported` maps a stack of ψ to a stack of parameters.
    """
    # The usual case, which needs no search: the prior has next to no share in the curvature.
    prior_share = np.trace(prior.precision @ peak.covariance)
    if prior_share < 1e-3 and np.linalg.eigvalsh(peak.covariance)[-1] < 0.01:
        return np.zeros(reported(peak.psi[None]).shape[1], dtype=bool)
    scaled = []
    for n_clones in _MANY_CLONES:
        peak = find_peak(model, prior, n_clones, peak.psi, polish=True)
        variances, axes = np.linalg.eigh(n_clones * peak.covariance)
        slopes = (reported(peak.psi + 1e-5 * axes.T) - reported(peak.psi - 1e-5 * axes.T)) / 2e-5
        shares = variances[:, None] * slopes**2
        scaled.append(shares.sum(axis=0))
    # Along a ridge on which the prior is flat too, the variance is vast at both k. A variance
    # that is zero at the peak has no slope there, and the ratio of two such zeros means nothing.
    flat = shares[variances > _VAST].sum(axis=0) > 0.9 * scaled[1]
    return flat | ((scaled[1] > _GROWTH * scaled[0]) & (variances[-1] > _LARGE))
