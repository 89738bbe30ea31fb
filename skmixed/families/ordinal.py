"""Ordered classes, with P(Y ≤ class j) = F(threshold j − η), where F is the link's inverse.

η keeps its intercept, so the thresholds are held to a mean of zero, and a search moves the logs of
their gaps. What the user sees is each threshold less the intercept.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import numpy as np
from scipy.special import logit

from skmixed.compiled import simd
from skmixed.compiled.decorators import row_step
from skmixed.core.typing import ByRow, Floats, Ints
from skmixed.families.family import Family, RowTerms, Threshold
from skmixed.families.links.link import AlternativeLink, Link
from skmixed.families.links.logit import LOGIT, softplus_and_chances

MOST_CLASSES = 101  # as on a scale from 0 to 100
_NO_EDGE = 1e4  # stands for the infinite threshold beyond the first class and the last
_LEAST_GAP = 1e-12  # between a class's edges as logits, which a link's own limits can close

Own = tuple[float, float, float]  # see `AlternativeLink.own`


@row_step
def _between(lower: Own, upper: Own) -> RowTerms:
    """For edges with the logits a > b, the chance is σ(a)·σ(−b)·(1 − e^(b − a))."""
    of_upper, above, below_upper = softplus_and_chances(-upper[0])
    of_lower, below, above_lower = softplus_and_chances(lower[0])
    ratio = simd.exp(-max(upper[0] - lower[0], _LEAST_GAP))
    pull, apart = ratio / (1.0 - ratio), upper[1] - lower[1]
    score = below * lower[1] - above * upper[1] - pull * apart
    weight = above * below_upper * upper[1] ** 2 + below * above_lower * lower[1] ** 2
    weight += pull * (1.0 + pull) * apart**2 + (below + pull) * lower[2] - (above + pull) * upper[2]
    value = simd.log(1.0 - ratio) - of_upper - of_lower
    return value, score, weight, -(below + pull) * lower[1], (above + pull) * upper[1]


@cache
def _row_function(own: Callable[[float], Own]) -> Callable[..., RowTerms]:
    @row_step
    def row_terms(y: float, size: float, eta: float, first: float, second: float) -> RowTerms:
        return _between(own(first - eta), own(second - eta))

    return row_terms


@dataclass(frozen=True)
class ExpectedClass(Link):
    """The mean of y, from the chance of passing each threshold."""

    edge_link: Link
    thresholds: tuple[float, ...]
    classes: tuple[float, ...]

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.edge_link.name

    def inverse(self, eta: Floats) -> Floats:
        mean = np.full(np.shape(eta), self.classes[-1])
        for threshold, gap in zip(self.thresholds, np.diff(self.classes), strict=True):
            mean -= gap * self.edge_link.inverse(threshold - eta)
        return mean

    def constant(self, y: Floats, sizes: Floats, offset: Floats) -> float:
        return float(-offset.mean())  # the middle of the thresholds


@dataclass(frozen=True)
class Ordinal(Family):
    other_link: AlternativeLink | None = None

    name = "ordinal"
    link = LOGIT
    ordered = True
    additive = False

    @staticmethod
    @row_step
    def row_terms(y: float, size: float, eta: float, first: float, second: float) -> RowTerms:
        return _between((first - eta, 1.0, 0.0), (second - eta, 1.0, 0.0))

    def row_parameters(self, y: Floats, precision: ByRow) -> tuple[ByRow, ByRow]:
        """The thresholds below and above the row's class."""
        edges, places = np.r_[-_NO_EDGE, self.extras, _NO_EDGE], self.places(y)
        return edges[places], edges[places + 1]

    @property
    def n_row_parameters(self) -> int:
        return 2

    def row_function(self) -> Callable[..., RowTerms]:
        return self.row_terms if self.other_link is None else _row_function(self.other_link.own)

    def under(self, link: AlternativeLink) -> tuple[Self, None]:
        return replace(self, other_link=link), None

    @property
    def rate_link(self) -> Link:
        return ExpectedClass(self.other_link or LOGIT, self.extras, self.classes)

    def passing(self) -> list[Link]:
        """For each threshold, the chance that y lies above it."""
        return [ExpectedClass(self.other_link or LOGIT, (own,), (0.0, 1.0)) for own in self.extras]

    def places(self, y: Floats) -> Ints:
        """Of the last class that is at most y."""
        return np.searchsorted(self.classes[1:], y, side="right")

    def constants(self, y: Floats, trials: Floats) -> Floats:
        return np.zeros_like(y)

    def given(self, y: Floats, weights: Floats) -> Self:
        classes, places = np.unique(y, return_inverse=True)
        if not 1 < len(classes) <= MOST_CLASSES:
            found = "is constant" if len(classes) == 1 else f"has {len(classes)} distinct values"
            raise ValueError(
                f"y {found}, and family='ordinal' takes from 2 to "
                f"{MOST_CLASSES} classes. Check the column, and model a measurement as one."
            )
        shares = np.cumsum(np.bincount(places, weights))[:-1] / weights.sum()
        edges = self._edges_at(shares)
        return replace(self, classes=tuple(classes.tolist()), extras=tuple(edges - edges.mean()))

    def free_extras(self) -> Floats:
        return np.log(np.diff(self.extras))

    def extras_at(self, free: Floats) -> tuple[Floats, Floats]:
        slopes = np.exp(np.clip(free, -25.0, 7.0))[:, None] * np.triu(
            np.ones((len(free), len(free) + 1)), 1
        )
        slopes -= slopes.mean(axis=1, keepdims=True)
        return slopes.sum(axis=0), slopes

    def extra_slopes(self, y: Floats, slopes: Floats) -> dict[int, Floats]:
        padded, places = np.pad(slopes, ((0, 0), (1, 1))), self.places(y)
        return {0: padded[:, places], 1: padded[:, places + 1]}

    def check(self, y: Floats, trials: Floats, trials_col: object) -> None:
        """Any numbers may be classes."""

    def check_training(self, y: Floats, trials: Floats) -> None:
        """`given` has counted the classes."""

    def deviances(self, y: Floats, trials: Floats, mean: Floats, precision: ByRow) -> Floats:
        """A class has no deviance from a mean, so this is the squared error."""
        return (y - mean) ** 2

    def empirical_link(self, y: Floats, trials: Floats) -> Floats:
        """The middle of the class, where the outer ones are taken to be two units wide."""
        edges = np.r_[self.extras[0] - 2, self.extras, self.extras[-1] + 2]
        return ((edges[:-1] + edges[1:]) / 2)[self.places(y)]

    def draw(
        self, eta: Floats, sizes: Floats, rng: np.random.Generator, precision: ByRow = 1.0
    ) -> Floats:
        latent = eta + self._edges_at(rng.random(np.shape(eta)))
        return np.array(self.classes)[np.searchsorted(self.extras, latent)]

    def bounds(self, trials: Floats) -> tuple[ByRow, ByRow]:
        return self.classes[0], self.classes[-1]

    def distribution(self, y: Floats, trials: Floats, eta: Floats, precision: ByRow) -> Floats:
        return (self.other_link or LOGIT).inverse(self.row_parameters(y, 1.0)[1] - eta)

    def threshold(self, y: Floats, trials: Floats, precision: ByRow) -> Threshold:
        """The class's upper threshold, less a variable with the distribution F."""
        low, middle, high = self._edges_at(np.array([0.16, 0.5, 0.84]))
        center = np.asarray(self.row_parameters(y, 1.0)[1] - middle)
        return self._threshold_near(center, np.full(y.shape, (high - low) ** 2 / 4), y, trials, 1.0)

    def _edges_at(self, chances: Floats) -> Floats:
        """The inverse of F."""
        return (
            logit(chances) if self.other_link is None else self.other_link.from_own(logit(chances))
        )
