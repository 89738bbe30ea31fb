"""What a family must know.

`precision` is the reciprocal of its dispersion, such as 1/σ² or a shape, and is 1 for a family that
has none. `extras` are any further parameters that the rows share: Tweedie's power, or thresholds.
Here η is always on the scale of the family's own link; `ObservationModel` supplies the others.

In an `additive` family, `size` observations that share η add up to a cell, whose y is their total.
A binomial row is a cell of its trials.

A new family needs only the abstract methods, and `normalizers` if it has a precision.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias

import numpy as np

from skmixed.core.messages import warn
from skmixed.core.typing import ByRow, Floats
from skmixed.families.links.link import AlternativeLink, Link

LARGEST_LOG_COUNT = 40.0  # past this NumPy cannot draw a Poisson count
_DENSITY_STEP = 1e-3  # of a difference of the distribution function, in standard deviations

RowTerms: TypeAlias = tuple[float, float, float, float, float]  # see `Family.row_terms`


class Threshold(NamedTuple):
    """The variable T for which P(Y ≤ y | η) = P(T > η)."""

    mean: Floats
    variance: Floats
    log_density: Callable[[Floats], Floats]  # up to a constant


@dataclass(frozen=True)
class Family(ABC):
    extras: tuple[float, ...] = ()
    classes: tuple[float, ...] = ()  # the values that y can take, if the data decide those

    name: ClassVar[str]
    link: ClassVar[Link]
    discrete: ClassVar[bool] = True
    positive: ClassVar[bool] = False  # whether y is never zero, so that extra zeros are a hurdle
    ordered: ClassVar[bool] = False  # whether y is a class, and thresholds replace the intercept
    has_trials: ClassVar[bool] = False
    linear: ClassVar[bool] = False  # under its own link, normal effects have a normal posterior
    additive: ClassVar[bool] = True
    pools: ClassVar[bool] = False  # whether cells add up to one whose size is Σ size·e^η
    precision_name: ClassVar[str] = ""  # in the summary, if there is such a parameter
    largest_precision: ClassVar[float] = np.inf  # past which the likelihood is rounding error
    signed_scale: ClassVar[bool] = False  # see `precision_at`
    overdispersion_remedy: ClassVar[str] = ""  # for a family whose mean fixes its variance

    # The likelihood

    @staticmethod
    @abstractmethod
    def row_terms(y: float, size: float, eta: float, first: float, second: float) -> RowTerms:
        """A `row_step`: the part of the log-likelihood that depends on η (the value), its
        derivative (the score), minus its second derivative (the weight), and the value's
        derivatives in the two `row_parameters`."""

    def row_parameters(self, y: Floats, precision: ByRow) -> tuple[ByRow, ByRow]:
        """By default the log precision and the one extra."""
        return np.log(precision), self.extras[0] if self.extras else 0.0

    @property
    def n_row_parameters(self) -> int:
        return bool(self.precision_name) + bool(self.extras)

    def row_function(self) -> Callable[..., RowTerms]:
        return self.row_terms

    def under(self, link: AlternativeLink) -> tuple[Self, AlternativeLink | None]:
        """The family, and the link unless the family applies that itself."""
        return self, link

    @property
    def rate_link(self) -> Link:
        """What takes η to the expected response."""
        return self.link

    @abstractmethod
    def constants(self, y: Floats, trials: Floats) -> Floats:
        """The part of each row's log-likelihood that no parameter touches."""

    def weight_growth(self, eta: Floats, precision: ByRow) -> ByRow | None:
        """The derivative of the log weight in η. None leaves it to differences."""
        return None

    # The precision

    def normalizers(self, y: Floats, precision: Any) -> tuple[Floats, ...]:
        """The part of each row's log-likelihood that depends on the `row_parameters` but not on η,
        and its derivative in each. It is zero at y = 0."""
        return (np.zeros_like(y),) * (1 + self.n_row_parameters)

    def tally(self, y: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """Values and their weights, at best few, whose normalizers add up to those of the rows."""
        if not self.precision_name:
            return np.ones(1), np.array([weights.sum()])
        values, places = np.unique(y, return_inverse=True)
        return values, np.bincount(places, weights).astype(float)

    def precision_at(self, scale: Any) -> tuple[Any, Any]:
        """The precision, and the derivative of its log, at the parameter that a search moves.

        That is log √dispersion, or with `signed_scale` ±√dispersion, which can reach zero.
        """
        return np.exp(np.clip(-2 * scale, -300.0, 300.0)), -2.0

    def scale_at(self, precision: float) -> float:
        return float(-np.log(precision) / 2)

    def starting_precision(self, y: Floats, mean: Floats) -> float:
        """From rows and their fitted means."""
        return 1.0

    def reported(self, dispersion: Any) -> Any:
        """The parameter called `precision_name`."""
        return 1 / dispersion

    # The extras, which a search moves through unbounded parameters

    def given(self, y: Floats, weights: Floats) -> Self:
        """With the `classes` of these rows, and `extras` to start from."""
        return self

    def free_extras(self) -> Floats:
        return np.empty(0)

    def extras_at(self, free: Floats) -> tuple[Floats, Floats]:
        """The extras, and their derivatives, (free, extra)."""
        raise NotImplementedError

    def extra_slopes(self, y: Floats, slopes: Floats) -> dict[int, Floats]:
        """From the derivatives of the extras, those of the `row_parameters` that they move."""
        return {1: slopes}

    # The response

    def check(self, y: Floats, trials: Floats, trials_col: object) -> None:
        """Refuse values that the family cannot take. It never sees the zeros of a hurdle."""
        if self.discrete and (n_negative := int((y < 0).sum())):
            raise ValueError(
                f"y has {n_negative} negative value(s), but this family models counts. Correct "
                "them, or use a Gaussian model."
            )

    def check_training(self, y: Floats, trials: Floats) -> None:
        """Refuse a response from which nothing can be estimated."""
        if self.at_limit(y, trials):
            raise ValueError(
                "y is constant at its limit (no events, or nothing else), so no rate can be "
                "estimated. Check that the right column was passed."
            )
        if not self.discrete and y.min() == y.max():
            raise ValueError(
                f"y is constant (always {y[0]:g}), so there is no variation to model. Check that "
                "the right column was passed."
            )
        if self.discrete and (n_fractions := int((y != np.round(y)).sum())):
            warn(
                f"y has {n_fractions} value(s) that are not whole, but family={self.name!r} models "
                "counts. For rates, pass the counts and name the log exposure in offset_col."
            )

    def at_limit(self, y: Floats, sizes: Floats) -> bool:
        """Whether the best constant η is infinite."""
        return self.discrete and not y.any()

    @abstractmethod
    def deviances(self, y: Floats, trials: Floats, mean: Floats, precision: ByRow) -> Floats:
        """Each row's deviance from its expected response."""

    @abstractmethod
    def empirical_link(self, y: Floats, trials: Floats) -> Floats:
        """The link of the observed rate, kept finite."""

    # New observations

    @abstractmethod
    def draw(
        self, eta: Floats, sizes: Floats, rng: np.random.Generator, precision: ByRow = 1.0
    ) -> Floats:
        """A cell's y for each η."""

    def bounds(self, trials: Floats) -> tuple[ByRow, ByRow]:
        """Of the support."""
        return 0.0, trials if self.has_trials else np.inf

    def distribution(self, y: Floats, trials: Floats, eta: Floats, precision: ByRow) -> Floats:
        """P(Y ≤ y | η)."""
        raise NotImplementedError

    def threshold(self, y: Floats, trials: Floats, precision: ByRow) -> Threshold:
        raise NotImplementedError

    def _threshold_near(
        self, mean: Floats, variance: Floats, y: Floats, trials: Floats, precision: ByRow
    ) -> Threshold:
        """Where the density has no closed form. The moments only place a grid, and may be rough."""
        step = _DENSITY_STEP * np.sqrt(variance)

        def log_density(t: Floats) -> Floats:
            above, below = (self.distribution(y, trials, t + h, precision) for h in (-step, step))
            return np.log(np.maximum(above - below, 1e-300))

        return Threshold(mean, variance, log_density)

    def upper_bound(self, eta: Floats, trials: Floats, tail: ByRow, precision: ByRow) -> Floats:
        """A value that Y exceeds with a chance of at most `tail`, given η. A continuous family is
        also asked for tails above 1/2, and must then give one with at least that chance."""
        raise NotImplementedError
