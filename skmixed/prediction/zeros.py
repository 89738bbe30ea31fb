"""The fitted chance of an extra zero, and what its uncertainty does to a rate."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from skmixed.compiled.linalg import covariance_root, quadratic_forms
from skmixed.core.rows import side_values
from skmixed.core.saving import saved_as
from skmixed.core.typing import Floats
from skmixed.families.links.link import Link

_STEP = 1e-4  # of a difference in η


@saved_as("extra_zeros")
@dataclass(frozen=True)
class ExtraZeros:
    """The side formula's coefficients are N(mean + tilt (θ − E θ), covariance), given θ.

    More extra zeros go with a higher mean of the rest, so errors in the two partly cancel.
    """

    mean: Floats
    tilt: Floats  # (p, k)
    covariance: Floats

    @classmethod
    def of(
        cls, mean: Floats, covariance: Floats, with_theta: Floats, of_theta: Floats
    ) -> "ExtraZeros":
        tilt = with_theta.T @ np.linalg.pinv(of_theta, hermitian=True)
        return cls(mean, tilt, covariance - tilt @ with_theta)

    def logits(self, side: Floats) -> Floats:
        return side_values(side, self.mean)

    def as_error_of_link(self, side: Floats, link: Link, eta: Floats) -> tuple[Floats, Floats]:
        """An error in η that changes the expected rate alike, to first order: what it adds to the
        rows' X, and its variance given θ."""
        upper, lower = (np.log(link.inverse(eta + h) + 1e-300) for h in (_STEP, -_STEP))
        elasticity = np.maximum((upper - lower) / (2 * _STEP), 1e-150)
        shifts = -(expit(self.logits(side)) / elasticity)[:, None] * side[:, 1:]
        return shifts @ self.tilt, np.maximum(quadratic_forms(shifts, self.covariance), 0.0)

    def draw_logits(self, side: Floats, errors: Floats, rng: np.random.Generator) -> Floats:
        """(n, S), one column for each of the `errors` of θ."""
        scores = rng.standard_normal((len(self.mean), errors.shape[1]))
        moves = self.tilt @ errors + covariance_root(self.covariance) @ scores
        return self.logits(side)[:, None] + side[:, 1:] @ moves
