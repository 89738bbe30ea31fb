"""What a link must know. It takes η to the rate, the expected response of one observation."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from skmixed.core.rules import trapezoid
from skmixed.core.typing import Floats

# Of the trapezoid rule for `moments`, in standard deviations: its reach, its largest step, and the
# most steps on each side. The step also stays under half a unit of η, within which a link turns.
_REACH, _LARGEST_STEP, _MOST_STEPS = 8.0, 0.5, 400


class Link(ABC):
    name: ClassVar[str]
    # Effects of variance v flatten the pooled slopes by √(1 + flattening·v) (Zeger et al.).
    flattening: ClassVar[float] = 0.0
    multiplicative: ClassVar[bool] = False  # whether the rate at a + b is that at a times that at b

    @abstractmethod
    def inverse(self, eta: Floats) -> Floats: ...

    def forward(self, rate: Floats) -> Floats:
        """η. Only the own link of a continuous family needs it."""
        raise NotImplementedError

    @abstractmethod
    def constant(self, y: Floats, sizes: Floats, offset: Floats) -> float:
        """About the η that, added to the offsets, gives the total of y."""

    def moments(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """The mean and standard deviation of the rate, where η is N(mean, variance)."""
        std, center = np.sqrt(variance), self.inverse(mean)
        step = _LARGEST_STEP / max(float(np.max(std, initial=0.0)), 1.0)
        nodes, weights = trapezoid(_REACH, 2 * min(int(_REACH / step), _MOST_STEPS) + 1)
        sums = np.zeros((2, *mean.shape))
        for node, weight in zip(nodes, weights, strict=True):
            difference = self.inverse(mean + node * std) - center
            sums += weight * difference, weight * difference**2
        return center + sums[0], np.sqrt(np.maximum(sums[1] - sums[0] ** 2, 0.0))


class AlternativeLink(Link):
    """One that stands in for a family's own. It says what ζ, under that own link, gives the same
    rate as η does under this one. The family then needs no code for it."""

    replaces: ClassVar[Link]
    # Whether η is the mean of a positive y, in its units. A family with zeros cannot take that: a
    # zero would pull η to the edge of its range.
    in_units: ClassVar[bool] = False

    @staticmethod
    @abstractmethod
    def own(eta: float) -> tuple[float, float, float]:
        """A `row_step`: ζ and its first two derivatives in η."""

    @abstractmethod
    def to_own(self, eta: Floats) -> Floats: ...

    @abstractmethod
    def from_own(self, zeta: Floats) -> Floats: ...

    def constant(self, y: Floats, sizes: Floats, offset: Floats) -> float:
        level = self.replaces.constant(y, sizes, np.zeros(1))
        return float(self.from_own(np.array(level)) - offset.mean())
