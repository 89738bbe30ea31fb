"""The colour scale of a map, which has to show its ordinary cells."""

from typing import NamedTuple

import numpy as np

from skmixed.core.typing import Floats

# A cell is wild if it is `_WILD` times as far out as all but `_TAIL` of the cells are: from zero
# for a positive quantity, and otherwise from the median.
_WILD, _TAIL = 5.0, 0.05
# Values are skewed if this share of them would crowd into this lowest part of a linear scale.
_CROWD, _LOWEST_PART = 1 / 3, 0.1
_WIDEST_RATIO = 1e4  # of a log scale's ends: rates further below the top are as good as zero


class Scale(NamedTuple):
    low: float
    high: float
    log: bool = False

    def overflow(self, values: Floats) -> str:
        """The ends that some of the values pass, as matplotlib's colour bars name them."""
        below, above = (values < self.low).any(), (values > self.high).any()
        return "both" if below and above else "min" if below else "max" if above else "neither"


def scale_of(values: Floats, positive: bool, observed: Floats | None = None) -> Scale:
    """Over all but the wild values, and logarithmic if they are `positive` by nature and skewed.

    No value up to the largest one `observed` is wild: that is a true hot spot.
    """
    values = values[np.isfinite(values)]
    if not len(values):
        return Scale(0.0, 1.0)
    if not positive:
        distances = np.abs(values - np.median(values))
        # On the link scale a distance of 1 is ordinary, however flat the rest of the map is.
        ordinary = values[distances <= _WILD * max(np.quantile(distances, 1 - _TAIL), 1.0)]
        return Scale(float(ordinary.min()), float(ordinary.max()))
    small, crowd, large = np.quantile(values, [_TAIL, _CROWD, 1 - _TAIL])
    seen = 0.0 if observed is None else observed[np.isfinite(observed)].max(initial=0.0)
    low, high = float(values.min()), float(values[values <= max(_WILD * large, seen)].max())
    if crowd >= _LOWEST_PART * high:
        return Scale(low, high)
    return Scale(max(low, small / _WILD, high / _WIDEST_RATIO), high, log=True)
