"""The sampling error of the quantile model's coefficients, which its posterior understates."""

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from skmixed.compiled.linalg import at_least
from skmixed.core.typing import Floats
from skmixed.mcmc.mixture.block import Panel
from skmixed.mcmc.mixture.quantile import Totals


def jackknife_covariance(panel: Panel, means: Totals, posterior: Floats) -> Floats:
    """θ's covariance by the infinitesimal jackknife over groups (Ji, Lee and Rabe-Hesketh).

    A group's influence is the posterior covariance of θ with its marginal log-likelihood. To
    first order that is C times its expected score, where C is the posterior covariance.
    """
    k, n_groups = len(posterior), panel.centers.shape[1]
    scores = panel.centers[:k] * means.between_scores
    for j in range(k):
        scores[j] += np.bincount(panel.groups, panel.deviations[j] * means.signs)
    influence = posterior @ (scores - scores.mean(axis=1, keepdims=True))
    # With few groups the scores leave some directions unseen: never claim more than C does.
    return at_least(posterior, influence @ influence.T * n_groups / max(n_groups - 1, 1))


def absorption_bias(panel: Panel, means: Totals, theta: Floats, quantile: float) -> Floats:
    """About how far θ falls short because the effects of small groups absorb part of the tail.

    If the errors' spread has the slope γ, the true slope at τ gains γ·z, for z = Φ⁻¹(τ). The fit
    gains only γ·Σ s·e² / Σ s·e, where s is a row's score and e its error's normal score. That
    ratio tends to z as the groups grow; with five rows and τ = 0.9 it is about half.
    """
    sizes = np.bincount(panel.groups)[panel.groups]
    rows, k = sizes > 1, len(theta)
    if rows.sum() <= k + 2:
        return np.zeros(k)
    X = (panel.deviations[:k] + panel.centers[:k, panel.groups]).T[rows]
    kept = np.sqrt(1 - 1 / sizes[rows])  # of an error, in its deviation from the group's mean
    errors = (panel.deviations[k] - np.einsum("j,ji->i", theta, panel.deviations[:k]))[rows] / kept
    scores = ndtri((rankdata(errors) - 0.5) / len(errors)) * kept
    signs = (means.signs - np.bincount(panel.groups, means.signs)[panel.groups] / sizes)[rows]
    if (response := np.sum(signs * scores)) <= 0:
        return np.zeros(k)
    shortfall = ndtri(quantile) - np.sum(signs * scores**2) / response

    spreads = np.minimum(np.abs(errors), 2 * np.quantile(np.abs(errors), 0.9)) * np.sqrt(np.pi / 2)
    spreads = (spreads - spreads.mean()) / kept**2
    slope = np.einsum("ij,i->j", X, spreads) / len(errors)  # X is orthonormal
    noise, size = k * spreads.var() / len(errors), slope @ slope
    return shortfall * slope * np.sqrt(1 - noise / size) if size > noise else np.zeros(k)
