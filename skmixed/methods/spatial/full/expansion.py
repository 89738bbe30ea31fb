"""The full log-likelihood with its derivatives, and how the effects are integrated out of it."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, eigh

from skmixed.core.typing import Floats
from skmixed.latent.secants import positive_definite
from skmixed.methods.spatial.effects import Posterior, Prior

# Far from the peak the observed curvature misleads a Newton step. It is kept within these
# multiples of Fisher's information.
_CURVATURE_RATIOS = (0.1, 3.0)


class Expansion(NamedTuple):
    """The log-likelihood and its derivatives. Every part adds up over the blocks."""

    value: float
    score: Floats
    curvature: Floats
    fisher: Floats  # of the Gaussian model of z, for the parameters after θ
    # (those parameters, k, k): minus the derivatives of θ's curvature
    curvature_slopes: Floats
    unsettled: int  # how many batches ran out of sweeps

    def information(self) -> Floats:
        """The curvature, made positive definite: far from the peak it is not.

        The Schur complement of θ's block is clipped to `_CURVATURE_RATIOS` times Fisher's.
        """
        k, information = self.curvature_slopes.shape[1], self.curvature.copy()
        if not np.isfinite(information).all():  # a step that overflowed, which the search shortens
            return information
        information[:k, :k] = positive_definite(information[:k, :k])
        across = information[:k, k:]
        through_theta = across.T @ np.linalg.solve(information[:k, :k], across)
        fisher = positive_definite(self.fisher)
        fisher += np.diag(1e-9 * np.diag(fisher) + 1e-12)
        ratios, directions = eigh(information[k:, k:] - through_theta, fisher)
        directions = fisher @ directions
        information[k:, k:] = (directions * np.clip(ratios, *_CURVATURE_RATIOS)) @ directions.T
        information[k:, k:] += through_theta
        return information


def integrated(given: Expansion, prior: Prior, effects: Posterior, n_field: int) -> Expansion:
    """Without b, from an expansion in (θ, b, the field's parameters, the family's) at b's mean.

    The prior's parameters are appended. The value and the family's score allow for b's spread
    already, through the cavities; the field's `n_field` scores gain it here.
    """
    C, slopes, m = effects.covariance, given.curvature_slopes, len(effects.mean)
    k, kept = slopes.shape[1] - m, effects.kept()
    b, free = slice(k, k + m), np.r_[:k, k + m : len(given.score)]
    precision, spreads = kept @ effects.information, C @ slopes[:, b, b]
    score = np.r_[given.score[free], effects.score(prior.derivatives, precision)]
    score[k : k + n_field] += np.einsum("jaa->j", spreads[:n_field]) / 2
    # Under Laplace's approximation b's mean is not quite the value's peak, so its moves count.
    left = given.score[b] - effects.dual
    pushes = np.array([derivative @ effects.dual for derivative in prior.derivatives])
    score += np.r_[-left @ C @ given.curvature[b, free], pushes @ (kept @ left)]

    # Fisher's information, tr(A ∂K A ∂K)/2. That of the field lacks a term, and is a little high.
    moved = np.array([derivative @ precision for derivative in prior.derivatives])
    across = [kept @ slope @ kept.T for slope in slopes[:, b, b]]
    n = len(slopes)
    change = block_diag(-_half_traces(spreads), _half_traces(moved))
    change[n:, :n] = [[(d * one).sum() / 2 for one in across] for d in prior.derivatives]
    change[:n, n:] = change[n:, :n].T
    fisher = np.pad(given.fisher, (0, len(moved))) + change

    curvature = np.pad(given.curvature[np.ix_(free, free)], (0, len(moved)))
    follows = np.vstack([np.eye(k), -C @ given.curvature[b, :k]])  # (θ, b) as θ moves
    of_dual = kept @ given.curvature[b, :k]
    of_prior = pushes @ of_dual
    curvature[:k] = np.column_stack([follows.T @ given.curvature[: k + m, free], *of_prior])
    curvature[:, :k] = curvature[:k].T.copy()
    curvature[k:, k:] += change
    prior_slopes = [of_dual.T @ (derivative @ of_dual) for derivative in prior.derivatives]
    slopes = np.concatenate([follows.T @ slopes @ follows, prior_slopes])
    value = given.value - effects.log_volume
    return Expansion(value, score, curvature, fisher, slopes, given.unsettled)


def _half_traces(stack: Floats) -> Floats:
    """Of the product of each two matrices."""
    return np.asarray(np.tensordot(stack, stack, ([1, 2], [2, 1])) / 2)
