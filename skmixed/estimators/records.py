"""Results that every estimator stores in the same form."""

import hashlib
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from skmixed._saving import saved_as
from skmixed._typing import Flags, Floats


@saved_as("estimates")
@dataclass(frozen=True)
class Estimates:
    """The rows of the summary: the intercept, the coefficients, then the other parameters."""

    names: list[str]
    values: Floats
    std_errors: Floats
    positive: Flags  # their intervals are symmetric on the log scale
    degrees_of_freedom: float = np.inf

    def wald_bounds(self, coverage: float) -> tuple[Floats, Floats]:
        margin = stdtrit(min(self.degrees_of_freedom, 1e12), 0.5 + coverage / 2) * self.std_errors
        logged = self.positive & (self.values > 0)
        with np.errstate(over="ignore"):  # a variance near zero has no useful upper bound
            factor = np.exp(np.where(logged, margin, 0.0) / np.where(logged, self.values, 1.0))
        return (
            np.where(logged, self.values / factor, self.values - margin),
            np.where(logged, self.values * factor, self.values + margin),
        )


@saved_as("likelihood")
@dataclass(frozen=True)
class Likelihood:
    """A marginal log-likelihood, with what `compare` needs to tell whether two are comparable."""

    value: float
    n_parameters: float
    n_rows: int
    response: str  # see `fingerprint`
    discrete: bool = False
    pairs: str = ""  # for a pairwise likelihood, the fingerprint of its pairs


def fingerprint(values: Floats) -> str:
    """The same for the same numbers in any order. Part of the saved format."""
    return hashlib.sha256((np.sort(values) + 0.0).astype("<f8").data).hexdigest()[:16]
