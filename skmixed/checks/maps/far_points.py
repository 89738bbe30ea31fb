"""Points to predict that lie far outside the map."""

import numpy as np

from skmixed.core.messages import listed, warn
from skmixed.core.typing import Column, Floats


def warn_of_far_points(points: Floats, corner: Floats, columns: tuple[Column, ...]) -> None:
    """If most are further from the sites' bounding box than the length of its diagonal.

    The box runs from the origin to `corner`, and that diagonal is the unit.
    """
    outside = np.maximum(np.maximum(-points, points - corner), 0).clip(max=1e100)
    n_far = int(np.sum(np.linalg.norm(outside, axis=1) > 1))
    if 2 * n_far > len(points):
        warn(
            f"{n_far} of {len(points)} point(s) lie far outside the map that was fitted, by more "
            "than its own size, so their predictions owe little or nothing to its sites. Check "
            f"that {listed(columns)} have the same units, projection and order as at fit."
        )
