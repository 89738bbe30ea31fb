"""What a penalised function of one number must know."""

from abc import ABC, abstractmethod
from typing import ClassVar, Self

from skmixed.core.typing import Floats


class PenalizedCurve(ABC):
    """Its first `n_free` columns are not penalised. The others' coefficients are independent and
    share one variance, which their scale makes the mean variance that they add to a training row.

    A subclass is a frozen dataclass with a `saved_as` tag. Formulas give it `by=`.
    """

    function: ClassVar[str]  # its name in a formula
    spans_constant: ClassVar[bool] = False
    n_free: int

    @classmethod
    @abstractmethod
    def learn(cls, x: Floats, weights: Floats, size: int | None, constant: bool) -> Self:
        """`size` is the formula's k. Without `constant`, the curve averages zero over the rows.

        Raises a ValueError whose text says what is wrong with the term.
        """

    @property
    @abstractmethod
    def width(self) -> int: ...

    @abstractmethod
    def columns(self, x: Floats, what: str) -> list[Floats]:
        """At any x, in training or new. `what` names the term, for messages."""
