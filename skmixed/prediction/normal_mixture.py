"""An equal mixture of normals that differs from row to row."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from skmixed.compiled import simd
from skmixed.compiled.decorators import kernel, step, summing_step
from skmixed.compiled.special import scaled_erfc
from skmixed.core.typing import Floats

_BLOCK_ROWS = 2048  # a call of the kernel cannot be interrupted
_STRIDE = 15  # one component in so many gives the scale of the first guess
_MOST_STEPS = 200
_CLOSE = 3e-3  # in the log of the tail's probability; the step then taken squares this error


@summing_step
def _cdf_and_density(x: float, means: Floats, inverses: Floats) -> tuple[float, float]:
    """`inverses` holds 1/(√2·sd) of each component."""
    below, density = 0.0, 0.0
    for p in range(len(means)):
        z = (x - means[p]) * inverses[p]
        height = simd.exp(-z * z)
        tail = 0.5 * height * scaled_erfc(abs(z))
        below += tail if z < 0.0 else 1.0 - tail
        density += height * inverses[p]
    return below / len(means), density / (len(means) * math.sqrt(math.pi))


@step
def _fill_components(
    loadings: Floats, mean_parts: Floats, variance_parts: Floats, means: Floats, inverses: Floats
) -> None:
    for p in range(len(means)):
        means[p], inverses[p] = 0.0, 0.0
    for j in range(len(loadings)):
        loading = loadings[j]
        for p in range(len(means)):
            means[p] += loading * mean_parts[j, p]
            inverses[p] += loading * variance_parts[j, p]
    for p in range(len(means)):
        inverses[p] = 1.0 / math.sqrt(2.0 * max(inverses[p], 1e-300))


@kernel
def _fill_cdf(
    loadings: Floats, mean_parts: Floats, variance_parts: Floats, values: Floats, out: Floats
) -> None:
    means, inverses = np.empty(mean_parts.shape[1]), np.empty(mean_parts.shape[1])
    for row in range(len(out)):
        _fill_components(loadings[row], mean_parts, variance_parts, means, inverses)
        out[row] = _cdf_and_density(values[row], means, inverses)[0]


@kernel
def _fill_quantiles(
    loadings: Floats,
    mean_parts: Floats,
    variance_parts: Floats,
    tails: Floats,
    scores: Floats,
    out: Floats,
) -> None:
    """By Newton's method on the log of the tail's probability, kept inside a bracket."""
    size = mean_parts.shape[1]
    means, inverses = np.empty(size), np.empty(size)
    for row in range(len(out)):
        _fill_components(loadings[row], mean_parts, variance_parts, means, inverses)
        spread = 0.0
        for p in range(0, size, _STRIDE):
            spread += (abs(means[p]) + 0.7 / inverses[p]) * _STRIDE / size  # 0.7 ≈ 1/√2
        for level in range(len(tails)):
            # An upper quantile is minus a lower one of the mirrored mixture.
            sign = -1.0 if scores[level] > 0.0 else 1.0
            for p in range(size):
                means[p] *= sign
            x, low, high = sign * scores[level] * spread, -np.inf, np.inf
            for _ in range(_MOST_STEPS):
                below, density = _cdf_and_density(x, means, inverses)
                gap, reach = math.log(tails[level] / below), spread + abs(x)
                low, high = (x, high) if gap > 0.0 else (low, x)
                x += max(-reach, min(reach, gap * below / density))
                if abs(gap) < _CLOSE:
                    break
                if not low < x < high:
                    x = (low + high) / 2
            out[row, level] = sign * x
            for p in range(size):
                means[p] *= sign


class NormalMixtures(NamedTuple):
    """Row i's components have the means loadings[i] @ mean_parts, and the variances
    loadings[i] @ variance_parts."""

    loadings: Floats
    mean_parts: Floats
    variance_parts: Floats

    def quantiles(self, levels: Floats) -> Floats:
        """Shaped (n, len(levels))."""
        distinct, place = np.unique(self.loadings, axis=0, return_inverse=True)
        tails = np.clip(np.minimum(levels, 1 - levels), 1e-17, None)
        scores = np.copysign(ndtri(tails), levels - 0.5)
        out = np.empty((len(distinct), len(levels)))
        for rows, arrays in self._blocks(distinct):
            _fill_quantiles(*arrays, tails, scores, out[rows])
        return out[place.ravel()]

    def cdf(self, values: Floats) -> Floats:
        out = np.empty(len(values))
        for rows, arrays in self._blocks(self.loadings):
            _fill_cdf(*arrays, np.array(values[rows]), out[rows])
        return out

    def _blocks(self, loadings: Floats) -> Iterator[tuple[slice, tuple[Floats, Floats, Floats]]]:
        parts = np.array(self.mean_parts, order="C"), np.array(self.variance_parts, order="C")
        for start in range(0, len(loadings), _BLOCK_ROWS):
            rows = slice(start, start + _BLOCK_ROWS)
            yield rows, (np.array(loadings[rows], order="C"), *parts)
