"""From coordinates to distinct sites in a unit frame, and the search for their neighbours."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from skmixed.core.saving import saved_as
from skmixed.core.typing import Floats, Ints

_EARTH_RADIUS_KM = 6371.0088
METRICS = ("euclidean", "lonlat")
# Points are one site if they are within this share both of the map's width and of the spacing
# that they would have along a line: far below any true spacing.
_SHARE_OF_WIDTH, _SHARE_OF_SPACING = 1e-6, 1e-3
_WIDTH_IN_REACHES = 100  # a map counts as no wider than this, however remote a few sites are
_ROUNDING = 64 * np.finfo(float).eps  # a generous relative error of computed coordinates
_SITES_SAMPLED = 2000  # for quantiles of the distances to neighbours


def embed(coords: Floats, metric: str) -> Floats:
    """Points whose straight-line distances are the metric's. Chords keep Matérn valid."""
    if metric == "euclidean":
        return coords
    if coords.shape[1] != 2:
        raise ValueError("metric='lonlat' needs two coord_cols: longitude, then latitude.")
    for name, limit, values in (("latitude", 90, coords[:, 1]), ("longitude", 360, coords[:, 0])):
        if n_beyond := int((np.abs(values) > limit).sum()):
            raise ValueError(
                f"coord_cols has {n_beyond} {name}(s) beyond ±{limit}. Give longitude, then "
                "latitude, in degrees; for projected coordinates use metric='euclidean'."
            )
    longitude, latitude = np.radians(coords).T
    ring = np.cos(latitude)
    return _EARTH_RADIUS_KM * np.column_stack(
        [ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)]
    )


@saved_as("frame_of_sites")
@dataclass(frozen=True)
class Frame:
    """Maps coordinates to points whose extent is about 1."""

    metric: str
    origin: Floats
    unit: float
    tolerance: float  # points nearer than this are one site

    def points(self, coords: Floats) -> Floats:
        return (embed(coords, self.metric) - self.origin) / self.unit

    def coords(self, points: Floats) -> Floats:
        """The inverse. Longitudes run on across the date line, so that a map stays in one piece."""
        places = points * self.unit + self.origin
        if self.metric == "euclidean":
            return places
        around = places[:, 0] + 1j * places[:, 1]
        middle = np.angle(around.sum())
        longitude = middle + np.angle(around * np.exp(-1j * middle))
        return np.degrees(np.column_stack([longitude, np.arctan2(places[:, 2], np.abs(around))]))


def _distinct(points: Floats, cell: float = 0.0) -> tuple[Floats, Ints]:
    """Given the side of a `cell`, the first point in each cell of a grid stands for them all."""
    keys = np.floor(points / cell) if cell else points
    order = np.lexsort(keys.T)
    opens = np.r_[True, (np.diff(keys[order], axis=0) != 0).any(axis=1)]
    codes = np.empty(len(points), dtype=np.intp)
    codes[order] = np.cumsum(opens) - 1
    return points[order[opens]], codes


def merge_points(points: Floats, tolerance: float) -> tuple[Floats, Ints]:
    """The distinct sites, in an order that the rows' order does not touch, and each row's."""
    # With one point a cell, each has few others within the tolerance, however many nearly coincide.
    points, codes = _distinct(points, tolerance / 2)
    close = KDTree(points, balanced_tree=False).query_pairs(tolerance, output_type="ndarray")
    if not len(close):
        return points, codes
    links = coo_array((np.ones(len(close)), close.T), shape=(len(points), len(points)))
    _, first, site = np.unique(connected_components(links, directed=False)[1], True, True)
    return points[first], site[codes]


class Neighbours:
    """A search that breaks the ties of a grid alike in any units.

    Each site gets a fixed jitter, larger than rounding errors and smaller than any true distance.
    """

    def __init__(self, points: Floats, tolerance: float) -> None:
        jitter = np.random.RandomState(0).random_sample(points.shape) - 0.5  # a frozen stream
        self.tree, self.tolerance = KDTree(points + tolerance * jitter), tolerance

    def nearest(self, points: Floats, ranks: Any) -> Ints:
        """Shaped (len(points), len(ranks)); rank 1 is the nearest."""
        return self.tree.query(points, k=list(ranks))[1]

    def of_sites(self, rows: slice, ranks: Any) -> Ints:
        """The same for sites, which do not count as their own neighbours."""
        return self.nearest(self.tree.data[rows], [rank + 1 for rank in ranks])

    def gaps(self, count: int) -> Floats:
        """A row for each of an even sample of sites: the distances to its `count` nearest."""
        sample = self.tree.data[:: 1 + self.tree.n // _SITES_SAMPLED]
        return self.tree.query(sample, k=list(range(2, min(count + 1, self.tree.n) + 1)))[0]


def _typical_reach(points: Floats) -> float:
    """Within which a typical point finds a quarter of the others; a remote few do not count."""
    sample = points[:: len(points) // 200 + 1]
    rank = min(max(len(sample) // 4, 10), len(sample) - 1)
    return float(np.median(np.partition(cdist(sample, sample), rank)[:, rank]))


def find_sites(coords: Floats, metric: str) -> tuple[Frame, Floats, Ints]:
    """The frame, the sites, and each row's site. Sites near in the list are near on the map."""
    points = embed(coords, metric)
    origin = points.min(axis=0)
    rounding = _ROUNDING * np.abs(points).max()
    extent = float(np.linalg.norm(points.max(axis=0) - origin))
    unit = extent if extent > rounding else 1.0
    points, codes = _distinct((points - origin) / unit)
    width = min(1.0, _WIDTH_IN_REACHES * _typical_reach(points))
    share = min(_SHARE_OF_WIDTH, _SHARE_OF_SPACING / len(points))
    tolerance = max(width * share, rounding / unit / 16)
    points, merged = merge_points(points, tolerance)
    order = Neighbours(points, tolerance).tree.indices
    return Frame(metric, origin, unit, tolerance), points[order], np.argsort(order)[merged[codes]]
