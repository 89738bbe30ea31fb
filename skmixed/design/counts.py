"""Checks of the offset of a GLMM."""

import numpy as np

from skmixed.core.typing import Floats
from skmixed.families.observation import ObservationModel

# An offset this large is almost surely an exposure whose logarithm was not taken.
_LARGEST_OFFSET = 50.0


def check_offset(model: ObservationModel, offset: Floats, name: object) -> None:
    if not model.in_units and len(offset) and (largest := np.abs(offset).max()) > _LARGEST_OFFSET:
        raise ValueError(
            f"The offset {name!r} reaches {largest:g}, but it is added on the link scale. "
            "Pass the logarithm of the exposure."
        )
