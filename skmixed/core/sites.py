"""Normal factors that stand in for others, in expectation propagation and in Newton's method."""

from typing import NamedTuple

from skmixed.core.typing import Floats, Ints


class Sites(NamedTuple):
    """For each variable f, exp(linear·f − precision·f²/2)."""

    precision: Floats
    linear: Floats

    def of(self, chosen: Ints) -> "Sites":
        return Sites(self.precision[chosen], self.linear[chosen])
