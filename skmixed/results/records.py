"""The result of a fit, which has the same form for every estimator."""

import hashlib
import threading
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Generic, TypeVar

import numpy as np
from scipy.special import stdtrit

from skmixed.core.messages import Warned, recording
from skmixed.core.saving import UNSAVED, saved_as
from skmixed.core.typing import Floats, Ints
from skmixed.design.records import Schema
from skmixed.prediction.predictive import Predictive

Result = TypeVar("Result", covariant=True)

# A variance that may well be zero takes the root: on the log scale its bound would explode.
LINEAR, ROOT, LOG = 1.0, 0.5, 0.0
# In place of a power: the interval lies between quantiles of the posterior draws.
POSTERIOR = -1.0
# The `method` of a fit whose draws come from no chain.
VARIATIONAL = "variational approximation"


@saved_as("penalized_term")
@dataclass(frozen=True)
class PenalizedTerm:
    """A smooth's curve, with the test that it is zero; or the ridge, which has no test."""

    name: str
    edf: float  # effective degrees of freedom
    num_df: int = 0
    den_df: float = np.nan
    F: float = np.nan
    p_value: float = np.nan


@saved_as("estimates")
@dataclass(frozen=True)
class Estimates:
    """The rows of the summary: the intercept, the coefficients, then the other parameters."""

    names: list[str]
    values: Floats
    std_errors: Floats
    # Of the scale on which each interval is symmetric: LINEAR, ROOT, LOG or POSTERIOR.
    powers: Floats
    degrees_of_freedom: float | Floats = np.inf  # for all rows, or for each
    covariance_errors: Floats | None = None  # for `anova`; see `satterthwaite`
    penalized: tuple[PenalizedTerm, ...] = ()
    # Of an ordinal model: the covariance of θ and the thresholds, as its family holds them.
    with_thresholds: Floats | None = None
    least_freedom: float = 0.0  # a floor on the degrees of freedom from `covariance_errors`

    def wald_bounds(self, coverage: float) -> tuple[Floats, Floats]:
        margin = (
            stdtrit(np.minimum(self.degrees_of_freedom, 1e12), 0.5 + coverage / 2) * self.std_errors
        )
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
    # Under REML, numbers that identify the fixed effects, on which its value depends.
    restricted: tuple[float, ...] = ()
    # How the effects were integrated out: "laplace", or more closely by "quadrature", expectation
    # "propagation" or importance "sampling". Empty if the value is exact, or pairwise.
    integrator: str = ""
    # Of a closer integral: `value` less Laplace's approximation of it. NaN if that is not known.
    laplace_gap: float = np.nan
    error: float = 0.0  # the standard error of `value`, where an iterative solver estimated it

    def criteria(self) -> dict[str, float]:
        deviance = -2 * self.value
        return {
            "log_likelihood_": self.value,
            "aic_": deviance + 2 * self.n_parameters,
            "bic_": deviance + np.log(self.n_rows) * self.n_parameters,
        }


@saved_as("caution")
@dataclass(frozen=True)
class Caution:
    """Something that is wrong with a fit. `report` and `compare` repeat it."""

    message: str
    # If it spoils only intervals and draws, `fit` is silent and whoever asks for those is warned.
    of_intervals: bool = False
    # If it casts doubt on the likelihood, `compare` warns of it. It only lists the others.
    of_criteria: bool = False


@saved_as("variance_parts")
@dataclass(frozen=True)
class VarianceParts:
    """Over the training rows, on the link scale."""

    fixed: float
    random: float
    residual: float


@saved_as("sketch")
@dataclass(frozen=True)
class Sketch:
    """What tells whether some columns of one model lie in the span of another's. The arrays have
    an entry for each of a few sums of training rows."""

    member: Floats  # an arbitrary combination of the columns
    normal: Floats | None  # an arbitrary unit vector at right angles to them; None if too many
    offset: Floats
    setting: str  # the fingerprint of what else must be the same, such as the groups


@saved_as("fit")
@dataclass(frozen=True)
class Fit:
    """What an estimator's `_fit` returns, and `MixedModel.fit` publishes."""

    schema: Schema
    predictive: Predictive
    estimates: Estimates
    likelihood: Likelihood | None = None
    # The public attributes, such as "icc_", that do not follow from the fields above.
    attributes: dict[str, Any] = field(default_factory=dict, metadata=UNSAVED)
    method: str = ""  # how it was fitted, in a few words for `report`
    # Standard errors or criteria that cost more than the fit wait: this gives the whole result.
    rest: "Deferred[Fit] | None" = field(default=None, metadata=UNSAVED)
    # `MixedModel` fills these in: the rows, counting weights; all that `fit` warned of; and the
    # check of the predictions, which waits as it costs more than a small fit.
    n_rows: float = 0
    cautions: tuple[Caution, ...] = ()
    check: "Deferred[tuple[Caution, ...]] | None" = field(default=None, metadata=UNSAVED)
    # Also from `MixedModel`, for `variance_explained` and `likelihood_ratio_test`. They wait until
    # they are needed or saved. A model of an earlier release has neither.
    variance_parts: "VarianceParts | Deferred[VarianceParts] | None" = None
    sketches: "tuple[Sketch, ...] | Deferred[tuple[Sketch, ...]]" = ()
    has_zeros: bool = False  # in y; for `compare`

    def whole(self) -> "Fit":
        """With its standard errors and its criteria."""
        if self.rest is None:
            return self
        added = ("n_rows", "cautions", "check", "variance_parts", "sketches", "has_zeros")
        whole = replace(self.rest(), **{name: getattr(self, name) for name in added})
        return whole.cautioned(self.rest.warned)

    def settled(self) -> "Fit":
        """With nothing left to compute, as it is saved."""
        parts, sketches = computed(self.variance_parts), computed(self.sketches)
        return replace(self.whole().checked(), variance_parts=parts, sketches=sketches)

    def with_errors(self) -> "Fit":
        """With its standard errors, but perhaps not its criteria."""
        return self.whole() if self.rest is not None and self.rest.holds_errors else self

    def checked(self) -> "Fit":
        """With the cautions about its intervals, and those of whatever else has been computed."""
        found = () if self.check is None else self.check()
        checked = replace(self, cautions=self.cautions + found, check=None)
        return checked if self.rest is None else checked.cautioned(self.rest.warned)

    def cautioned(self, warned: Warned) -> "Fit":
        """With a caution for each recorded warning."""
        new = [Caution(message, of_criteria=doubts) for message, doubts in warned.items()]
        return replace(self, cautions=tuple(dict.fromkeys((*self.cautions, *new))))


class Deferred(Generic[Result]):
    """A result that is computed on first use, once, whatever the number of threads."""

    _result: Result

    def __init__(self, compute: Callable[[], Result], holds_errors: bool = True) -> None:
        self.holds_errors = holds_errors  # of a fit's `rest`: if not, it adds only the criteria
        self.warned = Warned()  # by the computation
        self._compute: Callable[[], Result] | None = compute
        self._lock = threading.Lock()

    def __call__(self) -> Result:
        with self._lock:
            if self._compute is not None:
                with recording() as self.warned:
                    self._result = self._compute()
                self._compute = None  # which frees the training rows
            return self._result


def computed(value: Result | Deferred[Result]) -> Result:
    return value() if isinstance(value, Deferred) else value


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
