"""Cross-validation splitters for longitudinal and spatial data."""

from collections.abc import Iterator, Sequence
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from sklearn.model_selection import BaseCrossValidator

from skmixed.checks.maps.axis_order import check_axis_order
from skmixed.core.arguments import check_integer, check_option, generator
from skmixed.core.saving import public
from skmixed.core.typing import Column, Floats, Ints, Seed
from skmixed.design.labels import read_groups
from skmixed.design.numbers import missing_error, read_numbers
from skmixed.design.roles import column_list
from skmixed.design.table import Table, read_table, read_vector
from skmixed.methods.spatial.sites import METRICS, embed

__all__ = ["GroupForecastSplit", "SpatialBlockKFold"]


class _FoldsOfUnits(BaseCrossValidator):
    """Deals whole units, groups or blocks, into folds."""

    n_splits: int
    random_state: Seed

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """The number of folds."""
        return self.n_splits

    def _deal(self, units: Ints, what: str) -> Iterator[tuple[Ints, Ints]]:
        """Rows whose unit is −1 are never tested."""
        present = np.unique(units[units >= 0])
        if len(present) < self.n_splits:
            raise ValueError(
                f"n_splits={self.n_splits} needs as many {what}, and there are {len(present)}. "
                "Lower n_splits."
            )
        for members in np.array_split(
            generator(self.random_state).permutation(present), self.n_splits
        ):
            tested = np.isin(units, members)
            yield np.flatnonzero(~tested), np.flatnonzero(tested)


@public
class GroupForecastSplit(_FoldsOfUnits):
    """Hides the last visits of some of the groups, and trains on everything else.

    It tests forecasts for known subjects, where `GroupKFold` tests new ones. Each group is
    tested in one fold, and always keeps its first visit in training.

    Parameters
    ----------
    n_splits : int, default=10
        The number of folds.
    horizon : int, default=1
        How many last rows of a group to hide. Rows at the same time as one of those are hidden
        too, so that no time is on both sides.
    time_col : label or position, optional
        The column of X, numbers, dates or ordered categories, that orders a group's rows. By
        default they are in order already.
    random_state : int, RandomState or Generator, default=0
        Deals the groups into folds.
    """

    __metadata_request__split: ClassVar = {"groups": True}

    def __init__(
        self,
        n_splits: int = 10,
        *,
        horizon: int = 1,
        time_col: Column | None = None,
        random_state: Seed = 0,
    ) -> None:
        check_integer("n_splits", n_splits, 2)
        check_integer("horizon", horizon, 1)
        self.n_splits, self.horizon = n_splits, horizon
        self.time_col, self.random_state = time_col, random_state

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[tuple[Ints, Ints]]:
        """The positions of the training rows and of the test rows, for each fold."""
        if groups is None:
            raise ValueError("GroupForecastSplit needs groups=, the subject of each row.")
        table = read_table(X)
        codes, _ = read_groups(read_vector(groups, "groups", table.n_rows), "groups")
        times = self._ranked_times(table)
        order, sizes = np.lexsort((times, codes)), np.bincount(codes)
        ends = np.cumsum(sizes)
        first = times[order[ends - sizes]]
        cut = times[order[ends - np.minimum(sizes, self.horizon)]]
        hidden = (times >= cut[codes]) & (times > first[codes])
        return self._deal(np.where(hidden, codes, -1), "groups with rows at two or more times")

    def _ranked_times(self, table: Table) -> Ints:
        """Not as floats, which would tie times in nanoseconds."""
        if self.time_col is None:
            return np.arange(table.n_rows)
        position = table.locate(self.time_col, "time_col")
        column, what = table.columns[position], table.describe(position)
        kind = pd.api.types.infer_dtype(column)
        if not (kind.startswith(("date", "time", "period")) or getattr(column.dtype, "ordered", 0)):
            numbers = read_numbers(column, what)
            column = column if kind == "integer" else numbers
        ranks = pd.factorize(column, sort=True)[0]
        if n_missing := int((ranks < 0).sum()):
            raise missing_error(what, n_missing)
        return ranks


@public
class SpatialBlockKFold(_FoldsOfUnits):
    """Holds out whole blocks of the map, so that test sites are not next to training ones.

    The blocks come from cutting the map again and again across its longer side, and hold about
    equally many sites. Rows at one place stay together.

    Parameters
    ----------
    n_splits : int, default=5
        The number of folds.
    coord_cols : list of labels or positions, default=(0, 1)
        The columns of X that hold the coordinates.
    n_blocks : int, optional
        By default four for each fold. Fewer blocks test prediction at longer distances.
    metric : {"euclidean", "lonlat"}, default="euclidean"
        As in `SpatialGLMM_APEM`.
    random_state : int, RandomState or Generator, default=0
        Deals the blocks into folds.
    """

    def __init__(
        self,
        n_splits: int = 5,
        *,
        coord_cols: Sequence[Column] = (0, 1),
        n_blocks: int | None = None,
        metric: str = "euclidean",
        random_state: Seed = 0,
    ) -> None:
        check_integer("n_splits", n_splits, 2)
        check_integer("the number of coord_cols", len(column_list(coord_cols)), 1)
        check_option("metric", metric, METRICS)
        if n_blocks is not None:
            check_integer("n_blocks", n_blocks, n_splits)
        self.n_splits, self.coord_cols, self.n_blocks = n_splits, coord_cols, n_blocks
        self.metric, self.random_state = metric, random_state

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[tuple[Ints, Ints]]:
        """The positions of the training rows and of the test rows, for each fold."""
        table = read_table(X)
        positions = [table.locate(column, "coord_cols") for column in column_list(self.coord_cols)]
        coords = np.column_stack(
            [read_numbers(table.columns[p], table.describe(p)) for p in positions]
        )
        check_axis_order([table.name(position) for position in positions], self.metric)
        points, sites = np.unique(embed(coords, self.metric), axis=0, return_inverse=True)
        n_blocks = min(self.n_blocks or 4 * self.n_splits, len(points))
        blocks = np.empty(len(points), dtype=np.intp)
        for number, members in enumerate(_cut(points, np.arange(len(points)), n_blocks)):
            blocks[members] = number
        return self._deal(blocks[sites.ravel()], "distinct sites")


def _cut(points: Floats, members: Ints, n_blocks: int) -> Iterator[Ints]:
    if n_blocks <= 1:
        yield members
        return
    longer = np.argmax(np.ptp(points[members], axis=0))
    members, half = members[np.argsort(points[members, longer], kind="stable")], n_blocks // 2
    middle = len(members) * half // n_blocks
    yield from _cut(points, members[:middle], half)
    yield from _cut(points, members[middle:], n_blocks - half)
