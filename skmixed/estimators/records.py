"""Results that every estimator stores in the same form."""

import hashlib
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from skmixed._saving import saved_as
from skmixed._typing import Floats, Ints

# A variance that may well be zero takes the root: on the log scale its bound would explode.
LINEAR, ROOT, LOG = 1.0, 0.5, 0.0


@saved_as("estimates")
@dataclass(frozen=True)
class Estimates:
    """The rows of the summary: the intercept, the coefficients, then the other parameters."""

    names: list[str]
    values: Floats
    std_errors: Floats
    powers: Floats  # of the scale on which each interval is symmetric: LINEAR, ROOT or LOG
    degrees_of_freedom: float = np.inf

    def wald_bounds(self, coverage: float) -> tuple[Floats, Floats]:
        margin = stdtrit(min(self.degrees_of_freedom, 1e12), 0.5 + coverage / 2) * self.std_errors
        margins, curved = np.array([-margin, margin]), (self.powers != LINEAR) & (self.values > 0)
        relative = np.where(curved, margins / np.where(curved, self.values, 1.0), 0.0)
        with np.errstate(over="ignore"):  # a parameter that is hardly identified has no upper bound
            factor = np.where(
                self.powers == LOG, np.exp(relative), np.maximum(1 + relative / 2, 0) ** 2
            )
        lower, upper = np.where(curved, self.values * factor, self.values + margins)
        return lower, upper


@saved_as("likelihood")
@dataclass(frozen=True)
class Likelihood:
    """A marginal log-likelihood, with what `compare` needs to tell whether two are comparable."""

    value: float
    n_parameters: float
    n_rows: int
    response: tuple[str, str]  # see `identify_response`
    discrete: bool = False
    pairs: str = ""  # for a pairwise likelihood, the fingerprint of its pairs


def fingerprint(values: Floats) -> str:
    """Part of the saved format."""
    return hashlib.sha256((values + 0.0).astype("<f8").data).hexdigest()[:16]


def identify_response(y: Floats, groups: Ints) -> tuple[str, str]:
    """Two fingerprints, either of which shows the same response: of y in its order, and of
    which values share a group, in any order of the rows."""
    sizes = np.bincount(groups)
    if len(sizes) == 1 or sizes.max() == 1:  # the groups then tie the values to nothing
        return fingerprint(y), fingerprint(y)
    hashes = ((y + 0.0).view(np.uint64) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(36)
    return fingerprint(y), fingerprint(np.sort(np.bincount(groups, hashes + 1.0)))
