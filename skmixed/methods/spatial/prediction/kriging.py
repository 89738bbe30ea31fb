"""Prediction of the field from one Gaussian pseudo-observation a site.

Few sites are all used at once. With many, each point uses its nearest, in blocks.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import cho_factor, solve_triangular

from skmixed.compiled.decorators import NO, kernel
from skmixed.compiled.linalg import cholesky, solve_upper
from skmixed.core.parallel import in_blocks
from skmixed.core.saving import saved_as
from skmixed.core.typing import Floats, Ints
from skmixed.methods.spatial.covariance import Covariance, Matern, fill_correlation, matern
from skmixed.methods.spatial.simulation import MOST_EXACT_POINTS, simulate_field
from skmixed.methods.spatial.sites import Frame, Neighbours, merge_points

# On a large map a point is kriged from this many sites, which screen it from the others. The cost
# is cubic in it.
_NEIGHBOURS = 60
_BLOCK, _EXACT_BLOCK = 4096, 48


@saved_as("field")
@dataclass(frozen=True)
class Field:
    """Each site's data stand as `values` = field + N(0, `noise`)."""

    frame: Frame
    covariance: Covariance
    points: Floats  # (n, d)
    values: Floats
    noise: Floats
    # A site's mean row of X, and then of any groups' Z: its value falls by this as θ or b rises.
    features: Floats
    rates: Floats | None = None  # as observed at each site, for maps; older saved fits lack them

    def in_units(self, scale: float) -> "Field":
        """That of a Gaussian y times `scale`."""
        own, unit = self.covariance, scale**2
        covariance = replace(own, variance=unit * own.variance, nugget=unit * own.nugget)
        return replace(
            self, covariance=covariance, values=scale * self.values, noise=unit * self.noise
        )

    # What predictions need is built on first use, shared by copies, and never saved. Threads that
    # race for it build equal values, and nothing writes to it afterwards.
    @cached_property
    def neighbours(self) -> Neighbours:
        return Neighbours(self.points, self.frame.tolerance)

    @cached_property
    def corner(self) -> Floats:
        """Of the sites' bounding box, opposite the origin."""
        return np.asarray(self.points.max(axis=0))

    @cached_property
    def targets(self) -> Floats:
        """The values beside the features."""
        return np.ascontiguousarray(np.column_stack([self.values, self.features]))

    @cached_property
    def factor(self) -> Floats:
        """Of the values' covariance; only for few sites."""
        matrix = self.covariance.between(self.points, self.points) + np.diag(self.noise)
        return np.asarray(cho_factor(matrix, lower=True)[0])

    @cached_property
    def whitened_targets(self) -> Floats:
        return np.asarray(solve_triangular(self.factor, self.targets, lower=True))


@kernel
def _fill_local(
    shape: Matern,
    parameters: tuple[float, float, float],
    sites: Floats,
    noise: Floats,
    targets: Floats,
    points: Floats,
    nearest: Ints,
    means: Floats,
    variances: Floats,
) -> None:
    """Simple kriging of each point from its m nearest sites.

    `system` holds their covariance C, with the point's covariances c as a last row, which the
    Cholesky factorisation turns into L⁻¹c. `packed` is its strict lower triangle, row by row.
    """
    (variance, length_scale, nugget), m = parameters, nearest.shape[1]
    system, packed = np.empty((m + 1, m + 1)), np.empty(m * (m + 1) // 2)
    local, weights = np.empty((sites.shape[1], m + 1)), np.empty(m)
    for p in range(len(points)):
        for axis in range(len(local)):
            for j in range(m):
                local[axis, j] = (sites[nearest[p, j], axis] - points[p, axis]) / length_scale
            local[axis, m] = 0.0
        packed.fill(0.0)
        for axis in range(len(local)):
            for i in range(1, m + 1):
                row, here = packed[i * (i - 1) // 2 :], local[axis, i]
                for j in range(i):
                    row[j] += (local[axis, j] - here) ** 2
        for j in range(m):  # the point's own nugget is shared with a site at the same place
            weights[j] = nugget if packed[len(packed) - m + j] == 0.0 else 0.0
        for index in range(len(packed)):
            packed[index] = math.sqrt(packed[index])
        fill_correlation(shape, packed, NO)
        for i in range(m + 1):
            row = packed[i * (i - 1) // 2 :]
            for j in range(i):
                system[i, j] = variance * row[j]
        for j in range(m):
            system[j, j] = variance + nugget + noise[nearest[p, j]]
            system[m, j] += weights[j]
        cholesky(system, m)
        remaining = variance + nugget
        for j in range(m):
            weights[j] = system[m, j]
            remaining -= weights[j] ** 2
        solve_upper(system, weights, m)
        variances[p] = max(remaining, 0.0)
        for j in range(m):
            for column in range(targets.shape[1]):
                means[p, column] += weights[j] * targets[nearest[p, j], column]


def krige_locally(
    covariance: Covariance,
    sites: Floats,
    noise: Floats,
    targets: Floats,
    points: Floats,
    nearest: Ints,
) -> tuple[Floats, Floats]:
    """Each column of `targets` carried from the nearest sites to the points, and the variance."""
    means, variances = np.zeros((len(points), targets.shape[1])), np.empty(len(points))
    parameters = (covariance.variance, covariance.length_scale, covariance.nugget)
    shape = matern(covariance.nu)
    _fill_local(shape, parameters, sites, noise, targets, points, nearest, means, variances)
    return means, variances


class Kriging:
    def __init__(self, field: Field, n_jobs: int | None) -> None:
        self.field, self.neighbours, self.n_jobs = field, field.neighbours, n_jobs

    def locate(self, coords: Floats) -> Floats:
        """The coordinates as points, moved onto a site if they are at one."""
        field, points = self.field, self.field.frame.points(coords)
        nearest = self.neighbours.nearest(points, [1])[:, 0]
        at_site = np.linalg.norm(points - field.points[nearest], axis=1) <= field.frame.tolerance
        points[at_site] = field.points[nearest[at_site]]
        return points

    def carry(self, targets: Floats, points: Floats) -> tuple[Floats, Floats]:
        """Columns of values at the sites, kriged to the points, and the field's variance there."""
        if not len(points):
            return np.empty((0, targets.shape[1])), np.empty(0)
        field, targets = self.field, np.ascontiguousarray(targets)
        if len(field.points) <= MOST_EXACT_POINTS:
            return self._carry_exactly(targets, points)
        # Taken in the sites' order, neighbouring points find their sites in the cache.
        order = np.argsort(self.neighbours.nearest(points, [1])[:, 0], kind="stable")

        def block(rows: slice) -> tuple[Floats, Floats]:
            here = points[order[rows]]
            nearest = self.neighbours.nearest(here, range(1, _NEIGHBOURS + 1))
            return krige_locally(
                field.covariance, field.points, field.noise, targets, here, nearest
            )

        means, variances = zip(*in_blocks(block, len(points), _BLOCK, self.n_jobs), strict=True)
        back = np.argsort(order)
        return np.concatenate(means)[back], np.concatenate(variances)[back]

    def _carry_exactly(self, targets: Floats, points: Floats) -> tuple[Floats, Floats]:
        field, covariance = self.field, self.field.covariance
        if targets is field.targets:
            duals = field.whitened_targets
        else:
            duals = solve_triangular(field.factor, targets, lower=True, check_finite=False)
        means, variances = np.empty((len(points), targets.shape[1])), np.empty(len(points))
        for start in range(0, len(points), _EXACT_BLOCK):
            rows = slice(start, start + _EXACT_BLOCK)
            # Always a full block, so that BLAS rounds a row alike in every call.
            cross, size = np.zeros((_EXACT_BLOCK, len(field.points))), len(points[rows])
            cross[:size] = covariance.between(points[rows], field.points)
            whitened = solve_triangular(field.factor, cross.T, lower=True, check_finite=False)
            means[rows] = (whitened.T @ duals)[:size]
            variances[rows] = covariance.total - np.sum(whitened**2, axis=0)[:size]
        return means, np.maximum(variances, 0.0)

    def draw(self, coords: Floats, errors: Floats, rng: np.random.Generator) -> Floats:
        """Joint draws of the field, one for each column of errors in θ and b.

        A draw from the prior is corrected by kriging what its data would have missed (Matheron).
        """
        field, n_samples = self.field, errors.shape[1]
        points = self.locate(coords)
        used = np.arange(len(field.points))
        if len(used) > MOST_EXACT_POINTS:
            used = np.unique(self.neighbours.nearest(points, range(1, _NEIGHBOURS + 1)))
        distinct, place = merge_points(
            np.vstack([field.points[used], points]), field.frame.tolerance
        )
        prior = simulate_field(distinct, field.covariance, n_samples, rng)
        noise = np.sqrt(field.noise[used, None]) * rng.standard_normal((len(used), n_samples))
        missed = np.zeros((len(field.points), n_samples))
        missed[used] = field.values[used, None] - field.features[used] @ errors
        missed[used] -= prior[place[: len(used)]] + noise
        return prior[place[len(used) :]] + self.carry(missed, points)[0]
