"""A range that the sites do not resolve."""

import numpy as np

from skmixed.core.messages import warn
from skmixed.core.typing import Floats

# At this many length scales the correlation is about 0.14, whatever ν is: the range of Lindgren,
# Rue and Lindström (2011). At one length scale it is 0.4 to 0.6, which a survey measures well.
_REACH = 2.0
# Sites within this many length scales, such as two visits to one station, count as one place.
_SAME_PLACE = 0.1


def warn_of_unresolved_range(length_scale: float, on_boundary: bool, distances: Floats) -> None:
    """A row of `distances` runs from one site to its nearest few, in ascending order."""
    elsewhere = np.where(distances > _SAME_PLACE * length_scale, distances, distances[:, -1:])
    spacing = float(np.median(elsewhere.min(axis=1)))
    if on_boundary:
        warn(
            f"The range ended on a boundary, at {length_scale:g}: it is below the "
            "spacing of the sites or far beyond the map, so the data do not identify it. "
            "Try another nu, the other setting of nugget, or a larger radius."
        )
    elif _REACH * length_scale < spacing:
        warn(
            f"The range is below the spacing of the sites: length_scale_ is {length_scale:.3g}, "
            f"and a typical site is {spacing:.3g} from the next. The field then acts as a nugget, "
            "and says next to nothing between the sites. Try the other setting of nugget, which "
            "may reveal a longer range, or a smaller nu."
        )
