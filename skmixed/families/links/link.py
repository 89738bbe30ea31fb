"""What a link must know. It takes η to the rate, the expected response of one observation."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from skmixed.core.rules import trapezoid
from skmixed.core.typing import Floats

# Of the trapezoid rule for `moments`, in standard deviations: its reach and its largest step. The
# step is halved until it is under half a unit of η, within which a link turns.
_REACH, _LARGEST_STEP, _MOST_HALVINGS = 8.0, 0.5, 5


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
        mean, std = np.broadcast_arrays(mean, np.sqrt(variance))
        center, sums = self.inverse(mean), np.zeros((2, *mean.shape))
        # Each row's own spread picks its rule, so that the other rows do not change its result.
        halvings = np.fmin(np.ceil(np.log2(np.maximum(std, 1.0))), _MOST_HALVINGS)
        for count in np.unique(halvings):
            rows, n_steps = halvings == count, int(2**count * _REACH / _LARGEST_STEP)
            means, stds, centers = mean[rows], std[rows], center[rows]
            own = np.zeros((2, len(means)))
            for node, weight in zip(*trapezoid(_REACH, 2 * n_steps + 1), strict=True):
                difference = self.inverse(means + node * stds) - centers
                own += weight * difference, weight * difference**2
            sums[:, rows] = own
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
