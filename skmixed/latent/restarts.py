"""The highest of a likelihood's maxima.

A variance has two when the levels that say much agree, and a few that say little lie far out: one
maximum takes those for errors, and the other for effects. The levels' own estimates show this
cheaply, so only such data pay for further searches.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from skmixed.core.typing import Floats, Ints
from skmixed.latent.covariances import Covariances
from skmixed.latent.solver.system import Loadings

Peak = TypeVar("Peak")
# A maximum at a far larger variance costs each well-informed level over a unit of deviance, which
# the outlying ones must repay. Searching from this much, for each, leaves a wide margin.
_SUSPECT_EXCESS = 0.5
_NEAR_ZERO = 0.1  # of the best level's error variance; quadrature could not leave zero itself
_LEAST_GAIN = 1e-4  # of the log-likelihood; with less it is the same maximum
_MOST_ROUNDS = 3


class Evidence(NamedTuple):
    """Of each level's first effect, with the rest of the fit held: its weight, and its score at
    zero. Their ratio is the level's own estimate, with a variance of 1/weight."""

    weights: Floats
    scores: Floats

    @classmethod
    def of(
        cls, levels: Ints, z: Floats, own: Floats, scores: Floats, weights: Floats
    ) -> "Evidence":
        """`own` is what the term adds to each row's η."""
        levels, weighted = levels.astype(np.intp, copy=False), weights * z
        totals = np.bincount(levels, weighted * z)
        seen = totals > 1e-12 * totals.max()
        return cls(totals[seen], np.bincount(levels, z * scores + weighted * own)[seen])

    def rival_variances(self) -> tuple[float, float] | None:
        """A small and a large one to start from, if the poorly informed levels spread far more
        than the variance of the well-informed ones allows."""
        weights = self.weights
        if len(weights) < 2:
            return None
        estimates = self.scores / weights - self.scores.sum() / weights.sum()
        low = max(weights**2 @ (estimates**2 - 1 / weights) / (weights @ weights), 0.0)
        precisions = 1 / (low + 1 / weights)
        n_informed = weights.sum() ** 2 / (weights @ weights)
        if precisions @ estimates**2 - len(weights) < _SUSPECT_EXCESS * n_informed:
            return None
        # `low` itself may be inflated, where the outliers have pulled the coefficients.
        return float(_NEAR_ZERO / weights.max()), float(np.mean(estimates**2))


def solved_evidence(
    loadings: Loadings, covariances: Covariances, u: Floats, scores: Floats, weights: Floats
) -> list[Evidence]:
    """For each term, from the rows' scores and weights at the modes u."""
    layout, found = loadings.layout, []
    for start, end in zip(covariances.term_ends, covariances.term_ends[1:], strict=False):
        own = np.einsum("ai,ai->i", loadings.matrix[start:end], u.take(layout.places[start:end]))
        found.append(Evidence.of(layout.places[start], layout.Z[start], own, scores, weights))
    return found


def _other_starts(
    covariances: Covariances, entries: Floats, evidence: Sequence[Evidence]
) -> Iterator[Floats]:
    """Σ with each doubtful term's effects all small, all large, and each large in turn."""
    for term, own in enumerate(evidence):
        if (rivals := own.rival_variances()) is None:
            continue
        block = slice(*covariances.term_ends[term : term + 2])
        q = block.stop - block.start
        for large in np.unique(np.vstack([np.zeros(q), np.ones(q), np.eye(q)]), axis=0):
            matrix = covariances.matrix(entries)
            matrix[block, block] = np.diag(np.where(large, rivals[1], rivals[0]))
            yield covariances.entries(matrix)


def highest_peak(
    peak: Peak,
    covariances: Covariances,
    climb: Callable[[Floats], Peak],
    describe: Callable[[Peak], tuple[float, Floats, Sequence[Evidence]]],
) -> Peak:
    """`climb` searches from some entries of Σ. `describe` gives a peak's value, its entries, and
    the evidence for each term."""
    value, entries, evidence = describe(peak)
    for _ in range(_MOST_ROUNDS):
        before = peak
        for start in list(_other_starts(covariances, entries, evidence)):
            try:
                with np.errstate(all="ignore"):
                    found = describe(rival := climb(start))
            except np.linalg.LinAlgError:  # a start that is far off need not be computable
                continue
            if found[0] > value + _LEAST_GAIN:
                peak, (value, entries, evidence) = rival, found
        if peak is before or len(evidence) == 1:  # one term's change can unsettle another
            break
    return peak
