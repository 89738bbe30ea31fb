"""What a family must know.

A cell is `size` observations that share a linear predictor η, and its y is their total. A
binomial row is a cell of its trials. `precision` is a family's one extra parameter, the
reciprocal of its dispersion: 1/σ², or the shape. It is 1 for a family that has none. Here η is
always on the scale of the family's own link; `ObservationModel` supplies the others.

A new family needs only the abstract methods, and `normalizers` if it has a precision. The other
derivatives default to differences, which a family overrides to gain speed.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from skmixed.core.messages import warn
from skmixed.core.typing import Floats
from skmixed.families.by_row import ByRow
from skmixed.families.links.link import Link

_STEP = 1e-5  # of central differences, whose relative error is then about 1e-10
LARGEST_LOG_COUNT = 40.0  # past this NumPy cannot draw a Poisson count


class Threshold(NamedTuple):
    """The variable T for which P(Y ≤ y | η) = P(T > η)."""

    mean: Floats
    variance: Floats
    log_density: Callable[[Floats], Floats]  # up to a constant


@dataclass(frozen=True)
class Family(ABC):
    code: int  # what kernels take; it is never saved

    name: ClassVar[str]
    link: ClassVar[Link]
    discrete: ClassVar[bool] = True
    has_trials: ClassVar[bool] = False
    linear: ClassVar[bool] = False  # normal effects then have a normal posterior
    pools: ClassVar[bool] = False  # whether cells add up to one whose size is Σ size·e^η
    precision_name: ClassVar[str] = ""  # in the summary, if there is such a parameter
    scales_with_precision: ClassVar[bool] = False  # whether the values are proportional to it
    largest_precision: ClassVar[float] = np.inf  # past which the likelihood is rounding error
    signed_scale: ClassVar[bool] = False  # see `precision_at`
    overdispersion_remedy: ClassVar[str] = ""  # for a family whose mean fixes its variance

    # The likelihood

    @staticmethod
    @abstractmethod
    def fill_terms(
        precision: ByRow, y: Floats, sizes: Floats, eta: Floats, values: Floats, scores: Floats
    ) -> None:
        """A kernel: the part of each log-likelihood that depends on η, and its derivative."""

    @staticmethod
    @abstractmethod
    def weight(precision: Any, y: Any, size: Any, eta: Any, score: Any) -> Any:
        """Minus the second derivative in η, given the first. For kernels and for arrays."""

    @abstractmethod
    def constants(self, y: Floats, trials: Floats) -> Floats:
        """The part of each row's log-likelihood that no parameter touches."""

    def terms(self, y: Floats, sizes: Floats, eta: Floats, precision: ByRow = 1.0) -> Floats:
        """Values, scores and weights, each in the shape of `eta`."""
        out = self._filled(y, sizes, eta, precision)
        out[2] = self.weight(precision, y, sizes, eta, out[1])
        return out

    def values(self, y: Floats, sizes: Floats, eta: Floats, precision: ByRow = 1.0) -> Floats:
        return self._filled(y, sizes, eta, precision)[0]

    def _filled(self, y: Floats, sizes: Floats, eta: Floats, precision: ByRow) -> Floats:
        out, flat = np.empty((3, eta.size)), [_flat(part, eta.shape) for part in (y, sizes, eta)]
        by_row = _flat(precision, eta.shape) if np.ndim(precision) else float(precision)
        self.fill_terms(by_row, flat[0], flat[1], flat[2], out[0], out[1])
        return out.reshape(3, *eta.shape)

    def weight_slopes(
        self, y: Floats, sizes: Floats, eta: Floats, terms: Floats, precision: ByRow = 1.0
    ) -> Floats:
        """The derivatives of the weights in η, given the `terms` there."""
        return _slope(lambda step: self.terms(y, sizes, eta + step, precision)[2])

    def log_likelihoods(
        self, y: Floats, trials: Floats, eta: Floats, precision: ByRow = 1.0
    ) -> Floats:
        """Of rows, with every constant."""
        rest = self.constants(y, trials) + self.normalizers(y, precision)[0]
        return self.values(y, trials, eta, precision) + rest

    # The precision

    def normalizers(self, y: Floats, precision: Any) -> tuple[Floats, Floats]:
        """The part of each row's log-likelihood that depends on the precision but not on η, and
        its derivative in the log precision."""
        return np.zeros_like(y), np.zeros_like(y)

    def tally(self, y: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """Values and their weights, at best few, whose normalizers add up to those of the rows."""
        if not self.precision_name:
            return np.ones(1), np.array([weights.sum()])
        values, places = np.unique(y, return_inverse=True)
        return values, np.bincount(places, weights).astype(float)

    def precision_slopes(self, y: Floats, trials: Floats, eta: Floats, precision: ByRow) -> Floats:
        """Of rows' whole log-likelihoods, scores and weights, in the log precision."""
        if self.scales_with_precision:
            slopes = self.terms(y, trials, eta, precision)
        else:
            slopes = _slope(lambda step: self.terms(y, trials, eta, precision * np.exp(step)))
        slopes[0] += self.normalizers(y, precision)[1]
        return slopes

    def value_slopes(
        self, y: Floats, sizes: Floats, eta: Floats, terms: Floats, precision: ByRow
    ) -> Floats | None:
        """The derivatives of the values in the log precision, if they are affine in η, the values
        and the scores. Quadrature then needs only the posterior means of those three."""
        return terms[0] if self.scales_with_precision else None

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

    # The response

    def check(self, y: Floats, trials: Floats, trials_col: object) -> None:
        """Refuse values that the family cannot take."""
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

    def distribution(self, y: Floats, trials: Floats, eta: Floats, precision: ByRow) -> Floats:
        """P(Y ≤ y | η). A linear family needs neither this nor the next two."""
        raise NotImplementedError

    def threshold(self, y: Floats, trials: Floats, precision: ByRow) -> Threshold:
        raise NotImplementedError

    def upper_bound(self, eta: Floats, trials: Floats, tail: float, precision: ByRow) -> Floats:
        """A value that Y exceeds with a chance of at most `tail`, given η."""
        raise NotImplementedError


def _slope(function: Callable[[float], Floats]) -> Floats:
    return (function(_STEP) - function(-_STEP)) / (2 * _STEP)


def _flat(values: Any, shape: tuple[int, ...]) -> Floats:
    """Of the one type for which the kernels are compiled."""
    whole = values if np.shape(values) == shape else np.broadcast_to(values, shape)
    return np.require(whole, float, ["C", "W"]).reshape(-1)
