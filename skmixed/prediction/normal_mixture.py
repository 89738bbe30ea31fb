"""Quantiles of an equal mixture of normals that differs from row to row."""

import math

import numpy as np
from scipy.special import ndtri

from skmixed.compiled import simd
from skmixed.compiled.decorators import kernel, summing_step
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
        for p in range(size):
            means[p], inverses[p] = 0.0, 0.0
        for j in range(len(mean_parts)):
            loading = loadings[row, j]
            for p in range(size):
                means[p] += loading * mean_parts[j, p]
                inverses[p] += loading * variance_parts[j, p]
        for p in range(size):
            inverses[p] = 1.0 / math.sqrt(2.0 * max(inverses[p], 1e-300))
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


def mixture_quantiles(
    loadings: Floats, mean_parts: Floats, variance_parts: Floats, levels: Floats
) -> Floats:
    """Row i's components have the means loadings[i] @ mean_parts, and the variances
    loadings[i] @ variance_parts. The result is shaped (n, len(levels))."""
    distinct, place = np.unique(loadings, axis=0, return_inverse=True)
    parts = np.array(mean_parts, order="C"), np.array(variance_parts, order="C")
    tails = np.clip(np.minimum(levels, 1 - levels), 1e-17, None)
    scores, out = np.copysign(ndtri(tails), levels - 0.5), np.empty((len(distinct), len(levels)))
    for start in range(0, len(out), _BLOCK_ROWS):
        rows = slice(start, start + _BLOCK_ROWS)
        _fill_quantiles(np.array(distinct[rows], order="C"), *parts, tails, scores, out[rows])
    return out[place.ravel()]
