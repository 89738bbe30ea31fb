"""`s(x)`: a thin plate regression spline (Wood 2003), under a penalty on ∫f''(x)² dx.

It is a free straight line, plus wiggles whose prior variance is estimated. In one dimension it is a
natural cubic spline, so it goes on in a straight line beyond the data.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import null_space

from skmixed.core.saving import saved_as
from skmixed.core.typing import Floats
from skmixed.latent.components.curve import PenalizedCurve

_DEFAULT_SIZE = 10  # as in mgcv
_MOST_KNOTS = 100  # or twice the size. More would change the leading eigenvectors by under 1%.
_CLOSEST_KNOTS = 1e-7  # as a share of the range; nearer ones would leave the slopes to rounding
_NEGLIGIBLE = 1e-15  # of the largest penalty: a wiggle with less is rounding error


@saved_as("smooth")
@dataclass(frozen=True)
class Smooth(PenalizedCurve):
    """Each column is the natural cubic spline through its `values` at the `knots`."""

    knots: Floats
    values: Floats  # (knots, width)
    n_free: int

    function = "s"

    @classmethod
    def learn(cls, x: Floats, weights: Floats, size: int | None, constant: bool) -> Self:
        distinct = _distinct(x)
        if len(distinct) < max(size or 0, 3):
            remedy = (
                "Lower k." if len(distinct) >= 3 else "Use the column as it is, or as a factor."
            )
            raise ValueError(
                f"it needs {size or 3} distinct values, and has {len(distinct)}. {remedy}"
            )
        size = size or min(_DEFAULT_SIZE, len(distinct))
        places = np.linspace(0, len(distinct) - 1, min(max(_MOST_KNOTS, 2 * size), len(distinct)))
        knots, shares = distinct[places.round().astype(np.intp)], weights / weights.sum()
        line, values = knots - shares @ x, _wiggles((knots - knots[0]) / np.ptp(knots), size)

        # Demmler and Reinsch's form: over the rows, the wiggles are orthogonal to one another and
        # to any line. The free coefficient is then the least-squares slope of the whole curve.
        rows, centered = np.array(cls(knots, values, 0).columns(x, "")), x - shares @ x
        means, slopes = rows @ shares, rows @ (shares * centered) / (shares @ centered**2)
        rows -= means[:, None] + np.outer(slopes, centered)
        sizes, directions = np.linalg.eigh((rows * shares) @ rows.T)
        values = (values - means - np.outer(line, slopes)) @ directions[:, ::-1]
        values *= np.where(values[-1] < 0, -1.0, 1.0) / np.sqrt(sizes.sum())
        free = [np.ones(len(knots))] * constant + [line]
        return cls(knots, np.column_stack([*free, values]), len(free))

    @property
    def width(self) -> int:
        return self.values.shape[1]

    def columns(self, x: Floats, what: str) -> list[Floats]:
        start, length = self.knots[0], np.ptp(self.knots)
        curve = CubicSpline((self.knots - start) / length, self.values, bc_type="natural")
        nearest = np.clip(places := (x - start) / length, 0.0, 1.0)
        values, outside = curve(nearest), np.flatnonzero(places != nearest)
        values[outside] += (places - nearest)[outside, None] * curve(nearest[outside], nu=1)
        return list(np.ascontiguousarray(values.T))


def _distinct(x: Floats) -> Floats:
    values = np.unique(x)
    return values[np.diff(values, prepend=-np.inf) > _CLOSEST_KNOTS * np.ptp(values)]


def _wiggles(knots: Floats, size: int) -> Floats:
    """The values at the knots of `size` − 2 curves with orthonormal second derivatives.

    They are Σ δ·|x − knot|³, with δ among the leading eigenvectors of that kernel and orthogonal to
    any line. The penalty is then δ'·kernel·δ.
    """
    kernel = np.abs(knots[:, None] - knots) ** 3
    values, vectors = np.linalg.eigh(kernel)
    leading = vectors[:, np.argsort(-np.abs(values))[:size]]
    deltas = leading @ null_space(np.vstack([np.ones(len(knots)), knots]) @ leading)
    penalties, directions = np.linalg.eigh(deltas.T @ kernel @ deltas)
    kept = penalties > _NEGLIGIBLE * np.abs(values).max()
    return kernel @ deltas @ (directions[:, kept] / np.sqrt(penalties[kept]))
