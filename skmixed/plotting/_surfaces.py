"""Points to predict as the cells of a picture, so that a grid is drawn without gaps."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from skmixed.core.typing import Floats, Ints

_PIXELS = 500


class Surface(NamedTuple):
    x: Floats  # the centres of the cells
    y: Floats
    rows: Ints  # (len(y), len(x)) the point that each cell shows, or -1


def surface_of(coords: Floats) -> Surface | None:
    """None unless the points lie on a grid, which may have holes, and be turned or bent."""
    if len(np.unique(coords, axis=0)) < max(len(coords), 4) or not np.ptp(coords, axis=0).all():
        return None
    for ticks_of in (_even_ticks, _own_ticks):
        (x, columns), (y, lines) = ticks_of(coords[:, 0]), ticks_of(coords[:, 1])
        most_cells = len(coords) * (20 if ticks_of is _even_ticks else 1.5)
        if 0 < len(x) * len(y) <= most_cells:
            rows = np.full((len(y), len(x)), -1)
            rows[lines, columns] = np.arange(len(coords))
            return Surface(x, y, rows)
    return _resampled(coords)


def _own_ticks(values: Floats) -> tuple[Floats, Ints]:
    ticks, places = np.unique(values, return_inverse=True)
    return ticks, places


def _even_ticks(values: Floats) -> tuple[Floats, Ints]:
    """No ticks unless the values are multiples of one step, up to rounding."""
    gaps, span = np.diff(np.unique(values)), np.ptp(values)
    n_steps = round(span / np.median(gaps[gaps > span / (100 * len(values))]))
    places = (values - values.min()) / span * n_steps
    even = np.abs(places - np.round(places)).max() < 0.1
    return np.linspace(values.min(), values.max(), even * (n_steps + 1)), places.round().astype(int)


def _resampled(coords: Floats) -> Surface | None:
    """Each pixel shows its nearest point, if the points are as evenly spaced as a grid's."""
    tree = KDTree(coords)
    nearest, fourth = tree.query(coords, k=[2, 5])[0].T
    if len(coords) < 100 or np.quantile(nearest, 0.1) < 0.7 * np.median(nearest):
        return None
    reach = 0.8 * np.median(fourth)
    x, y = np.linspace(coords.min(axis=0) - reach, coords.max(axis=0) + reach, _PIXELS).T
    _, rows = tree.query(np.stack(np.meshgrid(x, y), axis=-1), distance_upper_bound=reach)
    return Surface(x, y, np.where(rows < len(coords), rows, -1))
