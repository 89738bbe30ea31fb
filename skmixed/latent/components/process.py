"""What a process in time must know. It is stationary with unit variance, and Markov in a small
state whose first entry is its value, so its cost is linear in the rows."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from skmixed.core.rows import Series
from skmixed.core.typing import Floats, Ints

# Added to each innovation's variance, or nearly equal times would make the precision so large that
# the data were lost in its rounding. Over 100,000 steps it adds 1e-4 of the process's variance.
_JITTER = 1e-9
_UNRELATED = 300.0  # length scales, at which no correlation is left in double precision


class Process(ABC):
    function: ClassVar[str]  # its name in a formula
    n_states: ClassVar[int]
    can_be_the_error: ClassVar[bool] = False  # whether it is rough enough for nugget=FALSE

    @abstractmethod
    def step(self, gaps: Floats) -> tuple[Floats, Floats]:
        """A and V, each (len(gaps), d, d): after a gap, the state is N(A·state, V).

        Gaps are in length scales. The stationary covariance of the state is the identity.
        """

    def steps(self, gaps: Floats, length_scale: float) -> tuple[Floats, Floats]:
        """The same for gaps in units of time, where an infinite one starts a series."""
        transition, innovation = self.step(np.minimum(gaps / length_scale, _UNRELATED))
        transition[np.isinf(gaps)] = 0.0
        return transition, innovation + _JITTER * np.eye(self.n_states)


class Nodes(NamedTuple):
    """The distinct times of each series, in order. Rows at one time share the process."""

    of_row: Ints
    levels: Ints  # the series of each
    times: Floats

    @classmethod
    def of(cls, series: Series) -> "Nodes":
        levels, times = series.levels, series.times
        steps = np.diff(levels.astype(np.int64))
        in_order = ((steps > 0) | ((steps == 0) & (np.diff(times) >= 0))).all()
        order = np.arange(len(times)) if in_order else np.lexsort((times, levels))
        levels, times, opens = levels[order], times[order], np.ones(len(times), dtype=bool)
        opens[1:] = (levels[1:] != levels[:-1]) | (times[1:] != times[:-1])
        of_row = np.empty(len(times), dtype=np.intp)
        of_row[order] = np.cumsum(opens) - 1
        return cls(of_row, levels[opens], times[opens])

    def gaps(self) -> Floats:
        """Since the node before; infinite at the start of a series."""
        gaps = np.full(len(self.times), np.inf)
        np.subtract(
            self.times[1:], self.times[:-1], out=gaps[1:], where=self.levels[1:] == self.levels[:-1]
        )
        return gaps


class Path(NamedTuple):
    """A process over the training rows."""

    process: Process
    nodes: Nodes

    def stretches(self, length_scale: float) -> Ints:
        """For each row, a part of its series over which the process is about one effect."""
        nodes = self.nodes
        opens = np.isinf(nodes.gaps())
        elapsed = nodes.times - nodes.times[opens][np.cumsum(opens) - 1]
        opens[1:] |= np.diff(elapsed // (2 * length_scale)) != 0
        return (np.cumsum(opens) - 1)[nodes.of_row]

    def starting_length(self) -> float:
        """A third of the way from the usual gap to the usual span of a series, on the log scale."""
        gaps = self.nodes.gaps()
        inner = np.isfinite(gaps)
        spans = np.bincount(self.nodes.levels[inner], gaps[inner])
        return float(np.cbrt(np.median(gaps[inner]) ** 2 * np.median(spans[spans > 0])))
